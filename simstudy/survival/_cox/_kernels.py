"""Compiled loops over the rows of a Cox model. They trust their input.

Rows are sorted by stratum, then by falling time, with events last among equal times, so that a
risk set is a prefix of its stratum. Each event row owns one step s of the partial likelihood, in
which row i has the weight w[i, s]: 0 outside the risk set, 1 - j/k for the k tied events in step
j of Efron's rule, and otherwise 1. Everything follows from two running sums, `_sum_over_rows`
(w'v) and `_sum_over_steps` (wv).

``bounds`` holds the first row of each stratum and then the row count; ``tied`` holds the range
of rows of each set of two or more tied events; ``efron`` is 1.0, or 0.0 for Breslow's rule.
"""

import math

import numpy as np

from simstudy._arrays import Codes, Flags, Floats, Integers
from simstudy._jit import kernel
from simstudy.survival._cox import _lanes as lanes
from simstudy.survival._cox._lanes import LANES

# Sums may be regrouped, which lets them vectorise; infinities and NaN keep their meaning.
REGROUP = {"reassoc", "contract"}
_inner = kernel(fastmath=REGROUP, calls=[lanes], no_cpython_wrapper=True, no_cfunc_wrapper=True)
_outer = kernel(fastmath=REGROUP, calls=[lanes], no_cfunc_wrapper=True)

_TAYLOR = tuple(1 / math.factorial(k) for k in range(12, -1, -1))


@kernel(fastmath={"contract"}, no_cfunc_wrapper=True)
def exponentiate(values: Floats) -> None:
    """exp in place, for values within ±700: 2^k exp(r), by a polynomial that vectorises."""
    for i in range(len(values)):
        # Adding 1.5 × 2^52 rounds to a whole number, and leaves it in the lowest bits.
        rounded = values[i] * 1.4426950408889634 + 6755399441055744.0
        k = rounded - 6755399441055744.0
        r = values[i] - k * 0.6931471803691238 - k * 1.9082149292705877e-10  # log 2 in two parts
        total = 0.0
        for coefficient in _TAYLOR:
            total = total * r + coefficient
        power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
        values[i] = total * power


@_inner
def _sum_over_rows(v: Floats, bounds: Integers, tied: Integers, efron: float, out: Floats) -> None:
    """out[s] = Σ_i w[i, s] v[i], at the event rows."""
    for k in range(len(bounds) - 1):
        total = 0.0
        for i in range(np.uint64(bounds[k]), np.uint64(bounds[k + 1])):
            total += v[i]
            out[i] = total
    for k in range(len(tied)):
        first, stop = tied[k, 0], tied[k, 1]
        own = 0.0
        for i in range(first, stop):
            own += v[i]
        total, share = out[stop - 1], efron * own / (stop - first)
        for i in range(first, stop):
            out[i] = total - (i - first) * share


@_inner
def _sum_over_steps(v: Floats, bounds: Integers, tied: Integers, efron: float, out: Floats) -> None:
    """out[i] = Σ_s w[i, s] v[s], where v is 0 at censored rows."""
    for k in range(len(bounds) - 1):
        total = 0.0
        for i in range(bounds[k + 1] - 1, bounds[k] - 1, -1):
            total += v[np.uint64(i)]
            out[np.uint64(i)] = total
    for k in range(len(tied)):
        first, stop = tied[k, 0], tied[k, 1]
        absent = 0.0
        for i in range(first, stop):
            absent += (i - first) * v[i]
        total = out[first] - efron * absent / (stop - first)
        for i in range(first, stop):
            out[i] = total


@_inner
def _risks(parameters: Floats, x: Floats, cluster: Codes, out: Floats) -> float:
    """Fill ``out`` with exp(linear predictor - shift), and return the shift.

    The shift keeps the squares of sums of risks in range, for predictors up to 600 apart.
    """
    p, n = x.shape
    effects = parameters[p:]
    for i in range(n):
        out[i] = effects[cluster[i]] if len(effects) else 0.0
    for j in range(p):
        coefficient = parameters[j]
        for i in range(n):
            out[i] += coefficient * x[j, i]
    extreme = 0
    for i in range(n):
        extreme += abs(out[i]) > 300.0
    if not extreme:
        exponentiate(out)
        return 0.0
    shift = -np.inf
    for i in range(n):
        shift = max(shift, out[i] - 300.0)
    for i in range(n):
        out[i] = math.exp(out[i] - shift)
    return shift


@_outer
def evaluate(
    parameters: Floats,
    x: Floats,
    cluster: Codes,
    event: Flags,
    bounds: Integers,
    tied: Integers,
    efron: float,
    work: Floats,
    gradient: Floats,
) -> tuple[float, float]:
    """Return the log partial likelihood and the risks' shift, and fill in the gradient.

    Leaves each row's risk, its step's hazard and its expected events in work[0], [1] and [2].
    """
    p, n = x.shape
    risk, hazard, expected, scratch = work[0], work[1], work[2], work[3]
    shift = _risks(parameters, x, cluster, risk)
    _sum_over_rows(risk, bounds, tied, efron, hazard)
    out_of_range = 0
    for i in range(n):
        inverse = 1.0 / hazard[i]
        hazard[i] = inverse if event[i] else 0.0
        scratch[i] = risk[i] * inverse if event[i] else 1.0
        out_of_range += hazard[i] > 1e140
    if out_of_range:
        return -np.inf, shift

    # One logarithm serves a whole block of factors, unless their product underflows.
    loglik = 0.0
    for first in range(0, n, 64):
        block = scratch[first : first + 64]
        product = 1.0
        for i in range(len(block)):
            product *= block[i]
        if product > 1e-290:
            loglik += math.log(product)
        else:
            for i in range(len(block)):
                loglik += math.log(block[i])

    _sum_over_steps(hazard, bounds, tied, efron, expected)
    for i in range(n):
        expected[i] *= risk[i]
        scratch[i] = (1.0 if event[i] else 0.0) - expected[i]
    for j in range(p):
        total = 0.0
        for i in range(n):
            total += scratch[i] * x[j, i]
        gradient[j] = total
    by_cluster = gradient[p:]
    for g in range(len(by_cluster)):
        by_cluster[g] = 0.0
    if len(by_cluster):
        for i in range(n):
            by_cluster[cluster[i]] += scratch[i]
    return loglik, shift


@_outer
def curve(v: Floats, bounds: Integers, tied: Integers, efron: float, work: Floats) -> None:
    """Multiply v by minus the Hessian in the linear predictor, into work[3].

    Leaves the risk-weighted mean of v in each step in work[4].
    """
    risk, hazard, expected, out, mean, scratch = (
        work[0], work[1], work[2], work[3], work[4], work[5]
    )  # fmt: skip
    for i in range(len(v)):
        scratch[i] = risk[i] * v[i]
    _sum_over_rows(scratch, bounds, tied, efron, mean)
    for i in range(len(v)):
        mean[i] *= hazard[i]
        scratch[i] = mean[i] * hazard[i]
    _sum_over_steps(scratch, bounds, tied, efron, out)
    for i in range(len(v)):
        out[i] = expected[i] * v[i] - risk[i] * out[i]


@_outer
def covariate_information(
    x: Floats,
    cluster: Codes,
    bounds: Integers,
    tied: Integers,
    efron: float,
    work: Floats,
    information: Floats,
) -> None:
    """Fill the covariates' rows of the information matrix, in O(rows × covariates²)."""
    p, n = x.shape
    curved = work[3]
    for j in range(p):
        curve(x[j], bounds, tied, efron, work)
        for k in range(j + 1):
            total = 0.0
            for i in range(n):
                total += curved[i] * x[k, i]
            information[j, k] = information[k, j] = total
        by_cluster = information[j, p:]
        for g in range(len(by_cluster)):
            by_cluster[g] = 0.0
        if len(by_cluster):
            for i in range(n):
                by_cluster[cluster[i]] += curved[i]


@_inner
def _add_pairs(
    first: int, stop: int, cluster: Codes, risk: Floats, weight: Floats, pairs: Floats, width: int
) -> None:
    """pairs[g × width + h] += weight[i] risk[j], over rows j < i with clusters h and g."""
    for column in range(0, width, LANES):
        running = lanes.zeros()
        for i in range(np.uint64(first), np.uint64(stop)):
            g = np.int64(cluster[i])
            lanes.add_scaled(pairs, g * width + column, weight[i], running)
            running = lanes.add_at(running, g - column, risk[i])


@_outer
def cluster_information(
    cluster: Codes,
    bounds: Integers,
    tied: Integers,
    efron: float,
    work: Floats,
    q: int,
    information: Floats,
) -> None:
    """Fill the clusters' rows of the information matrix, in O(rows × clusters).

    Rows i and j add -r[i] r[j] Σ_s w[i, s] w[j, s] hazard[s]² to the entry of their clusters.
    The sum depends only on the row that leaves the risk set first, unless they are tied events.
    A common shift of the effects changes nothing, so each row of the block sums to zero: that
    gives the diagonal without cancellation.
    """
    risk, hazard, weight, squared = work[0], work[1], work[3], work[4]
    p = len(information) - q
    width = -(-q // LANES) * LANES
    space = np.zeros(q * width + 8)
    pairs = space[-np.int64(space.ctypes.data) // 8 % 8 :]  # starts on a cache line

    for i in range(len(risk)):
        squared[i] = hazard[i] * hazard[i]
    _sum_over_steps(squared, bounds, tied, efron, weight)
    for i in range(len(risk)):
        weight[i] *= risk[i]
    for k in range(len(bounds) - 1):
        _add_pairs(bounds[k], bounds[k + 1], cluster, risk, weight, pairs, width)
    for k in range(len(tied) if efron else 0):
        first, stop = tied[k, 0], tied[k, 1]
        excess = 0.0
        for i in range(first, stop):
            gone = (i - first) / (stop - first)
            excess += gone * (1.0 - gone) * squared[i]
        for i in range(first, stop):
            weight[i] = -excess * risk[i]
        _add_pairs(first, stop, cluster, risk, weight, pairs, width)

    for g in range(q):
        total = 0.0
        for h in range(q):
            shared = pairs[g * width + h] + pairs[h * width + g] if h != g else 0.0
            information[p + g, p + h] = -shared
            total += shared
        information[p + g, p + g] = total
        for j in range(p):
            information[p + g, j] = information[j, p + g]
