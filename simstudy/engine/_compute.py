"""Computing the replicates that a claimed folder lacks."""

import functools
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace

from simstudy.engine._claim import Claim
from simstudy.engine._progress import duration, progress, say
from simstudy.engine._replicate._chunk import Chunk
from simstudy.engine._workers._dispatch import Dispatcher, chunks_of
from simstudy.engine._workers._pool import OpenPool
from simstudy.scoring._precision import checkpoints, imprecise, require_measure
from simstudy.scoring._scenarios import ScenarioScorer
from simstudy.store import _spans
from simstudy.store._replicates import Replicates

logger = logging.getLogger(__name__)

#: Computes and stores some chunks, and returns the number of their replicates.
_RunChunks = Callable[[list[Chunk]], int]


def compute(claim: Claim, open_pool: OpenPool) -> Claim | None:
    """Compute this command's share of what is missing.

    Returns the claim as it then stands, or None if the study still lacks rows of other shards.
    """
    job, name = claim.job, claim.manifest.name
    if claim.manifest.scored:
        say(f"{name}: nothing to do; the results are in {job.folder}")
        return claim

    began = time.monotonic()
    with _left_readable(claim), _workers(claim, open_pool) as run_chunks:
        if job.design.config["target_mcse"]:
            claim, done = _to_precision(claim, run_chunks)
        else:
            done = run_chunks(_missing(claim, job.options.shard, job.options.shards))
    if done:
        say(f"{name}: {done:,} replicates in {duration(time.monotonic() - began)}")
    return _sealed(claim)


def _missing(claim: Claim, shard: int = 1, shards: int = 1) -> list[Chunk]:
    chunks: list[Chunk] = []
    for position, scenario in enumerate(claim.manifest.scenarios):
        share = _spans.share(scenario.replicates, position, shard, shards)
        missing = claim.stored.missing(scenario.id, claim.manifest.methods, share)
        chunks += chunks_of(scenario, missing)
    return chunks


@contextmanager
def _workers(claim: Claim, open_pool: OpenPool) -> Iterator[_RunChunks]:
    """Yield a function that runs chunks. The workers start when it is first given some."""
    job, name = claim.job, claim.manifest.name
    with ExitStack() as stack:

        @functools.cache
        def dispatcher() -> Dispatcher:
            say(f"{name}: running into {job.folder}")
            pool = stack.enter_context(closing(open_pool(job.design)))
            is_last_to_write = job.options.shards == 1 and not job.design.config["target_mcse"]
            return Dispatcher(pool, claim.stored, compact=is_last_to_write)

        def run_chunks(chunks: list[Chunk]) -> int:
            if total := sum(chunk.stop - chunk.start for chunk in chunks):
                with progress(name, total, "replicates") as advance:
                    dispatcher().run(chunks, advance)
            return total

        yield run_chunks


def _to_precision(claim: Claim, run_chunks: _RunChunks) -> tuple[Claim, int]:
    """Take every scenario from one fixed count to the next, until it is precise enough.

    Returns the claim with the counts that were reached, and the number of replicates computed.
    """
    job = claim.job
    target = job.design.config["target_mcse"]
    unsettled = {scenario.id for scenario in claim.manifest.scenarios}
    done = 0
    for count in checkpoints(target["minimum"], job.design.config["replicates"]):
        scenarios = [
            replace(each, replicates=count) if each.id in unsettled else each
            for each in claim.manifest.scenarios
        ]
        claim = replace(claim, manifest=replace(claim.manifest, scenarios=scenarios))
        claim.manifest.write(job.folder)
        done += run_chunks(_missing(claim))
        scorer = ScenarioScorer(claim.manifest, claim.stored, job.scorers)
        records = {each.id: scorer.records(each) for each in scenarios if each.id in unsettled}
        if count == target["minimum"]:
            require_measure(records, target["measure"])
        if not (unsettled := imprecise(records, target)):
            return claim, done
    logger.warning(
        "%d scenarios reached the maximum of %d replicates before a Monte Carlo error of %g.",
        *(len(unsettled), count, target["value"]),
    )
    return claim, done


def _sealed(claim: Claim) -> Claim | None:
    """Leave one file for each scenario, unless rows of other shards are still to come."""
    with claim.locks.exclusive:
        if claim.job.options.shards > 1:
            claim = replace(claim, stored=Replicates(claim.job.folder))  # with the others' rows
            if _missing(claim):
                claim.stored.write_schema(claim.manifest.axes)
                return None
        if not claim.locks.others():
            claim.stored.sweep()
        claim.stored.seal(claim.manifest.axes)
    return claim


@contextmanager
def _left_readable(claim: Claim) -> Iterator[None]:
    """After an interruption or a failure, leave ``replicates/`` fit for any Parquet reader."""
    try:
        yield
    except BaseException:
        with suppress(OSError), claim.locks.exclusive:
            stored = Replicates(claim.job.folder)
            for scenario in stored.scenarios():
                stored.tidy(scenario)
            stored.write_schema(claim.manifest.axes)
        raise
