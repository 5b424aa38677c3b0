"""The profile likelihood of the frailty variance, and the test and interval that come from it."""

import functools
import math

import numpy as np
from scipy import special

from simstudy._arrays import Floats
from simstudy.survival import _roots
from simstudy.survival._cox._likelihood import PartialLikelihood
from simstudy.survival._cox._solve._penalty import LARGEST_VARIANCE
from simstudy.survival._cox._solve._route import maximise

_GROWTH = 2.0  # of √θ, in the search for a point beyond the upper limit
_TOLERANCE = 1e-7  # relative, in √θ


class Profile:
    """The integrated log-likelihood at any θ, as a fall from its value ``peak`` at the estimate.

    ``start`` holds the estimates for the standardised covariates, or zeros. A fit that fails makes
    what depends on it NaN.
    """

    def __init__(
        self, likelihood: PartialLikelihood, frailty: str, theta: float, peak: float, start: Floats
    ) -> None:
        self._likelihood, self._frailty = likelihood, frailty
        self._theta, self._peak, self._start = theta, peak, start

    def p_value(self) -> float:
        """Under θ = 0, the statistic is 0 half of the time, and otherwise χ² on one degree."""
        distance = self._distance(0.0)
        return 1.0 if distance == 0 else float(special.ndtr(-distance))

    def interval(self, level: float) -> tuple[float, float]:
        limit = special.ndtri((1 + level) / 2)

        # Against √θ, the distance is close to a straight line on each side of the estimate.
        @functools.cache
        def excess(sd: float) -> float:
            if math.isnan(distance := self._distance(sd * sd) if sd != estimate else 0.0):
                raise FloatingPointError
            return distance - limit

        def crossing(low: float, high: float) -> float:
            return _roots.between(excess, low, high, within=_TOLERANCE * high) ** 2

        estimate = near = math.sqrt(self._theta)
        far = estimate + math.sqrt(self._likelihood.q / self._likelihood.events) / 2
        largest = math.sqrt(LARGEST_VARIANCE)
        try:
            lower = crossing(0.0, estimate) if excess(0.0) > 0 else 0.0
            while excess(far := min(far, largest)) < 0:
                if far == largest:
                    return lower, math.inf
                near, far = far, _GROWTH * far
            return lower, crossing(near, far)
        except FloatingPointError:
            return math.nan, math.nan

    def _distance(self, theta: float) -> float:
        """The square root of the likelihood ratio statistic, or 0 if that is negative."""
        if theta == self._theta:
            return 0.0
        start = self._start.copy()
        start[self._likelihood.p :] *= min(theta / self._theta, 1.0) if self._theta else 0.0
        for parameters in start, np.zeros_like(start):
            found = maximise(self._likelihood, self._frailty, False, theta, parameters)
            if found.converged or found.separated:
                return math.sqrt(2 * max(self._peak - found.integrated_loglik, 0.0))
        return math.nan
