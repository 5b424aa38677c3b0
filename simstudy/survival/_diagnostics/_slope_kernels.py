"""The likelihood ratio for slopes of a cluster's own, in compiled loops. It trusts its input."""

import math
from functools import partial

import numpy as np

from simstudy._arrays import Flags, Floats, Integers
from simstudy._jit import kernel
from simstudy.survival import _fastmath
from simstudy.survival import _linear_algebra as algebra

# Added to the curvature, which is about 1 at the start, and 0 in a direction that is not tested.
_RIDGE = 1e-8
_LEAST_PIVOT = _RIDGE / 2  # only rounding brings a pivot below the ridge
_MOST_TRIALS = 200  # steps and halvings together
_CONVERGED = 1e-4  # the deviance that is left to gain, which is then taken from the quadratic
_LARGEST_EXPONENT = 300.0  # a trial that goes beyond is rejected anyway, and must not overflow

_compiled = partial(kernel, fastmath=_fastmath.REGROUP, calls=[_fastmath, algebra])


def slope_deviances(
    rows: Integers, starts: Integers, event: Flags, expected: Floats, z: Floats, basis: Floats
) -> tuple[Floats, Floats]:
    """Per cluster, 2·max over γ of Σδy'γ − d·log(Σe·exp(y'γ)/Σe), where y = z·basis and d = Σδ.

    With few events the maximum may lie at infinity; the value still converges.

    Parameters
    ----------
    rows, starts : (at most n,) and (q + 1,)
        Cluster j has the rows ``rows[starts[j]:starts[j + 1]]``.
    event, expected : (n,)
        Each row's event indicator δ and expected events e, in the data's order.
    z : (n, p)
        Its covariates, less its cluster's mean.
    basis : (q, p, p)
        For each cluster, columns that give y unit variance under the weights e, and columns of 0
        for the directions that are not tested.

    Returns
    -------
    deviance : (q,)
        0 for a cluster without events.
    slopes : (q, p)
        The γ at which the search stopped.
    """
    q, p = len(basis), z.shape[1]
    y, weight, deaths = np.zeros((len(rows), p)), np.empty(len(rows)), np.zeros(q)
    _project(rows, starts, event, expected, z, basis, y, weight, deaths, np.zeros((q, p)))
    deviance, slopes = np.zeros(q), np.zeros((q, p))
    _minimise(starts, y, weight, deaths, deviance, slopes, np.empty((p, p)), np.full(p, _RIDGE))
    return deviance, slopes


@_compiled(allocates=False)
def _project(
    rows: Integers,
    starts: Integers,
    event: Flags,
    expected: Floats,
    z: Floats,
    basis: Floats,
    y: Floats,
    weight: Floats,
    deaths: Floats,
    event_total: Floats,
) -> None:
    """Fill in y and e in the order of ``rows``, and each cluster's d and Σδy, which come as zeros.

    With y centred at its events' mean, a cluster's problem is to minimise the convex Σe·exp(y'γ).
    """
    p = z.shape[1]
    for j in range(len(basis)):
        for k in range(starts[j], starts[j + 1]):
            i = rows[k]
            deaths[j] += event[i]
            weight[k] = expected[i]
            for a in range(p):
                for b in range(p):
                    y[k, a] += z[i, b] * basis[j, b, a]
                event_total[j, a] += event[i] * y[k, a]
        for k in range(starts[j], starts[j + 1]):
            for a in range(p):
                y[k, a] -= event_total[j, a] / deaths[j]


@_compiled
def _minimise(
    starts: Integers,
    y: Floats,
    weight: Floats,
    deaths: Floats,
    deviance: Floats,
    slopes: Floats,
    curvature: Floats,
    ridge: Floats,
) -> None:
    for j in range(len(deaths)):
        if deaths[j]:
            own = slice(starts[j], starts[j + 1])
            deviance[j] = _deviance(y[own], weight[own], deaths[j], slopes[j], curvature, ridge)


@_compiled(inline="always")
def _deviance(
    y: Floats, expected: Floats, deaths: float, slopes: Floats, curvature: Floats, ridge: Floats
) -> float:
    """2d·log(Σe / min over γ of Σe·exp(y'γ)), for one cluster's rows of y and e.

    This is Newton's method on the logarithm of the sum. Unlike those of the fits, it wants only
    the value, so it stops early, adds what the next step would gain, and need not notice a γ that
    runs to infinity. ``slopes`` comes as zeros, and holds the best γ so far.
    ``curvature`` is overwritten.
    """
    rows, p = y.shape
    step, gradient = slopes.copy(), np.empty(p)  # the step is on trial, from the best γ so far
    total = 0.0
    for k in range(rows):
        total += expected[k]
    best = 2 * total  # above the value at γ = 0, so that the first trial is accepted
    for _ in range(_MOST_TRIALS):
        value = 0.0
        algebra.fill(gradient, 0.0)
        for a in range(p):
            algebra.fill(curvature[a], 0.0)
        for k in range(rows):
            exponent = 0.0
            for a in range(p):
                exponent += y[k, a] * (slopes[a] + step[a])
            weight = expected[k] * math.exp(min(exponent, _LARGEST_EXPONENT))
            value += weight
            for a in range(p):
                gradient[a] += weight * y[k, a]
                for b in range(p):
                    curvature[a, b] += weight * y[k, a] * y[k, b]
        if value > best:
            for a in range(p):
                step[a] /= 2
            continue

        # The derivatives of the logarithm are the weighted mean and covariance of y.
        best = value
        for a in range(p):
            slopes[a] += step[a]
            gradient[a] /= value
        for a in range(p):
            for b in range(p):
                curvature[a, b] = curvature[a, b] / value - gradient[a] * gradient[b]
        factor = algebra.factorise(curvature, ridge, p, _LEAST_PIVOT, _LEAST_PIVOT)
        uphill = algebra.solve(factor, gradient)
        remaining = deaths * algebra.dot(uphill, gradient)
        if remaining < _CONVERGED:
            for a in range(p):
                slopes[a] -= uphill[a]
            return remaining + 2 * deaths * math.log(total / best)
        # Far from the optimum a full step can land where the curvature has all but vanished.
        shrink = min(1.0, math.sqrt(2.0 * deaths / remaining))
        for a in range(p):
            step[a] = -uphill[a] * shrink
    return 2 * deaths * math.log(total / best)
