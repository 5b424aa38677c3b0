"""The running sums of `_sums` for rows that enter late, compiled. They trust their input.

A sum over a risk set is now what has joined it less what has left. If the rows that have left were
far riskier than those that remain, as with a covariate that grows with time, plain subtraction
leaves only rounding. `sum_risks` looks for that. If it finds it, then until it is next called each
sum is carried in two floats, which hold about 32 digits and take three times as long.

The arguments are those of `_kernels`.
"""

import numpy as np

from simstudy._arrays import Flags, Floats, Integers
from simstudy._jit import kernel
from simstudy.survival import _fastmath
from simstudy.survival._cox import _extras, _lanes
from simstudy.survival._cox import _vectorised as vectorised
from simstudy.survival._cox._extras import IDLE_SLOTS, Extras

# Limits on `_cancellation`.
_MOST_IN_ONE_FLOAT = 100.0  # per row
_MOST_IN_TWO_FLOATS = 1e20  # for every risk set's sum to keep ten digits

_CALLS = [_fastmath, _extras, _lanes, vectorised]
# Regrouping would cancel the very errors that these collect.
_inner = kernel(fastmath={"contract"}, calls=_CALLS, inner=True, allocates=False)


@_inner
def _add(high: float, low: float, value: float) -> tuple[float, float]:
    """Add to the sum high + low, keeping the rounding error in ``low`` (Knuth's two-sum)."""
    total = high + value
    taken = total - high
    return total, low + ((high - (total - taken)) + (value - taken))


@_inner
def sum_over_rows(v: Floats, bounds: Integers, extras: Extras, out: Floats) -> None:
    """out[i] = Σ v over the rows that are in the risk set just after row i has joined it."""
    n, until, moves, joins = len(v), extras.until, extras.moves, extras.joins
    if extras.precise[0]:
        for k in range(len(bounds) - 1):
            high = low = 0.0
            for m in range(2 * bounds[k], 2 * bounds[k + 1]):
                high, low = _add(high, low, v[moves[m]] if joins[m] else -v[moves[m]])
                if joins[m]:
                    out[moves[m]] = high + low
        return
    change = extras.spare[0]
    for i in range(n):
        change[i] = v[i]
    for i in range(n):
        change[np.uint64(min(until[i], n) + (until[i] >= n) * (i % IDLE_SLOTS))] -= v[i]
    for k in range(len(bounds) - 1):
        vectorised.sum_forwards(change, bounds[k], bounds[k + 1], 0.0, out)


@_inner
def sum_over_steps(
    v: Floats, bounds: Integers, tied: Integers, extras: Extras, out: Floats
) -> None:
    """out[i] = Σ v over the steps at which row i is at risk, with ties as in Breslow's rule."""
    n, until, precise = len(v), extras.until, extras.precise[0]
    highs, lows = extras.spare[0], extras.spare[1]
    highs[n] = lows[n] = 0.0
    for k in range(len(bounds) - 1):
        if precise:
            high = low = 0.0
            for i in range(bounds[k + 1] - 1, bounds[k] - 1, -1):
                high, low = _add(high, low, v[i])
                highs[i], lows[i] = high, low
        else:
            vectorised.sum_backwards(v, bounds[k], bounds[k + 1], 0.0, highs)
    for k in range(len(tied)):
        first, stop = tied[k, 0], tied[k, 1]
        for i in range(first + 1, stop):
            highs[i], lows[i] = highs[first], lows[first]
    for i in range(n):
        out[i] = highs[i] - highs[np.uint64(min(until[i], n))]
    for i in range(n if precise else 0):
        out[i] += lows[i] - lows[np.uint64(min(until[i], n))]


@_inner
def sum_risks(risk: Floats, event: Flags, bounds: Integers, extras: Extras, out: Floats) -> bool:
    """`sum_over_rows` in as many floats as the risks need. Returns whether two are enough."""
    for precise in False, True:
        extras.precise[0] = precise
        sum_over_rows(risk, bounds, extras, out)
        limit = _MOST_IN_TWO_FLOATS if precise else _MOST_IN_ONE_FLOAT * len(risk)
        if _cancellation(risk, out, event, bounds, extras.spare[0]) <= limit:
            return True
    return False


@kernel(fastmath=_fastmath.REGROUP, calls=_CALLS, inner=True, allocates=False)
def _cancellation(
    risk: Floats, sums: Floats, event: Flags, bounds: Integers, joined: Floats
) -> float:
    """Σ over the events of the risk that has joined ÷ the risk that remains."""
    for k in range(len(bounds) - 1):
        vectorised.sum_forwards(risk, bounds[k], bounds[k + 1], 0.0, joined)
    total = 0.0
    for i in range(len(risk)):
        ratio = joined[i] / abs(sums[i])
        total += ratio if event[i] else 0.0
    return total


@_inner
def spread_over_moves(
    risk: Floats,
    squared: Floats,
    bounds: Integers,
    tied: Integers,
    efron: float,
    extras: Extras,
    own: Floats,
) -> float:
    """Restate the rows for `cluster_information` as moves: leaving is joining with a negative risk.

    ``squared`` is each step's term. A move's weight is its risk times its *level*, the sum of those
    terms over the steps that follow it. As every row leaves again, a constant may be taken from a
    stratum's levels. They are counted from its largest risk set, so that the large terms of the
    small sets at either end never meet large sums of risks.

    The rows of ``extras.spare`` receive each move's risk and weight, and ``own`` is overwritten.
    Returns a bound on the total of the products that must then cancel.
    """
    n, until, spare = len(risk), extras.until, extras.spare
    levels = spare[2]  # before each row, and then at the end of each stratum
    for k in range(len(bounds) - 1):
        middle, least = bounds[k], np.inf
        for i in range(bounds[k], bounds[k + 1]):
            if 0.0 < squared[np.uint64(i)] < least:
                middle, least = i, squared[i]
        level = 0.0
        for i in range(middle - 1, bounds[k] - 1, -1):
            level += squared[np.uint64(i)]
            own[np.uint64(i)] = levels[np.uint64(i)] = level
        level = 0.0
        for i in range(np.uint64(middle), np.uint64(bounds[k + 1])):
            own[i] = levels[i] = level
            level -= squared[i]
        levels[n + k] = level
    for k in range(len(tied)):
        first, stop = tied[k, 0], tied[k, 1]
        absent = 0.0
        for i in range(first, stop):
            absent += (i - first) * squared[i]
        for i in range(first, stop):
            own[i] = levels[first] - efron * absent / (stop - first)

    cancelling = 0.0
    for k in range(len(bounds) - 1):
        risks = weights = 0.0
        for m in range(np.uint64(2 * bounds[k]), np.uint64(2 * bounds[k + 1])):
            i, joins = extras.moves[m], np.float64(extras.joins[m])
            # As factors, since a branch could not be predicted.
            weight = risk[i] * (joins * own[i] - (1.0 - joins) * levels[until[i]])
            spare[0, m], spare[1, m] = (2.0 * joins - 1.0) * risk[i], weight
            risks += risk[i]
            weights += abs(weight)
        cancelling += risks * weights
    return cancelling
