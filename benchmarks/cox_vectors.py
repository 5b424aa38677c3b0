"""What the Cox fit gains from its hand-written exponential and vectors, over plain compiled loops.

    python benchmarks/cox_vectors.py
    NUMBA_CPU_NAME=generic python benchmarks/cox_vectors.py

The two versions take turns, and each keeps its quickest round. The second command compiles both for
a processor with no wide vectors.
"""

import math
import time

import numba
import numpy as np

from simstudy.survival._cox import _vectorised as vectorised
from simstudy.survival._cox._solve._reml import _tridiagonalise
from simstudy.survival._fastmath import REGROUP

ROWS, ROUNDS, CALLS = 4000, 30, 50

compiled = numba.njit(fastmath=REGROUP, error_model="numpy")


@compiled
def exponentiate(values):
    for i in range(len(values)):
        values[i] = math.exp(values[i])


@compiled
def sum_forwards(v, first, stop, total, out):
    for i in range(np.uint64(first), np.uint64(stop)):
        total += v[i]
        out[i] = total


@compiled
def add_by_cluster(cluster, vectors, totals):
    for k in range(len(vectors)):
        sums = totals[k * (len(totals) // vectorised.TOGETHER) :]
        for i in range(len(cluster)):
            sums[cluster[i]] += vectors[k, i]


@compiled
def add_pairs(first, stop, cluster, risk, weight, pairs, width):
    running, matrix = np.zeros(width), pairs.reshape(-1, width)
    for i in range(np.uint64(first), np.uint64(stop)):
        g, factor = cluster[i], weight[i]
        for h in range(width):
            matrix[g, h] += factor * running[h]
        running[g] += risk[i]


@compiled
def tridiagonalise(a, y, work):
    q, v, w = np.uint64(len(y)), work[0], work[1]
    for k in range(len(y) - 2):
        first = np.uint64(k + 1)
        norm = vw = vy = 0.0
        for j in range(first, q):
            v[j] = a[k, j]
            norm += v[j] * v[j]
        length = math.copysign(math.sqrt(norm), v[first])
        a[k, first] = -length
        v[first] += length
        tau = 1.0 / (length * v[first])
        for i in range(first, q):
            total = 0.0
            for j in range(first, q):
                total += a[i, j] * v[j]
            w[i] = total
            vw += v[i] * total
            vy += v[i] * y[i]
        for i in range(first, q):
            w[i] = tau * (w[i] - 0.5 * tau * vw * v[i])
            y[i] -= tau * vy * v[i]
        for i in range(first, q):
            for j in range(first, q):
                a[i, j] -= v[i] * w[j] + w[i] * v[j]


def cases():
    rng = np.random.default_rng(0)
    risk, weight = rng.random((2, ROWS))
    yield "exponential", exponentiate, vectorised.exponentiate, [rng.normal(size=ROWS)]
    yield "running sum", sum_forwards, vectorised.sum_forwards, [risk, 0, ROWS, 0.0, weight]
    arguments = [rng.integers(10, size=ROWS, dtype=np.uint32), rng.random((3, ROWS)), np.zeros(40)]
    yield "three sums by cluster", add_by_cluster, vectorised.add_by_cluster, arguments
    for q, width in (10, 16), (50, 64):
        cluster = rng.integers(q, size=ROWS, dtype=np.uint32)
        arguments = [0, ROWS, cluster, risk, weight, np.zeros(q * width), width]
        yield f"information of {q} clusters", add_pairs, vectorised.add_pairs, arguments
    matrix = np.pad(np.cov(rng.normal(size=(50, 200))), [(0, 0), (0, 14)])
    arguments = [matrix, rng.normal(size=50), np.zeros((2, 64))]
    yield "REML equation of 50 clusters", tridiagonalise, _tridiagonalise, arguments


def from_python(kernel):
    return numba.njit(lambda *arguments: kernel(*arguments))


def aligned_copy(array):
    """A copy that starts on a cache line, as the fit's matrix of pairs does."""
    space = np.empty(array.nbytes + 64, np.uint8)
    copy = np.ndarray(array.shape, array.dtype, space, -space.ctypes.data % 64)
    copy[...] = array
    return copy


def seconds_per_call(function, arguments):
    total = 0.0
    for _ in range(CALLS):
        fresh = [aligned_copy(each) if np.ndim(each) else each for each in arguments]
        start = time.perf_counter()
        function(*fresh)
        total += time.perf_counter() - start
    return total / CALLS


def main():
    print("| Loop | Plain, µs | Ours, µs | Ratio |\n| --- | ---: | ---: | ---: |")
    for name, *versions, arguments in cases():
        functions = [from_python(version) for version in versions]
        rounds = [[seconds_per_call(f, arguments) for f in functions] for _ in range(ROUNDS)]
        plain, ours = 1e6 * np.min(rounds, axis=0)
        print(f"| {name} | {plain:.1f} | {ours:.1f} | {plain / ours:.1f} |", flush=True)


if __name__ == "__main__":
    main()
