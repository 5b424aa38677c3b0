"""Solving with the penalised information H + diag(ridge), for hundreds of clusters or more.

The effects' block A and its preconditioner P are described in `_conjugate`. The covariance is
exact. In `IterativeInformation`, the trace and the determinant are those of P, plus Hutchinson's
estimate of the small remainder from a fixed set of sign vectors.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from simstudy._arrays import Floats
from simstudy.survival import _linear_algebra as algebra
from simstudy.survival._cox._likelihood import PartialLikelihood
from simstudy.survival._cox._solve import _conjugate as conjugate

_PROBES = 16  # sign vectors
_VARIANCE_ERROR = 0.005  # the largest relative standard error of an effect's estimated variance

# How far conjugate gradients go, where they need not be exact.
_STEP_ERROR = 1e-3  # what they may add to the next decrement, as a share of it
_SUM_ERROR = 1e-10  # a remainder is solved for until it gives its whole sum to this share


class IterativeInformation:
    """The counterpart of `DenseInformation`. It uses einsum, as BLAS's threads only cost here."""

    def __init__(self, likelihood: PartialLikelihood) -> None:
        self.p, self.q, self._events = likelihood.p, likelihood.q, likelihood.events
        self.matrix = likelihood.covariate_information
        self._rows = likelihood.cluster, *likelihood.risk_sets
        self._expected = likelihood.events_by_cluster - likelihood.gradient[self.p :]

    def penalise(self, ridge: Floats) -> None:
        self._held, self._ridge = ridge[: self.p], ridge[self.p :]
        diagonal = self._expected + self._ridge
        inverse = 1 / diagonal
        self._share = self._expected * inverse
        pull = 1 / _dot(self._share, self._ridge)
        self._preconditioner = conjugate.Preconditioner(self._expected, diagonal, inverse, pull)
        self._regression: Floats | None = None

    def newton_step(self, gradient: Floats, tolerance: float) -> Floats:
        """Solved only as far as the step can be right, or as a decrement of ``tolerance`` needs.

        With the coefficients eliminated, it takes a single solution.
        """
        p, cross = self.p, self.matrix[:, self.p :]
        factor = self._factorise(self.matrix[:, :p])
        reduced = gradient[p:] - np.einsum("j,jg->g", algebra.solve(factor, gradient[:p]), cross)
        # Newton's method itself leaves about the square of the decrement, over the events.
        size = _dot(reduced, reduced * self._preconditioner.inverse)
        floor = _STEP_ERROR * max(size * min(size / self._events, 1.0), tolerance)
        effects = self._solve_effects(reduced, floor=floor, factor=factor)
        coef = algebra.solve(factor, gradient[:p] - np.einsum("jg,g->j", cross, effects))
        return np.concatenate((coef, effects))

    def covariance(self) -> Floats:
        explained = np.einsum("jg,kg->jk", self._regress(), self.matrix[:, self.p :])
        return algebra.inverse_block(self._factorise(self.matrix[:, : self.p] - explained), self.p)

    def effect_variances(self) -> Floats:
        """From the sign vectors if they agree closely, or else by a solution for each cluster."""
        gaps = ((z, self._gap(self._precondition(z))) for z in _probes(self.q))
        # (A⁻¹ - P⁻¹) z is A⁻¹ (P - A) P⁻¹ z, without the cancellation.
        remainders = np.array([z * self._solve_effects(gap) for z, gap in gaps])
        variances = self._rough_variances() + remainders.mean(axis=0)
        if not (remainders.std(axis=0) / _PROBES**0.5 <= _VARIANCE_ERROR * variances).all():
            for g in range(self.q):
                variances[g] = self._solve_effects(np.eye(1, self.q, g)[0])[g]
        return variances + self._variances_through_coefficients()

    def effect_trace(self, rough: bool) -> float:
        """A ``rough`` trace is that of P⁻¹, which costs next to nothing."""
        trace = self._rough_variances().sum()
        return trace if rough else self._full_trace(trace)

    def effect_log_determinant(self) -> float:
        ratio = self._expected / self._ridge
        total = np.log1p(ratio).sum() + np.log(np.average(1 / (1 + ratio), weights=self._expected))
        floor = (_SUM_ERROR * total) ** 2 * self._ridge.min()
        for signs in _probes(self.q):
            # Simpson's rule for the integral of tr((P - t(P - A))⁻¹ (P - A)) from 0 to 1.
            gap = self._gap(z := signs.astype(float))
            middle, end = (_dot(z, self._solve_effects(gap, t, floor=floor)) for t in (0.5, 1.0))
            total -= (_dot(z, self._precondition(gap)) + 4 * middle + end) / (6 * _PROBES)
        return total

    def _full_trace(self, rough: float) -> float:
        """With w = P⁻¹z and u = (P - A)w, a sign vector z estimates the rest by w'u + u'A⁻¹u."""
        floor = _SUM_ERROR * (self._share / self._ridge).sum()  # what the data take from the trace
        remainder = 0.0
        for z in _probes(self.q):
            u = self._gap(w := self._precondition(z))
            remainder += _dot(u, w) + _dot(u, self._solve_effects(u, floor=floor))
        return rough + remainder / _PROBES + self._variances_through_coefficients().sum()

    def _rough_variances(self) -> Floats:
        return self._preconditioner.inverse + self._preconditioner.pull * self._share**2

    def _variances_through_coefficients(self) -> Floats:
        """What the error of the coefficients adds to the variance of each effect."""
        regression = self._regress()
        return np.einsum(
            "jg,jg->g", np.einsum("jk,kg->jg", self.covariance(), regression), regression
        )

    def _regress(self) -> Floats:
        """Each covariate's information with the effects, times A⁻¹."""
        if self._regression is None:
            rows = [self._solve_effects(row) for row in self.matrix[:, self.p :]]
            self._regression = np.reshape(rows, (self.p, self.q))
        return self._regression

    def _factorise(self, block: Floats) -> Floats:
        return algebra.factorise(block.copy(), self._held, self.p, 0.0, algebra.HOLD)

    def _precondition(self, v: Floats | NDArray[np.int8]) -> Floats:
        """P⁻¹ v."""
        _, _, inverse, pull = self._preconditioner
        return inverse * v + pull * _dot(self._share, v) * self._share

    def _gap(self, v: Floats) -> Floats:
        """(P - A) v, in which the ridge cancels."""
        gap = -_dot(self._expected, v) / self._expected.sum() * self._expected
        conjugate.add_mixing(v, 1.0, gap, *self._rows)
        return gap

    def _solve_effects(
        self,
        right: Floats,
        t: float = 1.0,
        *,
        floor: float = 0.0,
        factor: Floats | None = None,
    ) -> Floats:
        if np.isinf(self._ridge[0]):
            return np.zeros(self.q)
        system = self._preconditioner, self.matrix, np.empty((0, 0)) if factor is None else factor
        return conjugate.solve(right, t, floor, *system, *self._rows)


class MixedInformation(IterativeInformation):
    """Solves without the matrix, but forms it for an exact trace, determinant or diagonal.

    A fit needs those only for its last few trials of θ.
    """

    def __init__(self, likelihood: PartialLikelihood) -> None:
        super().__init__(likelihood)
        self._likelihood = likelihood

    def effect_variances(self) -> Floats:
        from scipy.linalg import lapack

        inverse, _ = lapack.dtrtri(self._cholesky(), overwrite_c=True)
        return np.einsum("gh,gh->g", inverse, inverse) + self._variances_through_coefficients()

    def effect_log_determinant(self) -> float:
        return np.log(self._cholesky().diagonal() ** 2 / self._ridge).sum()

    def _full_trace(self, rough: float) -> float:
        return self.effect_variances().sum()

    def _cholesky(self) -> Floats:
        """The upper factor of the effects' block; NaN if rounding has left it indefinite."""
        from scipy.linalg import lapack

        block = self._likelihood.effect_information()
        block.flat[:: self.q + 1] += self._ridge
        factor, failed = lapack.dpotrf(block.T, overwrite_a=True)
        return factor * np.nan if failed else factor


@lru_cache(maxsize=1)
def _probes(q: int) -> NDArray[np.int8]:
    return np.random.default_rng(0).choice(np.array([-1, 1], np.int8), (_PROBES, q))


def _dot(u: Floats, v: Floats | NDArray[np.int8]) -> float:
    return np.einsum("g,g->", u, v)
