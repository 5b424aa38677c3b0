"""Newton's method, with limits on the parameters and step halving.

Unlike those of the Cox fit, it does not rely on a concave objective, and it lets a parameter come
to rest at a limit. Every vector has one entry for each parameter, and every matrix is square.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simstudy._arrays import Flags, Floats
from simstudy._jit import kernel

_MAX_ITERATIONS = 200
_MAX_HALVINGS = 40
_TOLERANCE = 1e-10  # on g'H⁻¹g, the squared distance from the maximum in standard errors
_ROUNDING = 1e-12  # relative fall of the objective that is put down to rounding
_LEAST_SIZE = 1000  # added to the objective's size there, as its terms may cancel to near 0
_LEAST_CURVATURE = 1e-12  # of an uphill step, as a share of the largest


@dataclass(frozen=True)
class Maximum:
    """Where `maximise` stopped. ``information`` is as `_hold_at_limits` returns it."""

    parameters: Floats
    value: float
    information: Floats
    held: Flags  # which parameters stopped at a limit
    next_step: Floats  # stays large where the objective is still rising towards an asymptote
    iterations: int
    converged: bool


def maximise(
    objective: Callable[[Floats], tuple[float, Floats, Floats]],
    start: Floats,
    lower: Floats,
    upper: Floats,
    longest_step: Floats,
) -> Maximum:
    """Maximise a function that returns its value, gradient and Hessian.

    Each parameter stays between ``lower`` and ``upper``, and moves by at most its ``longest_step``
    at a time.
    """
    point = start
    value, gradient, hessian = objective(point)
    for iteration in range(_MAX_ITERATIONS + 1):
        held, information = _hold_at_limits(point, lower, upper, gradient, hessian)
        step, distance = _newton_step(information, gradient)
        converged = distance < _TOLERANCE
        if converged or iteration == _MAX_ITERATIONS or not math.isfinite(value):
            break
        if math.isnan(distance):
            step = _uphill_step(information, gradient)
        for halvings in range(_MAX_HALVINGS):
            trial = _advance(point, step, 0.5**halvings, lower, upper, longest_step)
            there = objective(trial)
            if value - _ROUNDING * (_LEAST_SIZE + abs(value)) <= there[0] < math.inf:
                break
        else:
            break
        point = trial
        value, gradient, hessian = there
    return Maximum(point, value, information, held, step, iteration, converged)


@kernel
def _hold_at_limits(
    point: Floats, lower: Floats, upper: Floats, gradient: Floats, hessian: Floats
) -> tuple[Flags, Floats]:
    """Which parameters press on a limit, and the information without them.

    The information is minus the Hessian, with the identity's row and column for a held parameter.
    Its entry of ``gradient`` is set to 0 in place, so that Newton's step leaves it where it is.
    """
    size = len(point)
    held, information = np.zeros(size, np.bool_), np.zeros((size, size))
    for a in range(size):
        held[a] = point[a] == (lower[a] if gradient[a] < 0 else upper[a])
        if held[a]:
            gradient[a], information[a, a] = 0.0, 1.0
            continue
        for b in range(a + 1):
            if not held[b]:
                information[a, b] = information[b, a] = -hessian[a, b]
    return held, information


@kernel
def _newton_step(information: Floats, gradient: Floats) -> tuple[Floats, float]:
    """H⁻¹g and g'H⁻¹g; the second is NaN unless the information H is positive definite.

    ``factor`` is Cholesky's lower triangle L, and ``step`` holds L⁻¹g before it holds the result.
    Unlike `_linear_algebra.factorise`, this stops at a bad pivot, and never regroups a sum. The
    two are not interchangeable: where H is all but singular, their rounding decides how many steps
    a fit takes, and even whether it is called separated.
    """
    size = len(gradient)
    factor, step, distance = np.zeros((size, size)), np.zeros(size), 0.0
    for a in range(size):
        for b in range(a + 1):
            rest = information[a, b]
            for c in range(b):
                rest -= factor[a, c] * factor[b, c]
            if b == a and not rest > 0:
                return step, math.nan
            factor[a, b] = rest / factor[b, b] if b < a else math.sqrt(rest)
        step[a] = gradient[a]
        for b in range(a):
            step[a] -= factor[a, b] * step[b]
        step[a] /= factor[a, a]
        distance += step[a] * step[a]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            step[a] -= factor[b, a] * step[b]
        step[a] /= factor[a, a]
    return step, distance


def _uphill_step(information: Floats, gradient: Floats) -> Floats:
    """Where the objective is not concave, Newton's step with every curvature made positive."""
    if not np.isfinite(information).all():
        return np.full_like(gradient, math.nan)
    curvatures, axes = np.linalg.eigh(information)
    curvatures = np.maximum(abs(curvatures), _LEAST_CURVATURE * abs(curvatures).max())
    return axes @ (gradient @ axes / curvatures)


@kernel
def _advance(
    point: Floats, step: Floats, share: float, lower: Floats, upper: Floats, longest: Floats
) -> Floats:
    """Return the point after a ``share`` of the step, capped at ``longest`` and at the limits."""
    excess = 1.0
    for a in range(len(point)):
        excess = max(excess, abs(step[a]) / longest[a])
    trial = np.zeros(len(point))
    for a in range(len(point)):
        trial[a] = point[a] + step[a] * share / excess
        if trial[a] < lower[a]:
            trial[a] = lower[a]
        elif trial[a] > upper[a]:
            trial[a] = upper[a]
    return trial
