"""The gamma frailty's step in θ, for the quick way to a fit. `_reml` has the Gaussian one."""

import math

import numpy as np

from simstudy._arrays import Floats
from simstudy._jit import kernel
from simstudy.survival import _fastmath
from simstudy.survival import _linear_algebra as algebra
from simstudy.survival._cox._solve import _penalty as penalty

# Limits on one step.
_LARGEST_FIRST_THETA = 2.0
_LARGEST_RISE = 1.0  # of an effect, as exp(b) soon leaves its quadratic approximation
_BLIND_FACTOR = 4.0  # θ is multiplied or divided by this where its score does not fall
_LEAST_FACTOR, _MOST_FACTOR = 0.1, 10.0
_NEAR_ZERO = 0.05  # θ × events per cluster, from below which θ may go straight to 0


@kernel(calls=[_fastmath, algebra, penalty], inner=True)
def variance(
    information: Floats, gradient: Floats, parameters: Floats, events: Floats, theta: float
) -> float:
    """One Newton step for the gamma θ, allowing for the effects' own next step.

    ``information`` and ``gradient`` are those of the partial likelihood at ``parameters``, without
    the penalty, and ``events`` counts each cluster's. None is changed. Returns the new θ.
    """
    size, q = len(parameters), len(events)
    p = size - q
    mean = excess = squares = 0.0
    for g in range(q):
        mean += events[g] / q
        excess += gradient[p + g] ** 2 - events[g]
        squares += (events[g] - gradient[p + g]) ** 2
    if theta == 0.0:  # a moment estimate, from Var(d) = e + θe²
        return min(max(excess / squares, 0.0), _LARGEST_FIRST_THETA)

    # The score needs the best effects for this θ, so look one Newton step ahead. The flag is a
    # NumPy one because a literal True would have `apply` compiled a second time.
    right, ridge = gradient.copy(), np.zeros(size)
    penalty.apply(parameters, p, theta, np.bool_(True), right, ridge)
    factor = algebra.factorise(information, ridge, size, 0.0, algebra.HOLD)
    moved = algebra.solve(factor, right)
    for k in range(size):
        moved[k] = parameters[k] + min(moved[k], _LARGEST_RISE)
        right[k] = math.expm1(moved[k]) if k >= p else 0.0
    score, slope = penalty.gamma_score(moved[p:], events, theta)
    # The best effects move with θ, which flattens the score.
    response = algebra.solve(factor, right)
    for k in range(size):
        slope += right[k] * response[k] * ((1.0 + theta * mean) / theta**2) ** 2

    if slope < 0.0:
        proposal = theta - score / slope
    else:
        proposal = theta * _BLIND_FACTOR if score > 0.0 else theta / _BLIND_FACTOR
    if proposal <= 0.0 and theta * mean < _NEAR_ZERO:
        return 0.0
    return min(max(proposal, _LEAST_FACTOR * theta), _MOST_FACTOR * theta, penalty.LARGEST_VARIANCE)
