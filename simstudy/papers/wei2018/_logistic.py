"""Slopes of many simple logistic regressions at once."""

import numpy as np
from scipy.special import expit

from simstudy._arrays import Floats

_MAX_STEPS = 200
_TOLERANCE = 1e-9  # on the sum of the steps in the intercept and the slope


def logistic_slopes(x: Floats, y: Floats, *, firth: bool) -> Floats:
    """The slope of logit P(y = 1) = a + b x, for each row of `x` and `y`.

    With `firth`, the likelihood is multiplied by |information|^½ (Firth 1993, Biometrika 80), which
    keeps the slope finite when x separates the outcomes. The score is then Σ (y − p + h(½ − p))
    (1, x), for leverages h.

    With two parameters each scoring step has a closed form, so all the rows take it at once.
    """
    intercept, slope = np.zeros((2, len(x), 1))
    active = np.arange(len(x))
    for _ in range(_MAX_STEPS):
        p = expit(intercept[active] + slope[active] * x)
        weights, residuals = p * (1 - p), y - p
        centre, total, squares = _moments(x, weights)
        if firth:
            leverages = weights * (1 / total + (x - centre) ** 2 / squares)
            residuals += leverages * (0.5 - p)
            # As if each record counted 1 + h times: plain scoring overshoots under separation.
            centre, total, squares = _moments(x, weights * (1 + leverages))
        step = (residuals * (x - centre)).sum(axis=1, keepdims=True) / squares
        shift = residuals.sum(axis=1, keepdims=True) / total - step * centre
        slope[active] += step
        intercept[active] += shift
        moving = ~(np.abs(step) + np.abs(shift) < _TOLERANCE).ravel()
        if not moving.any():
            return slope.ravel()
        active, x, y = active[moving], x[moving], y[moving]
    raise ValueError("a logistic regression did not converge; its outcomes may be separated")


def _moments(x: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's weighted mean, total weight, and weighted sum of squares about that mean."""
    total = weights.sum(axis=1, keepdims=True)
    centre = (weights * x).sum(axis=1, keepdims=True) / total
    return centre, total, (weights * (x - centre) ** 2).sum(axis=1, keepdims=True)
