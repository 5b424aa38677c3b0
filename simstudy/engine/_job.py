"""One study in one folder: reconcile it with what is stored, compute what is missing, score it."""

import functools
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from simstudy._errors import InputError
from simstudy.engine._changes import (
    Change,
    drop_affected,
    find_changes,
    refusal,
    warn_of_versions,
    with_plain_levels,
)
from simstudy.engine._problems import hopeless_methods
from simstudy.engine._progress import duration, progress, say
from simstudy.engine._replicate._chunk import Chunk
from simstudy.engine._scorers import StudyScorers
from simstudy.engine._workers._dispatch import Dispatcher, chunks_of
from simstudy.engine._workers._pool import Pool
from simstudy.scoring._precision import checkpoints, imprecise, require_measure
from simstudy.scoring._published import Published
from simstudy.scoring._scenarios import ScenarioScorer
from simstudy.store import _spans
from simstudy.store._folder import COMPARISON, drop_derived, existing_manifest, relative_to_run
from simstudy.store._locks import Locks
from simstudy.store._manifest import Manifest
from simstudy.store._replicates import Replicates
from simstudy.store._status import read_status
from simstudy.store._summary import axes_table, drop_summary, write_summary
from simstudy.study._design import Design
from simstudy.study._fingerprint import as_data
from simstudy.study._scenario import Scenario, digest

logger = logging.getLogger(__name__)

_KINDS = {"bool": "bool", "int64": "int", "double": "float"}


@dataclass(frozen=True)
class Options:
    shard: int = 1
    shards: int = 1
    recompute: bool = False
    keep: bool = False


class Job:
    """Making a job checks all that can be checked without the folder."""

    def __init__(self, design: Design, folder: Path, header: Manifest, options: Options) -> None:
        self.design, self.folder, self._options = design, folder, options
        config = design.config
        self._target = config["target_mcse"]
        if self._target and options.shards > 1:
            raise InputError(
                "target_mcse cannot be used with --shard, since stopping depends on all the "
                "replicates of a scenario. Fix the number: add the override target_mcse=null."
            )
        self._published = Published(design) if config["published"] else None
        self._scorers = StudyScorers(design) if design.scorers else None

        fingerprint = design.fingerprinter
        scoring = fingerprint([design.scorers, self._published and self._published.locate])
        folders = design.composed.search.folders
        axes = axes_table(design.scenarios, design.program.levels).schema
        self.manifest = replace(
            header,
            description=str(config["description"] or header.description),
            config=as_data(config),
            axes={axis: _KINDS.get(str(axes.field(axis).type), "text") for axis in axes.names[1:]},
            methods=list(design.program.methods),
            versions=fingerprint.versions(),
            fingerprints=design.fingerprints,
            source=[relative_to_run(each, folder) for each in folders] if header.command else None,
            shards=options.shards,
            scenarios=design.scenarios,
            stored={scenario.id: scenario.axes for scenario in design.scenarios},
        )
        #: Everything that the summary depends on, apart from the stored rows.
        self._key = digest(
            [
                *(self.manifest.config, design.fingerprints, scoring, self.manifest.versions),
                [vars(scenario) for scenario in design.scenarios],
                self._published and self._published.digest,
            ]
        )
        self.stored = Replicates(folder)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder, refusing it if another command or another design is in the way."""
        existing_manifest(self.folder, has_parts=False)
        self._locks = Locks(self.folder, self._options.shard, self._options.shards)
        with self._locks.claim():
            with self._locks.exclusive:
                self._reconcile(write=False)
            yield

    def begin(self) -> None:
        """Record this design in the folder, and see what is left to do."""
        with self._locks.exclusive:
            self._reconcile(write=True)
            self._chunks = self._missing(self.manifest.scenarios)

    def run(self, open_pool: Callable[[Design], Pool]) -> bool:
        """Compute this command's share. Return whether the whole study is now stored."""
        if self.manifest.scored:
            say(f"{self.manifest.name}: nothing to do; the results are in {self.folder}")
            return True

        began = time.monotonic()
        with ExitStack() as stack:
            stack.push(self._leave_readable)

            @functools.cache
            def dispatcher() -> Dispatcher:
                say(f"{self.manifest.name}: running into {self.folder}")
                pool = stack.enter_context(closing(open_pool(self.design)))
                alone = self._options.shards == 1
                return Dispatcher(pool, self.stored, compact=alone and not self._target)

            def compute(chunks: list[Chunk]) -> int:
                if total := sum(chunk.stop - chunk.start for chunk in chunks):
                    with progress(self.manifest.name, total, "replicates") as advance:
                        dispatcher().run(chunks, advance)
                return total

            done = self._to_precision(compute) if self._target else compute(self._chunks)
        if done:
            say(
                f"{self.manifest.name}: {done:,} replicates in {duration(time.monotonic() - began)}"
            )
        with self._locks.exclusive:
            if self._options.shards > 1:
                self.stored = Replicates(self.folder)
                if self._missing(self.manifest.scenarios, whole=True):
                    self.stored.write_schema(self.manifest.axes)
                    return False
            if not self._locks.others():
                self.stored.sweep()
            self.stored.seal(self.manifest.axes)
        return True

    def score(self) -> None:
        """Write the summary and the comparison, unless they are up to date."""
        with self._locks.exclusive:
            latest = Manifest.read(self.folder)
            if latest.scored == self._key:
                return
            manifest = replace(
                self.manifest, stored=latest.stored, fingerprints=latest.fingerprints
            )
            scorer = ScenarioScorer(manifest, self.stored, self._scorers)
            with progress("scoring", len(manifest.scenarios), "scenarios") as advance:
                summary = scorer.summary(advance)
            drop_derived(self.folder)
            write_summary(self.folder, summary)
            if self._published:
                manifest.comparison = self._published.write_comparison(self.folder, summary, scorer)
            manifest.scored = self._key
            manifest.write(self.folder)

    def _reconcile(self, *, write: bool) -> None:
        """Refuse, drop or keep results of another design, and record this one."""
        options, new = self._options, self.manifest
        self.stored = Replicates(self.folder) if options.shards > 1 else self.stored
        old = existing_manifest(self.folder, has_parts=False) or Manifest(new.name)
        points = (scenario.axes for scenario in self.design.scenarios)
        current = with_plain_levels(self.design.fingerprints, points)
        changes = find_changes(old, current, self.stored)
        described = [text for change in changes for text in change.descriptions]
        if changes and not (options.recompute or options.keep):
            raise InputError(refusal(self.folder, described, old, new))
        if changes and self._locks.others():
            raise InputError(f"Other shards are still writing the old design to {self.folder}.")
        if not write:
            return

        others = {name: each for name, each in old.fingerprints.items() if name not in current}
        new.fingerprints = others | self.design.fingerprints
        new.stored = old.stored | new.stored
        new.kept = old.kept + (described if options.keep else [])
        if options.recompute and not self._locks.others():
            # What made a method fail everywhere may lie outside its code, and nothing is lost.
            failed = hopeless_methods(read_status(old, self.stored))
            changes += [Change([], self.stored.scenarios(), method) for method in failed]
        if changes and options.recompute:
            replace(old, scored=None).write(self.folder)
            drop_summary(self.folder)
            drop_affected(changes, self.stored)
        if any(map(self.stored.parts, self.stored.scenarios())):
            upgrades = warn_of_versions(old.versions, new.versions)
            if self._missing(new.scenarios, whole=True):
                new.kept += upgrades
            else:  # Every row will still be of the old versions.
                new.versions = old.versions
        else:
            new.kept = []

        outputs = [
            self.folder / "summary",
            *([self.folder / COMPARISON] if self._published else []),
        ]
        if (
            old.scored == self._key
            and all(path.exists() for path in outputs)
            and not self._missing(old.scenarios, whole=True)
        ):
            new.scored, new.scenarios, new.comparison = old.scored, old.scenarios, old.comparison
        else:
            drop_derived(self.folder)
        if new != old:
            new.write(self.folder)

    def _missing(self, scenarios: list[Scenario], *, whole: bool = False) -> list[Chunk]:
        shard, shards = (1, 1) if whole else (self._options.shard, self._options.shards)
        chunks: list[Chunk] = []
        for position, scenario in enumerate(scenarios):
            wanted = _spans.share(scenario.replicates, position, shard, shards)
            missing = self.stored.missing(scenario.id, self.manifest.methods, wanted)
            chunks += chunks_of(scenario, missing)
        return chunks

    def _to_precision(self, compute: Callable[[list[Chunk]], int]) -> int:
        """Take every scenario from one fixed count to the next, until it is precise enough."""
        manifest = self.manifest
        unsettled = {scenario.id for scenario in manifest.scenarios}
        done = 0
        for count in checkpoints(self._target["minimum"], self.design.config["replicates"]):
            manifest.scenarios = [
                replace(each, replicates=count) if each.id in unsettled else each
                for each in manifest.scenarios
            ]
            manifest.write(self.folder)
            done += compute(self._missing(manifest.scenarios))
            scorer = ScenarioScorer(manifest, self.stored, self._scorers)
            records = {s.id: scorer.records(s) for s in manifest.scenarios if s.id in unsettled}
            if count == self._target["minimum"]:
                require_measure(records, self._target["measure"])
            if not (unsettled := imprecise(records, self._target)):
                return done
        logger.warning(
            "%d scenarios reached the maximum of %d replicates before a Monte Carlo error of %g.",
            *(len(unsettled), count, self._target["value"]),
        )
        return done

    def _leave_readable(self, kind: type[BaseException] | None, *_: object) -> None:
        """After an interruption or a failure, leave ``replicates/`` fit for any Parquet reader."""
        if kind is None:
            return
        with suppress(OSError), self._locks.exclusive:
            stored = Replicates(self.folder)
            for scenario in stored.scenarios():
                stored.tidy(scenario)
            stored.write_schema(self.manifest.axes)
