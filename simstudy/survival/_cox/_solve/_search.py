"""The search for θ, along its logarithm. A ``score`` is positive where θ should rise."""

import math
from collections.abc import Callable

from simstudy.survival import _roots
from simstudy.survival._cox._solve._penalty import LARGEST_VARIANCE

Score = Callable[[float], float]

LOWEST = math.log(1e-8)  # if the score is still negative here, θ is 0
HIGHEST = math.log(LARGEST_VARIANCE)

_STRIDE_GROWTH = 1.5
_TOLERANCE = 1e-8
_ROUGH_TOLERANCE = 1e-3
_MOST_SECANTS = 8


def root(score: Score, start: float, rough: Score | None = None) -> float:
    """Where the score falls through 0, or else LOWEST or HIGHEST.

    A ``rough`` score, which is cheaper and nearly the same, makes all but the last few trials.
    """
    if rough is not None:
        trials: dict[float, float] = {}
        start = _bracketed(rough, start, _ROUGH_TOLERANCE, trials)
        if LOWEST < start < HIGHEST:
            other = min(trials.keys() - {start}, key=lambda trial: abs(trial - start))
            slope = (trials[other] - trials[start]) / (other - start)
            if (found := _by_secants(score, start, slope)) is not None:
                return found
    return _bracketed(score, start, _TOLERANCE, {})


def _bracketed(score: Score, near: float, tolerance: float, trials: dict[float, float]) -> float:
    """Walk uphill until the score changes sign, then use Brent's method. Fills in ``trials``."""

    def tried(at: float) -> float:
        if at not in trials:
            trials[at] = score(at)
        return trials[at]

    stride = math.copysign(1.0, tried(near))
    while tried(far := min(max(near + stride, LOWEST), HIGHEST)) * stride > 0:
        if far in (LOWEST, HIGHEST):
            return far
        near, stride = far, _STRIDE_GROWTH * stride
    return _roots.between(tried, near, far, within=tolerance)


def _by_secants(score: Score, at: float, slope: float) -> float | None:
    """None unless each step is at most half as long as the last, and the score keeps falling."""
    value, last_step = score(at), 1.0
    for _ in range(_MOST_SECANTS):
        step = -value / slope if slope < 0 else math.inf
        if not (abs(step) <= abs(last_step) / 2 and LOWEST < at + step < HIGHEST):
            break
        at += step
        if abs(step * last_step) < _TOLERANCE:  # about the error that a secant leaves
            return at
        last_value, value = value, score(at)
        slope, last_step = (value - last_value) / step, step
    return None
