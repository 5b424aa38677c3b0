"""Noticing that stored results came from another design, and saying how it differs."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simstudy.store._manifest import Manifest
from simstudy.store._replicates import Coverage
from simstudy.study._scenario import Label, spell

logger = logging.getLogger(__name__)

Axes = Mapping[str, Label]
Fingerprints = Mapping[str, Mapping[str, Any]]
_ABSENT = "(not given)"


@dataclass(frozen=True)
class Change:
    descriptions: list[str]
    scenarios: list[str]  # those with stored rows that it affects
    method: str | None  # if it affects one method only


def with_plain_levels(fingerprints: Fingerprints, points: Iterable[Axes]) -> Fingerprints:
    """Add the levels that stand for their own labels, which a manifest does not list."""
    plain: Fingerprints = {
        f"grid.{axis}.{label}": {"axis": axis, "label": label, "arguments": label, "code": {}}
        for axes in points
        for axis, label in axes.items()
    }
    return {**plain, **fingerprints}


def find_changes(
    old: Manifest, new: Fingerprints, coverage: Mapping[str, Coverage]
) -> list[Change]:
    """Return the differences between two designs that bear on some stored row.

    `coverage` says which replicates of which methods are stored, by scenario.
    """
    known = with_plain_levels(old.fingerprints, old.stored.values())
    changes = []
    for name, now in new.items():
        before = known.get(name)
        if before is None or not (descriptions := list(differences(name, before, now))):
            continue
        method = now.get("method")
        scenarios = [
            scenario
            for scenario, held in coverage.items()
            if "axis" not in now or old.stored.get(scenario, {}).get(now["axis"]) == now["label"]
            if (method in held if method else held)
        ]
        if scenarios:
            changes.append(Change(descriptions, scenarios, method))
    return changes


def differences(name: str, before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    yield from _values("" if name == "streams" else name, before["arguments"], now["arguments"])
    old, new = before["code"], now["code"]
    # A piece that is newly reached, or no longer, shows as a change in whatever refers to it.
    if edited := [piece for piece in new if old.get(piece, new[piece]) != new[piece]]:
        yield f"{name}: the code or value of {', '.join(edited)} changed"
    elif old != new and spell(before["arguments"]) == spell(now["arguments"]):
        yield f"{name}: the code changed"


def _values(path: str, before: Any, now: Any) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(now, dict):
        for key in before | now:
            inner = f"{path}.{key}" if path else key
            yield from _values(inner, before.get(key, _ABSENT), now.get(key, _ABSENT))
        # A function's own arguments go by name; within a value, order can decide what is drawn.
        if "_target_" not in now and before.keys() == now.keys() and list(before) != list(now):
            yield f"the order of {path} was {', '.join(before)} and is now {', '.join(now)}"
    elif isinstance(before, list) and isinstance(now, list) and spell(before) == spell(now):
        for index, pair in enumerate(zip(before, now, strict=True)):
            yield from _values(f"{path}.{index}", *pair)
    elif spell(before) != spell(now):
        yield f"{path} was {before!s:.80} and is now {now!s:.80}"


def changed_versions(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    return [f"{n} {old[n]} -> {new[n]}" for n in new if old.get(n, new[n]) != new[n]]


def warn_of_versions(changed: list[str]) -> None:
    if changed:
        logger.warning(
            "The stored results were computed with other versions (%s). They are kept; to compute "
            "them anew, use another folder.",
            ", ".join(changed),
        )


def refusal(folder: Path, described: list[str], old: Manifest, new: Manifest) -> str:
    lines = [f"{folder} holds results of a different design:"]
    lines += [f"  - {text}" for text in described[:20]]
    before, now = (each.versions.get("python", "").rpartition(".")[0] for each in (old, new))
    if before != now:
        lines.append(f"(Going from Python {before} to {now} alone makes code look changed.)")
    lines.append(
        "Nothing was touched. Add --recompute to compute the affected results anew, --keep if the "
        "change does not alter them, or --out to use another folder."
    )
    return "\n".join(lines)
