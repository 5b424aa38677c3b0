"""The careful way to a Cox fit: Newton's method at each θ, inside a bracketing search for θ.

It takes the data that `_joint` gives up on, and names what is wrong with them; and it takes
data with too many clusters for a dense matrix. Unlike `_joint`, it finishes at one θ before it
tries the next. Unlike the parametric fit's Newton's method, it relies on a concave likelihood, has
no limits on the parameters, and stops a coefficient that runs to infinity while the rest go on.
"""

import math
from functools import partial

import numpy as np

from simstudy._arrays import Flags, Floats
from simstudy.survival import _linear_algebra as algebra
from simstudy.survival._cox._likelihood import PartialLikelihood
from simstudy.survival._cox._solve import _penalty as penalty
from simstudy.survival._cox._solve import _search as search
from simstudy.survival._cox._solve._dense import DenseInformation
from simstudy.survival._cox._solve._iterative import IterativeInformation, MixedInformation
from simstudy.survival._cox._solve._joint import LEAST_INFORMATION, LONGEST_STEP, ROUNDING

MOST_DENSE_CLUSTERS = 500

_MOST_STEPS = 100
_MOST_HALVINGS = 20
# The Newton decrement g'A⁻¹g is the squared distance from the maximum, in standard errors.
# With weights, it is taken per unit of their mean.
_CONVERGED = 1e-15
_ROUGHLY_CONVERGED = 1e-8  # for each cluster; it gives θ to about three digits
_FLAT = 1e-9

_FIRST_VARIANCE = 0.25  # where the search for θ starts, unless an earlier fit gives a θ
_LEAST_FIRST_VARIANCE = 0.01
_LEAST_FREEDOM = 1e-10  # of the effects; it keeps the REML score finite

# Signs of a coefficient that runs to infinity.
_SEPARATING_RANGE = 0.1  # of the changes that a step along a flat direction makes to the predictors
_OVERFLOWING_SPREAD = 30  # between the quartiles of the predictors
_RUNNING_SHARE = 0.01  # of the fastest coefficient's speed


class Maximiser:
    """Newton's method with step halving. Its attributes describe the latest point.

    ``start`` holds the coefficients of the standardised covariates, and then the effects. With
    ``effects_only``, the coefficients stay where they start. ``iterative`` asks for conjugate
    gradients even where there are few enough clusters for a dense matrix.
    """

    def __init__(
        self,
        likelihood: PartialLikelihood,
        frailty: str,
        start: Floats,
        theta: float,
        *,
        effects_only: bool = False,
        iterative: bool = False,
    ) -> None:
        self.likelihood, self._gamma = likelihood, frailty == "gamma"
        self.parameters, self.theta = start, theta
        self._kind: type[DenseInformation | IterativeInformation] = IterativeInformation
        if likelihood.q <= MOST_DENSE_CLUSTERS:
            self._kind = MixedInformation if iterative else DenseInformation
        self.iterations = 0
        self.separated: set[int] = set()
        self._held = np.zeros(len(start))  # infinite for the coefficients that may not move
        self._p = p = likelihood.p

        likelihood.move_to(start, curvature=True)
        self._update_information()
        block = self.information.matrix[:p, :p].copy()
        floor = LEAST_INFORMATION * likelihood.events
        pivots = algebra.factorise(block, self._held, p, floor, algebra.HOLD).diagonal()
        self.unidentified = [j for j, inverse in enumerate(pivots.tolist()) if inverse == 0]
        for j in range(p) if effects_only else self.unidentified:
            self._held[j] = np.inf

    def at_fixed_variance(self, tolerance: float = _CONVERGED) -> bool:
        """Maximise over the coefficients and effects. Returns whether that converged."""
        for steps in range(_MOST_STEPS, -1, -1):
            self.iterations += 1
            step, decrement = self._newton_step(tolerance)
            if not (steps and decrement < math.inf):
                break
            if decrement < _FLAT and self._hold_separated(step[: self._p]):
                continue
            if decrement < tolerance:
                return True
            if not self._advance(step):
                break
        # Under complete separation the risks can overflow before the likelihood is flat.
        coefficients = self.parameters[: self._p]
        if np.ptp(np.percentile(self._predictor(coefficients), [25, 75])) > _OVERFLOWING_SPREAD:
            self._hold_separated(coefficients)
        return False

    def with_estimated_variance(self) -> bool:
        """Also find θ."""
        start = max(self.theta, _LEAST_FIRST_VARIANCE) if self.theta else _FIRST_VARIANCE
        rough = None if self._kind is DenseInformation else partial(self._score, rough=True)
        try:
            found = search.root(self._score, math.log(start), rough)
        except FloatingPointError:
            return False
        self._set_variance(0.0 if found == search.LOWEST else math.exp(found))
        return self.at_fixed_variance() and found != search.HIGHEST

    def penalised_loglik(self) -> float:
        return self.likelihood.value - self._penalty(self.parameters)

    def integrated_loglik(self) -> float:
        penalised = self.penalised_loglik()
        if self.theta == 0:
            return penalised
        if self._gamma:
            return penalised + penalty.gamma_term(self.likelihood.events_by_cluster, self.theta)
        return penalised - self.information.effect_log_determinant() / 2

    def effect_variances(self, held: Flags) -> Floats:
        """The effects' diagonal of the inverse information, with ``held`` coefficients fixed."""
        self._held[: self._p][held] = np.inf
        self._newton_step()
        return self.information.effect_variances()

    def _score(self, log_theta: float, rough: bool = False) -> float:
        """Maximise at this θ, and return its score; raises FloatingPointError if that fails."""
        self._set_variance(math.exp(log_theta))
        tolerance = _ROUGHLY_CONVERGED * self.likelihood.q if rough else _CONVERGED
        if not self.at_fixed_variance(tolerance) or math.isnan(
            score := self._variance_score(rough)
        ):
            raise FloatingPointError
        return score

    def _variance_score(self, rough: bool) -> float:
        b, theta = self.parameters[self._p :], self.theta
        if self._gamma:
            return penalty.gamma_score(b, self.likelihood.events_by_cluster, theta)[0]
        degrees_of_freedom = len(b) - self.information.effect_trace(rough) / theta
        return (b**2).sum() / theta / max(degrees_of_freedom, _LEAST_FREEDOM) - 1

    def _update_information(self) -> None:
        self.information = self._kind(self.likelihood)

    def _penalty(self, parameters: Floats) -> float:
        return penalty.value(parameters[self._p :], self.theta, self._gamma)

    def _predictor(self, coefficients: Floats) -> Floats:
        return np.einsum("j,ji->i", coefficients, self.likelihood.x)

    def _set_variance(self, theta: float) -> None:
        self.theta = theta
        if theta == 0:
            self.parameters[self._p :] = 0.0
            self.likelihood.move_to(self.parameters, curvature=True)
            self._update_information()

    def _newton_step(self, tolerance: float = _CONVERGED) -> tuple[Floats, float]:
        ridge, gradient = self._held.copy(), self.likelihood.gradient.copy()
        penalty.apply(self.parameters, self._p, self.theta, self._gamma, gradient, ridge)
        self.information.penalise(ridge)
        step = self.information.newton_step(gradient, tolerance * self.likelihood.mean_weight)
        return step, (step * gradient).sum() / self.likelihood.mean_weight

    def _advance(self, step: Floats) -> bool:
        """Take as much of the step as improves the penalised likelihood."""
        likelihood = self.likelihood
        before = self.penalised_loglik()
        rounding = ROUNDING * (1 + abs(before))
        step = step / max(1.0, np.abs(step).max() / LONGEST_STEP)
        for _ in range(_MOST_HALVINGS):
            trial = self.parameters + step
            likelihood.move_to(trial, curvature=True)
            if likelihood.value - self._penalty(trial) >= before - rounding:
                self.parameters = trial
                self._update_information()
                return True
            step = step / 2
        likelihood.move_to(self.parameters, curvature=True)
        return False

    def _hold_separated(self, direction: Floats) -> bool:
        """Note the coefficients that are running to infinity, and stop the fastest.

        They show as a direction that gains nothing, yet moves the linear predictors apart.
        """
        if not np.ptp(self._predictor(direction)) > _SEPARATING_RANGE:
            return False
        speed = np.abs(direction)
        self.separated.update(np.flatnonzero(speed > _RUNNING_SHARE * speed.max()).tolist())
        self._held[speed.argmax()] = np.inf
        return True
