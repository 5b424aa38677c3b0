"""Joining run folders of one design, such as shards that could not share a disk."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from simstudy._errors import InputError
from simstudy.engine._changes import (
    changed_versions,
    differences,
    warn_of_versions,
    with_plain_levels,
)
from simstudy.engine._progress import say
from simstudy.scoring._scenarios import ScenarioScorer
from simstudy.store import _spans
from simstudy.store._folder import drop_derived, existing_manifest, relative_to_run
from simstudy.store._locks import Locks
from simstudy.store._manifest import Manifest
from simstudy.store._replicates import Part, Replicates
from simstudy.store._status import read_status
from simstudy.store._summary import write_summary


def merge(sources: Sequence[Path], out: Path) -> None:
    """Copy into `out` every replicate that it lacks. No code is run, and no source is changed."""
    manifests = {source: Manifest.read(source) for source in sources}
    last = manifests[sources[-1]]
    for source, manifest in manifests.items():
        if manifest.parts != last.parts:
            raise InputError(f"{source} and {sources[-1]} hold different studies.")
    existing_manifest(out, has_parts=bool(last.parts))
    runs = {out: list(sources)}
    if last.parts:
        runs = {out / part: [source / part for source in sources] for part in last.parts}
    designs = {target: _common_design(folders, target) for target, folders in runs.items()}
    for target, folders in runs.items():
        _merge_run(folders, target, designs[target])
    if last.parts:
        drop_derived(out)
        last.write(out)


def _common_design(sources: list[Path], out: Path) -> Manifest:
    """Return the last source's manifest, knowing of all that any of the folders holds."""
    manifests = {source: Manifest.read(source) for source in sources}
    last = manifests[sources[-1]]
    if (held := existing_manifest(out, has_parts=False)) is not None:
        manifests = {out: held} | manifests
    source = last.source and [relative_to_run(sources[-1] / each, out) for each in last.source]
    merged = replace(
        last, fingerprints={}, stored={}, kept=[], scored=None, comparison=None, source=source
    )
    seen: dict[str, tuple[Path, Mapping[str, Any]]] = {}
    for folder, manifest in manifests.items():
        fingerprints = with_plain_levels(manifest.fingerprints, manifest.stored.values())
        for name, fingerprint in fingerprints.items():
            origin, first = seen.setdefault(name, (folder, fingerprint))
            if changed := list(differences(name, first, fingerprint)):
                raise InputError(
                    f"{origin} and {folder} hold different designs, and cannot be merged: "
                    f"{'; '.join(changed)}."
                )
        upgrades = changed_versions(manifest.versions, last.versions)
        warn_of_versions(upgrades)
        kept = manifest.kept + upgrades
        merged.fingerprints |= manifest.fingerprints
        merged.stored |= manifest.stored
        merged.kept += [change for change in kept if change not in merged.kept]
    return merged


def _merge_run(sources: list[Path], out: Path, manifest: Manifest) -> None:
    with Locks(out).claim():
        drop_derived(out)
        manifest.write(out)
        stored = Replicates(out)
        for source in map(Replicates, sources):
            for scenario in source.scenarios():
                for part in source.parts(scenario):
                    _copy_missing(part, scenario, stored)
        stored.seal(manifest.axes)
        if read_status(manifest, stored).missing:
            return
        write_summary(out, ScenarioScorer(manifest, stored).summary())
        if any(manifest.config.get(key) for key in ("scores", "published", "target_mcse")):
            say(
                f"{manifest.name} has the standard measures. Its own scorers and its comparison "
                "need its code: run the study's command with --out set to the merged folder."
            )
        else:
            replace(manifest, scored="merged").write(out)


def _copy_missing(part: Part, scenario: str, stored: Replicates) -> None:
    held = stored.coverage(scenario)
    lacking = {
        method: gaps
        for method, spans in part.coverage.items()
        if (gaps := [gap for span in spans for gap in _spans.gaps(span, held.get(method, []))])
    }
    if not lacking:
        return
    wanted = pc.scalar(False)
    replicate = pc.field("replicate")
    for method, gaps in lacking.items():
        for start, stop in gaps:
            wanted |= (pc.field("method") == method) & (replicate >= start) & (replicate < stop)
    rows = pa.concat_tables(table.filter(wanted) for table in part.tables())
    stored.add(scenario, rows, lacking)
