"""Cutting missing replicates into chunks, keeping the workers fed, and storing what returns."""

import itertools
import logging
import math
import sys
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import replace

import numpy as np
import pyarrow as pa

from simstudy._errors import RunError
from simstudy.engine._progress import Advance
from simstudy.engine._replicate._chunk import Chunk, Finished
from simstudy.engine._workers._pool import Pool
from simstudy.engine._workers._process import Lost
from simstudy.store._columns import to_column
from simstudy.store._replicates import NOTES, Replicates
from simstudy.store._spans import Span
from simstudy.study._scenario import Scenario, describe

logger = logging.getLogger(__name__)

_CHUNK_SECONDS = 1.0
_LEAST_SECONDS = 0.1
_MAX_ROWS = 10_000
_MAX_DEATHS = 25
_MAX_FALSE_STARTS = 3


def chunks_of(scenario: Scenario, missing: Mapping[str, Sequence[Span]]) -> Iterator[Chunk]:
    """Yield the stretches of a scenario over which the same methods are missing."""
    edges = sorted({edge for spans in missing.values() for span in spans for edge in span})
    for start, stop in itertools.pairwise(edges):
        methods = tuple(
            method
            for method, spans in missing.items()
            if any(low <= start < high for low, high in spans)
        )
        if methods:
            yield Chunk(scenario.id, scenario.axes, methods, start, stop)


def table_of(chunk: Chunk, rows: Finished) -> pa.Table:
    count, methods = rows.stop - chunk.start, len(chunk.methods)
    size = count * methods
    columns = {axis: pa.repeat(to_column([label])[0], size) for axis, label in chunk.axes.items()}
    columns["replicate"] = pa.array(np.repeat(np.arange(chunk.start, rows.stop), methods))
    columns["method"] = pa.array(chunk.methods).take(np.tile(np.arange(methods), count))
    columns |= {name: to_column(each) for name, each in rows.columns.items() if name not in NOTES}
    for name, kind in NOTES.items():
        given = rows.columns.get(name)
        columns[name] = pa.array(given, kind) if given else pa.nulls(size, kind)
    return pa.table(columns)


class Dispatcher:
    """The single writer: workers compute, and only this stores."""

    def __init__(self, pool: Pool, stored: Replicates, *, compact: bool) -> None:
        self._pool = pool
        self._stored = stored
        self._compact = compact
        self._waiting: deque[Chunk] = deque()
        self._unsent = 0  # replicates in `_waiting`
        self._unstored: Counter[str] = Counter()  # replicates, by scenario
        self._speed: dict[str, float] = {}  # replicates a second, by scenario
        # One worker compiles the kernels into numba's disk cache, and the others then read them.
        self._warming = "numba" in sys.modules
        self._deaths = self._false_starts = 0
        self._warned = False

    def run(self, chunks: Sequence[Chunk], advance: Advance) -> None:
        # Ids are hashes, so this mixes quick and slow scenarios, and the time left is fair.
        self._put_back(*sorted(chunks, key=lambda chunk: chunk.scenario))
        for chunk in chunks:
            self._unstored[chunk.scenario] += chunk.stop - chunk.start
        flying: dict[Future[Finished | Lost], Chunk] = {}
        try:
            while self._waiting or flying:
                self._feed(flying)
                for future in wait(flying, 1, FIRST_COMPLETED).done:
                    self._receive(flying.pop(future), result_of(future), advance)
        except KeyboardInterrupt:
            for future, chunk in flying.items():
                finished = future.done() and not future.cancelled() and not future.exception()
                if finished and isinstance(rows := future.result(), Finished):
                    self._store(chunk, rows)
            raise

    def _feed(self, flying: "dict[Future[Finished | Lost], Chunk]") -> None:
        slots = self._pool.slots(self._unsent + len(flying))
        # A few spare chunks keep the workers busy while this process writes.
        limit = 1 if self._warming else slots + math.ceil(slots / 2)
        while self._waiting and len(flying) < limit:
            chunk = self._waiting.popleft()
            stop = min(chunk.stop, chunk.start + self._size(chunk, slots))
            self._unsent -= chunk.stop - chunk.start
            self._put_back(replace(chunk, start=stop))
            chunk = replace(chunk, stop=stop)
            flying[self._pool.submit(chunk)] = chunk

    def _size(self, chunk: Chunk, slots: int) -> int:
        """Aim at a second of work, and at less near the end, so that all workers finish together.

        A scenario's first chunk is a guess. The worker cuts it short if it proves too long.
        """
        if self._warming:
            return 1
        size = self._unsent / slots
        if speed := self._speed.get(chunk.scenario):
            size = min(speed * _CHUNK_SECONDS, max(size, speed * _LEAST_SECONDS))
        return math.ceil(min(size, _MAX_ROWS / len(chunk.methods)))

    def _put_back(self, *chunks: Chunk) -> None:
        for chunk in reversed(chunks):
            if chunk.start < chunk.stop:
                self._waiting.appendleft(chunk)
                self._unsent += chunk.stop - chunk.start

    def _receive(self, chunk: Chunk, result: Finished | Lost, advance: Advance) -> None:
        if isinstance(result, Lost):
            self._recover(chunk, result)
            return
        count = result.stop - chunk.start
        if not self._warming and not chunk.fatal:
            self._speed[chunk.scenario] = count / max(result.seconds, 1e-6)
        self._warming, self._false_starts = False, 0
        self._put_back(replace(chunk, start=result.stop))
        self._store(chunk, result)
        advance(count)
        self._unstored[chunk.scenario] -= count
        if self._compact and not self._unstored[chunk.scenario]:
            self._stored.compact(chunk.scenario)
        if result.used_global_state and not self._warned:
            self._warned = True
            logger.warning(
                "A function drew from the global state of numpy.random or random, so these "
                "results cannot be repeated. Take `rng` as an argument and draw from that."
            )
        if self._deaths >= _MAX_DEATHS:
            raise RunError(
                f"{self._deaths} replicates have killed their worker, so the run was stopped. They "
                "are recorded as failures: see `simstudy status`. Running again continues."
            )

    def _store(self, chunk: Chunk, rows: Finished) -> None:
        coverage = {method: [(chunk.start, rows.stop)] for method in chunk.methods}
        self._stored.add(chunk.scenario, table_of(chunk, rows), coverage)

    def _recover(self, chunk: Chunk, lost: Lost) -> None:
        """Run the chunk again around the replicate in hand.

        A hang is recorded as a failure. A death may have come from outside, so it is recorded only
        if the same step kills a fresh process too.
        """
        if lost.replicate is None:
            self._false_starts += 1
            if self._false_starts >= _MAX_FALSE_STARTS * self._pool.slots(1):
                raise RunError(f"Workers keep dying before they start a replicate: {lost.message}.")
            self._put_back(chunk)
            return
        alone = replace(chunk, start=lost.replicate, stop=lost.replicate + 1, suspect=lost.step)
        if is_fatal := lost.timed_out or chunk.suspect == lost.step:
            alone = replace(alone, fatal=chunk.fatal | {lost.step: lost.message})
            self._deaths += not lost.timed_out
        if not lost.timed_out:
            logger.warning(
                "A worker died in %s of replicate %d, scenario %s (%s): %s. %s",
                *(lost.step, lost.replicate, chunk.scenario, describe(chunk.axes)),
                lost.message.partition(": ")[2],
                "It is recorded as a failure." if is_fatal else "Trying it once more.",
            )
        self._put_back(alone, replace(chunk, stop=alone.start), replace(chunk, start=alone.stop))


def result_of(future: "Future[Finished | Lost]") -> Finished | Lost:
    try:
        return future.result()
    except RunError:
        raise
    except (Exception, CancelledError) as error:
        raise RunError(
            f"A chunk could not be run ({type(error).__name__}: {error}). Finished chunks are "
            "stored, and running again continues."
        ) from error
