"""Deciding what must happen to a folder before a study may add to it.

Nothing here reads, writes or logs. `_claim` surveys the folder, and carries the decision out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from simstudy._errors import InputError
from simstudy.engine._changes import (
    Change,
    changed_versions,
    find_changes,
    refusal,
    with_plain_levels,
)
from simstudy.engine._job import Options
from simstudy.store import _spans
from simstudy.store._manifest import Manifest
from simstudy.store._replicates import Coverage
from simstudy.study._scenario import Scenario


@dataclass(frozen=True)
class Survey:
    """What a folder holds, as plain data."""

    folder: Path
    #: Of a new folder, one with nothing but a name.
    manifest: Manifest
    #: By scenario: which replicates of which methods are stored.
    coverage: Mapping[str, Coverage] = field(default_factory=dict)
    #: The methods that failed in every replicate. They are looked for only with --recompute.
    hopeless: Sequence[str] = ()
    has_summary: bool = False
    has_comparison: bool = False
    #: Whether other shards are at work in it.
    is_shared: bool = False


@dataclass(frozen=True)
class Reconciliation:
    """The plan for a folder."""

    #: The rows to delete.
    drops: list[Change]
    #: The manifest to record. Its `scored` is None unless the stored summary still holds.
    manifest: Manifest
    #: The libraries whose versions differ from those that computed the rows that stay.
    upgrades: list[str]


def reconcile(
    wanted: Manifest, summary_key: str, found: Survey, options: Options
) -> Reconciliation:
    """Return the plan that takes a folder from what was `found` to the `wanted` design.

    Raises
    ------
    InputError
        If it holds results of another design, which `options` neither drop nor keep.
    """
    old = found.manifest
    current = with_plain_levels(wanted.fingerprints, (each.axes for each in wanted.scenarios))
    changes = find_changes(old, current, found.coverage)
    described = [text for change in changes for text in change.descriptions]
    if changes and not (options.recompute or options.keep):
        raise InputError(refusal(found.folder, described, old, wanted))
    if changes and found.is_shared:
        raise InputError(f"Other shards are still writing the old design to {found.folder}.")

    drops = []
    if options.recompute and not found.is_shared:
        # What made a method fail everywhere may lie outside its code, and nothing is lost.
        drops = changes + [Change([], list(found.coverage), method) for method in found.hopeless]
    left = _without(found.coverage, drops)

    # The rows of other methods and scenarios stay, and so must the record of what made them.
    others = {name: each for name, each in old.fingerprints.items() if name not in current}
    new = replace(
        wanted, fingerprints=others | wanted.fingerprints, stored=old.stored | wanted.stored
    )

    upgrades = []
    if any(left.values()):
        upgrades = changed_versions(old.versions, wanted.versions)
        kept = old.kept + (described if options.keep else [])
        if _is_complete(left, wanted.scenarios, wanted.methods):
            new = replace(new, kept=kept, versions=old.versions)  # No row will be of the new ones.
        else:
            new = replace(new, kept=kept + upgrades)

    has_outputs = found.has_summary and (found.has_comparison or not wanted.config["published"])
    if (
        old.scored == summary_key
        and has_outputs
        and not drops
        # With target_mcse, the old scenarios say how many replicates each turned out to need.
        and _is_complete(left, old.scenarios, wanted.methods)
    ):
        new = replace(new, scored=old.scored, scenarios=old.scenarios, comparison=old.comparison)
    return Reconciliation(drops, new, upgrades)


def _without(coverage: Mapping[str, Coverage], drops: list[Change]) -> dict[str, Coverage]:
    left = dict(coverage)
    for drop in drops:
        for scenario in drop.scenarios:
            left[scenario] = {
                method: spans
                for method, spans in left[scenario].items()
                if drop.method not in (None, method)
            }
    return left


def _is_complete(
    coverage: Mapping[str, Coverage], scenarios: list[Scenario], methods: list[str]
) -> bool:
    return not any(
        _spans.gaps((0, scenario.replicates), coverage.get(scenario.id, {}).get(method, []))
        for scenario in scenarios
        for method in methods
    )
