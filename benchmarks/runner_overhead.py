"""What the runner adds to a bare loop, per replicate, and what storing a chunk costs its writer.

The overhead is CPU time over all processes, with seeding, storing and scoring included, as a
multiple of one ``numpy.random.default_rng([1, i])`` call timed in the same run.
"""

import os
import tempfile
import time
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

import numpy as np

import simstudy
from simstudy.engine._replicate._chunk import Chunk, Finished
from simstudy.engine._workers._dispatch import table_of
from simstudy.store._replicates import Replicates

REPLICATES = 500_000


def two_samples(rng, n, shift):
    return rng.normal(0, 1, n), rng.normal(shift, 1, n)


def difference(data):
    estimate = data[1].sum() / 10 - data[0].sum() / 10
    return {"estimate": estimate, "se": 0.447, "p_value": 1 / (1 + estimate**2)}


def cpu(work):
    before = sum(os.times()[:4])
    work()
    return sum(os.times()[:4]) - before


def bare_loop():
    rng = np.random.default_rng(1)
    for _ in range(REPLICATES):
        difference(two_samples(rng, 10, 0.5))


def seeding():
    for i in range(REPLICATES):
        np.random.default_rng([1, i])


def study(replicates=REPLICATES):
    design = simstudy.Study(
        generate=two_samples,
        methods={"m": difference},
        grid={"n": [10], "shift": [0.5]},
        truth="shift",
        replicates=replicates,
    )
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(StringIO()):
        simstudy.run(design, out=folder, jobs=1)


def writer_seconds(rows, chunks=200):
    """CPU seconds to store one chunk of three numbers a row, and later to merge it."""
    values = np.random.default_rng(1).random((chunks, 3, rows))
    with tempfile.TemporaryDirectory() as folder:
        stored, spent = Replicates(Path(folder)), 0.0
        for k in range(chunks):
            chunk = Chunk("s0", {"n": 10}, ("m",), k * rows, (k + 1) * rows)
            result = Finished(
                chunk.stop, dict(zip("abc", values[k].tolist(), strict=True)), 1, False
            )
            began = time.process_time()
            stored.add("s0", table_of(chunk, result), {"m": [(chunk.start, chunk.stop)]})
            spent += time.process_time() - began
        return (spent + cpu(lambda: stored.compact("s0"))) / chunks


def main():
    study(1)  # imports
    rounds = [[cpu(work) for work in (bare_loop, study, seeding)] for _ in range(3)]
    bare, run, seed = np.median(rounds, axis=0) / REPLICATES * 1e6
    print("| bare loop | simstudy | overhead | one default_rng call | ratio |")
    print("| --- | --- | --- | --- | --- |")
    print(
        f"| {bare:.1f} µs | {run:.1f} µs | {run - bare:.1f} µs | {seed:.1f} µs "
        f"| {(run - bare) / seed:.2f} |"
    )
    small, large = writer_seconds(1), writer_seconds(10_001)
    print(f"\nWriter: {small * 1e3:.1f} ms a chunk, and {(large - small) * 100:.2f} µs a row.")


if __name__ == "__main__":
    main()
