"""The passes over the rows that take most of a Cox fit's time, written so that they vectorise.

Each does what a short plain loop would. ``benchmarks/cox_vectors.py`` holds those loops, and
times the two side by side. They trust their input, and every array must be contiguous.
"""

import math

import numpy as np

from simstudy._arrays import Codes, Floats
from simstudy._jit import kernel
from simstudy.survival._cox import _lanes as lanes

CACHE_LINE = 8  # in floats
_SUMS = 8  # lanes of a running sum
WIDE = 16  # lanes of a row of a matrix
TOGETHER = 4  # vectors that are summed by cluster in one pass

_TAYLOR = tuple(1 / math.factorial(k) for k in range(12, 0, -1))  # enough for |r| ≤ log(2)/2
_LOG2_E = 1.4426950408889634
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # k × the first is exact
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, and leaves that in the lowest bits
_EXPONENT_BIAS, _FRACTION_BITS = 1023, 52  # of a float

# Regrouping would undo the rounding in `exponentiate`.
_inner = kernel(fastmath={"contract"}, calls=[lanes], inner=True, allocates=False)


@kernel(allocates=False)
def to_cache_line(space: Floats) -> int:
    """Skip this many floats, fewer than CACHE_LINE, to start where vectors load fastest."""
    return int(-np.int64(space.ctypes.data) // space.itemsize % CACHE_LINE)


@_inner
def exponentiate(values: Floats) -> None:
    """exp in place, for values within ±700: 2^k exp(r), with a polynomial for exp(r)."""
    for i in range(len(values)):
        rounded = values[i] * _LOG2_E + _ROUNDER
        k = rounded - _ROUNDER
        r = values[i] - k * _LOG_2_HIGH - k * _LOG_2_LOW
        square, even, odd = r * r, _TAYLOR[0], _TAYLOR[1]  # two short chains, which overlap
        for j in range(2, len(_TAYLOR), 2):
            even, odd = even * square + _TAYLOR[j], odd * square + _TAYLOR[j + 1]
        total = 1.0 + r * (odd + even * r)
        exponent = np.float64(rounded).view(np.int64) + _EXPONENT_BIAS
        values[i] = total * np.int64(exponent << _FRACTION_BITS).view(np.float64)


@_inner
def sum_forwards(v: Floats, first: int, stop: int, total: float, out: Floats) -> None:
    """out[i] = total + v[first] + ... + v[i], for i from ``first`` up to ``stop``."""
    while first + _SUMS <= stop:
        sums, total = lanes.accumulate(lanes.load(v, first, _SUMS), total, 1)
        lanes.store(out, first, sums)
        first += _SUMS
    while first < stop:
        total += v[first]
        out[first] = total
        first += 1


@_inner
def sum_backwards(v: Floats, first: int, stop: int, total: float, out: Floats) -> None:
    """out[i] = v[i] + ... + v[stop - 1] + total, for i from ``first`` up to ``stop``."""
    while stop - _SUMS >= first:
        stop -= _SUMS
        sums, total = lanes.accumulate(lanes.load(v, stop, _SUMS), total, -1)
        lanes.store(out, stop, sums)
    while stop > first:
        stop -= 1
        total += v[stop]
        out[stop] = total


@_inner
def add_by_cluster(cluster: Codes, vectors: Floats, totals: Floats) -> None:
    """totals[cluster[i] × TOGETHER + k] += vectors[k, i], for up to TOGETHER vectors k.

    Any other entries of ``totals`` get the last vector's values again.
    """
    last = len(vectors) - 1
    a, b, c, d = vectors[0], vectors[min(1, last)], vectors[min(2, last)], vectors[last]
    for i in range(len(cluster)):
        start = np.int64(cluster[i]) * TOGETHER
        lanes.add_to(totals, start, 1.0, lanes.pack((a[i], b[i], c[i], d[i])))


@_inner
def add_pairs(
    first: int, stop: int, cluster: Codes, risk: Floats, weight: Floats, pairs: Floats, width: int
) -> None:
    """pairs[g × width + h] += weight[i] risk[j], over rows j < i with clusters h and g.

    Only rows from ``first`` up to ``stop`` count. ``pairs`` is a matrix with a row for each
    cluster, laid flat, whose ``width`` is a multiple of WIDE. Each pass over the rows serves WIDE
    clusters h, whose risks so far are summed in ``running``.
    """
    for column in range(0, len(pairs) // width, WIDE):
        running = lanes.zeros(WIDE)
        for i in range(np.uint64(first), np.uint64(stop)):
            g = np.int64(cluster[i])
            lanes.add_to(pairs, g * width + column, weight[i], running)
            running = lanes.add_in_lane(running, g - column, risk[i])
