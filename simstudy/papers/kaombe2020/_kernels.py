"""The loops over rows, which the study takes for half a billion rows.

Sums within groups go by runs of neighbouring rows that share a group: run k is the rows from
``bounds[k]`` to ``bounds[k + 1]``, and belongs to the group ``owners[k]``. A run's loop vectorises,
and sorted data have one run for each group. The bounds are unsigned, because numba's check for a
negative index would keep the loops scalar.
"""

import math

import numpy as np
from numpy.typing import NDArray

from simstudy._arrays import Flags, Floats, Integers
from simstudy._jit import kernel

_Bounds = NDArray[np.uint32]

_REGROUP = {"reassoc", "contract"}  # lets sums vectorise; infinities and NaN keep their meaning


@kernel
def runs(index: Integers) -> tuple[_Bounds, Integers, Floats]:
    """The bounds and owners of the runs, and the size of each group."""
    count, last = 1, index[0]
    for i in range(len(index) - 1):
        count += index[i] != index[i + 1]
        last = max(last, index[i + 1])
    bounds, owners = np.zeros(count + 1, np.uint32), np.empty(count, np.int64)
    sizes, stop = np.zeros(last + 1), 0
    for k in range(count):
        owners[k] = index[stop]
        while stop < len(index) and index[stop] == owners[k]:
            stop += 1
        bounds[k + 1] = stop
        sizes[owners[k]] += stop - bounds[k]
    return bounds, owners, sizes


@kernel(fastmath=_REGROUP)
def variances(bounds: _Bounds, owners: Integers, sizes: Floats, values: Floats) -> Floats:
    means, result = np.zeros(len(sizes)), np.zeros(len(sizes))
    for k, group in enumerate(owners):
        total = 0.0
        for i in range(bounds[k], bounds[k + 1]):
            total += values[i]
        means[group] += total / sizes[group]
    for k, group in enumerate(owners):
        mean, squares = means[group], 0.0
        for i in range(bounds[k], bounds[k + 1]):
            squares += (values[i] - mean) ** 2
        result[group] += squares / (sizes[group] - 1)  # 0/0 for a group of one
    return result


@kernel
def predictor(
    bounds: _Bounds, owners: Integers, x: Floats, coef: Floats, effects: Floats
) -> Floats:
    """x'β + b, for x as covariates × rows. A coefficient that is NaN was left out of the model."""
    result = np.empty(x.shape[1])
    for k, cluster in enumerate(owners):
        for i in range(bounds[k], bounds[k + 1]):
            result[i] = effects[cluster]
    for j, slope in enumerate(coef):
        if not math.isnan(slope):
            for i in range(len(result)):
                result[i] += slope * x[j, i]
    return result


@kernel(fastmath=_REGROUP)
def influence(
    bounds: _Bounds, owners: Integers, event: Flags, expected: Floats, risk: Floats, x: Floats
) -> tuple[Floats, bool]:
    """Covariates × groups: Σ m·(x − x̄) = Σ m·x − Σ m · Σ r·x / Σ r.

    A covariate that varies within no group gets NaN, where its sums would be rounding error. The
    flag says whether every group's Σ r is positive and finite.
    """
    groups, is_in_range = owners.max() + 1, True
    result = np.zeros((len(x), groups))
    for j in range(len(x)):
        sum_m, sum_r, sum_rx = np.zeros(groups), np.zeros(groups), np.zeros(groups)
        for k, group in enumerate(owners):
            m = mx = r = rx = 0.0
            for i in range(bounds[k], bounds[k + 1]):
                martingale = event[i] - expected[i]
                m += martingale
                mx += martingale * x[j, i]
                r += risk[i]
                rx += risk[i] * x[j, i]
            sum_m[group] += m
            sum_r[group] += r
            sum_rx[group] += rx
            result[j, group] += mx
        for group in range(groups):
            is_in_range &= 0 < sum_r[group] < math.inf
            result[j, group] -= sum_m[group] * (sum_rx[group] / sum_r[group])
        if not _varies(bounds, owners, groups, x, j):
            result[j] = np.nan
    return result, is_in_range


@kernel(fastmath=False)
def _varies(bounds: _Bounds, owners: Integers, groups: int, x: Floats, j: int) -> bool:
    first = np.full(groups, np.nan)
    for k, group in enumerate(owners):
        if math.isnan(first[group]):
            first[group] = x[j, bounds[k]]
        for i in range(bounds[k], bounds[k + 1]):
            if x[j, i] != first[group]:
                return True
    return False


@kernel
def deviance(event: Flags, expected: Floats) -> tuple[Floats, bool]:
    """|m|·D(m), and whether all of those are finite."""
    # Only the events need a logarithm. They are gathered without a branch, which would be random.
    rows, events = np.empty(len(event), np.uint32), 0
    for i in range(len(event)):
        rows[np.uint64(events)] = i
        events += event[i]
    values, infinite = np.zeros(len(event)), 0
    for k in range(events):
        values[rows[k]] = math.log(expected[rows[k]])
    for i in range(len(values)):
        martingale = event[i] - expected[i]
        squared = -2 * (martingale + values[i])
        values[i] = abs(martingale) * math.sqrt(squared if squared > 0 else 0.0)
        infinite += squared == math.inf
    return values, infinite == 0


@kernel
def standardise(values: Floats) -> Floats:
    """The values less their mean, over their sample standard deviation."""
    mean, squares, result = values.sum() / len(values), 0.0, np.empty(len(values))
    for value in values:
        squares += (value - mean) ** 2
    for i, value in enumerate(values):
        result[i] = (value - mean) / math.sqrt(squares / (len(values) - 1))
    return result
