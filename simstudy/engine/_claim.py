"""Taking hold of a command's folders, and bringing them in line with its designs."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from simstudy.engine._changes import warn_of_versions
from simstudy.engine._job import Job
from simstudy.engine._problems import hopeless_methods
from simstudy.engine._reconcile import Reconciliation, Survey, reconcile
from simstudy.store._folder import COMPARISON, drop_derived, existing_manifest
from simstudy.store._locks import Locks
from simstudy.store._manifest import Manifest
from simstudy.store._replicates import Replicates
from simstudy.store._status import read_status
from simstudy.store._summary import drop_summary


@dataclass(frozen=True)
class Claim:
    """A job's folder, which this command holds and which records the job's design."""

    job: Job
    locks: Locks
    manifest: Manifest
    stored: Replicates


@contextmanager
def claimed(jobs: Sequence[Job], top: Path, header: Manifest) -> Iterator[list[Claim]]:
    """Hold the folder of each job. If any refuses its job, only lock files have been written.

    If `header` lists parts, it becomes the manifest of `top`, the paper's own folder.
    """
    if header.parts:
        existing_manifest(top, has_parts=True)
    with ExitStack() as held:
        locks = {job.folder: held.enter_context(_locked(job)) for job in jobs}
        claims = _reconciled(jobs, locks, top, header)
        if not all(claim.manifest.scored for claim in claims):
            drop_derived(top)
        yield claims


def _reconciled(
    jobs: Sequence[Job], locks: Mapping[Path, Locks], top: Path, header: Manifest
) -> list[Claim]:
    """Make a plan for every folder, and only then apply them."""
    with ExitStack() as exclusive:
        # No other shard may change a folder between its survey and the plan's last step. All of
        # them take the locks in one order, so that no two wait for each other.
        for folder in sorted(locks):
            exclusive.enter_context(locks[folder].exclusive)
        decided = []
        for job in jobs:
            stored = Replicates(job.folder)
            found = _survey(job, stored, locks[job.folder])
            plan = reconcile(job.wanted, job.summary_key, found, job.options)
            decided.append((job, stored, found, plan))
        if header.parts:
            header.write(top)
        for _, stored, found, plan in decided:
            _apply(plan, found, stored)
    return [
        Claim(job, locks[job.folder], plan.manifest, stored) for job, stored, _, plan in decided
    ]


@contextmanager
def _locked(job: Job) -> Iterator[Locks]:
    existing_manifest(job.folder, has_parts=False)  # Someone else's folder gets no lock files.
    locks = Locks(job.folder, job.options.shard, job.options.shards)
    with locks.claim():
        yield locks


def _survey(job: Job, stored: Replicates, locks: Locks) -> Survey:
    manifest = existing_manifest(job.folder, has_parts=False) or Manifest(job.wanted.name)
    return Survey(
        job.folder,
        manifest,
        coverage={scenario: stored.coverage(scenario) for scenario in stored.scenarios()},
        hopeless=hopeless_methods(read_status(manifest, stored)) if job.options.recompute else (),
        has_summary=(job.folder / "summary").exists(),
        has_comparison=(job.folder / COMPARISON).exists(),
        is_shared=bool(locks.others()),
    )


def _apply(plan: Reconciliation, found: Survey, stored: Replicates) -> None:
    """Carry out a plan, in such an order that a kill leaves no old row under the new design."""
    if plan.drops:
        replace(found.manifest, scored=None).write(found.folder)
        drop_summary(found.folder)
    for drop in plan.drops:
        for scenario in drop.scenarios:
            if drop.method is None:
                stored.drop(scenario)
            else:
                stored.compact(scenario, without=[drop.method])
    warn_of_versions(plan.upgrades)
    if not plan.manifest.scored:
        drop_derived(found.folder)
    if plan.manifest != found.manifest:
        plan.manifest.write(found.folder)
