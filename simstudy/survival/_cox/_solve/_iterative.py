"""Solving with the penalised information A = H + diag(ridge), for hundreds of clusters or more.

The effects' block is never formed: conjugate gradients need only its products, O(rows) each. They
are preconditioned by P = diag(e + ridge) - e e'/Σe, with e the clusters' expected events, which
would be the block itself if each cluster kept the same share of every risk set.

Solutions and the covariance are exact. In `IterativeInformation`, the trace and the determinant are
those of P, plus Hutchinson's estimate of the small remainder from a fixed set of sign vectors.

In the kernels, A is the effects' block alone, and ``v``, ``right``, ``expected`` (e), ``ridge`` and
the results have one entry for each cluster. The other arguments are those of `_kernels`, with
``work`` as `evaluate` left it.
"""

from functools import cached_property

import numpy as np

from simstudy._arrays import Codes, Floats, Integers
from simstudy._jit import kernel
from simstudy.survival import _fastmath
from simstudy.survival import _linear_algebra as algebra
from simstudy.survival._cox import _kernels as kernels
from simstudy.survival._cox._extras import Extras
from simstudy.survival._cox._likelihood import PartialLikelihood

_PROBES = 16  # sign vectors
_VARIANCE_ERROR = 0.005  # the largest relative standard error of an effect's estimated variance
_MOST_STEPS = 2000  # of conjugate gradients
_CONVERGED = 1e-20  # the residual's squared length, r'P⁻¹r, as a share of its first value

_CALLS = [kernels, *kernels.CALLS]
_compiled = kernel(fastmath=_fastmath.REGROUP, calls=_CALLS)


class IterativeInformation:
    """The counterpart of `DenseInformation`. It uses einsum, as BLAS's threads only cost here."""

    def __init__(self, likelihood: PartialLikelihood) -> None:
        self.p, self.q = likelihood.p, likelihood.q
        self.matrix = likelihood.covariate_information()
        self._rows = likelihood.cluster, *likelihood.risk_sets
        self._expected = np.bincount(likelihood.cluster, likelihood.expected, self.q)

    def penalise(self, ridge: Floats) -> None:
        p = self.p
        self._ridge = ridge[p:]
        cross = self.matrix[:, p:]
        self._regression = np.array([self._solve_effects(row) for row in cross]).reshape(p, self.q)
        schur = self.matrix[:, :p] - np.einsum("jg,kg->jk", self._regression, cross)
        self._factor = algebra.factorise(np.ascontiguousarray(schur), ridge, p, 0.0, algebra.HOLD)

    def solve(self, right: Floats) -> Floats:
        p = self.p
        reduced = right[:p] - np.einsum("jg,g->j", self._regression, right[p:])
        coef = algebra.solve(self._factor, reduced)
        effects = self._solve_effects(right[p:]) - np.einsum("j,jg->g", coef, self._regression)
        return np.concatenate((coef, effects))

    def covariance(self) -> Floats:
        return algebra.inverse_block(self._factor, self.p)

    def effect_variances(self) -> Floats:
        """From the sign vectors if they agree closely, or else by a solution for each cluster."""
        diagonal = self._expected + self._ridge
        share = self._expected / diagonal
        remainders = np.array([z * self._remainder(z) for z in self._probes])
        variances = 1 / diagonal + share**2 / (share * self._ridge).sum() + remainders.mean(axis=0)
        if not (remainders.std(axis=0) / _PROBES**0.5 <= _VARIANCE_ERROR * variances).all():
            for g in range(self.q):
                variances[g] = self._solve_effects(np.eye(1, self.q, g)[0])[g]
        return variances + self._variances_through_coefficients()

    def effect_trace(self) -> float:
        diagonal = self._expected + self._ridge
        share = self._expected / diagonal
        trace = (1 / diagonal).sum() + (share**2).sum() / (share * self._ridge).sum()
        for z in self._probes:
            trace += (z * self._remainder(z)).sum() / _PROBES
        products = np.einsum("jg,kg->jk", self._regression, self._regression)
        return trace + (self.covariance() * products).sum()

    def effect_log_determinant(self) -> float:
        ratio = self._expected / self._ridge
        total = np.log1p(ratio).sum() + np.log(np.average(1 / (1 + ratio), weights=self._expected))
        for z in self._probes:
            # Simpson's rule for the integral of tr((P - t(P - A))⁻¹ (P - A)) from 0 to 1.
            gap = _gap(z, self._expected, *self._rows)
            for t, weight in (0.0, 1 / 6), (0.5, 4 / 6), (1.0, 1 / 6):
                total -= weight * (z * self._solve_effects(gap, t)).sum() / _PROBES
        return total

    def _variances_through_coefficients(self) -> Floats:
        """What the error of the coefficients adds to the variance of each effect."""
        return ((self.covariance() @ self._regression) * self._regression).sum(axis=0)

    @cached_property
    def _probes(self) -> Floats:
        return np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, self.q))

    def _remainder(self, z: Floats) -> Floats:
        """(A⁻¹ - P⁻¹) z, as A⁻¹ (P - A) P⁻¹ z, without the cancellation."""
        gap = _gap(_precondition(z, self._expected, self._ridge), self._expected, *self._rows)
        return self._solve_effects(gap)

    def _solve_effects(self, right: Floats, t: float = 1.0) -> Floats:
        if np.isinf(self._ridge[0]):
            return np.zeros(self.q)
        return _conjugate_gradients(right, t, self._expected, self._ridge, *self._rows)


class MixedInformation(IterativeInformation):
    """Solves without the matrix, but forms it for an exact trace, determinant or diagonal.

    A fit needs those once for each θ, and not for each Newton step.
    """

    def __init__(self, likelihood: PartialLikelihood) -> None:
        super().__init__(likelihood)
        self._likelihood = likelihood

    def effect_variances(self) -> Floats:
        from scipy.linalg import lapack

        inverse, _ = lapack.dtrtri(self._cholesky(), overwrite_c=True)
        return np.einsum("gh,gh->g", inverse, inverse) + self._variances_through_coefficients()

    def effect_trace(self) -> float:
        return self.effect_variances().sum()

    def effect_log_determinant(self) -> float:
        return np.log(self._cholesky().diagonal() ** 2 / self._ridge).sum()

    def _cholesky(self) -> Floats:
        """The upper factor of the effects' block; NaN if rounding has left it indefinite."""
        from scipy.linalg import lapack

        block = self._likelihood.effect_information()
        block.flat[:: self.q + 1] += self._ridge
        factor, failed = lapack.dpotrf(block.T, overwrite_a=True)
        return factor * np.nan if failed else factor


@_compiled
def _level(v: Floats, expected: Floats) -> float:
    """The mean of v, weighted by the expected events."""
    total = 0.0
    for g in range(len(v)):
        total += expected[g]
    return algebra.dot(v, expected) / total


@_compiled
def _precondition(v: Floats, expected: Floats, ridge: Floats) -> Floats:
    """P⁻¹ v, by Sherman and Morrison's formula."""
    out = np.empty(len(v))
    for g in range(len(v)):
        out[g] = expected[g] / (expected[g] + ridge[g])
    level = algebra.dot(out, v) / algebra.dot(out, ridge)
    for g in range(len(v)):
        out[g] = (v[g] + expected[g] * level) / (expected[g] + ridge[g])
    return out


@_compiled
def _gap(
    v: Floats,
    expected: Floats,
    cluster: Codes,
    bounds: Integers,
    tied: Integers,
    efron: float,
    work: Floats,
    extras: Extras | None,
) -> Floats:
    """(P - A) v, in which the ridge cancels. Overwrites the rows of ``work`` that `curve` does."""
    by_row, out = np.empty(len(cluster)), np.empty(len(v))
    for i in range(len(cluster)):
        by_row[i] = v[cluster[i]]
    kernels.curve(by_row, bounds, tied, efron, work, extras)
    level = _level(v, expected)
    for g in range(len(v)):
        out[g] = expected[g] * (v[g] - level)
    for i in range(len(cluster)):
        out[cluster[i]] -= work[kernels.CURVED, i]
    return out


@_compiled
def _conjugate_gradients(
    right: Floats,
    t: float,
    expected: Floats,
    ridge: Floats,
    cluster: Codes,
    bounds: Integers,
    tied: Integers,
    efron: float,
    work: Floats,
    extras: Extras | None,
) -> Floats:
    """Solve with P - t(P - A), which is A for t = 1, to ten digits; NaN if that fails."""
    q = len(right)
    solution, direction, residual = np.zeros(q), np.zeros(q), right.copy()
    first = last = 1.0
    for iteration in range(_MOST_STEPS):
        improvement = _precondition(residual, expected, ridge)
        size = algebra.dot(residual, improvement)
        first = first if iteration else size
        if size <= _CONVERGED * first:
            return solution
        if not size < np.inf:
            break
        for g in range(q):
            direction[g] = improvement[g] + size / last * direction[g]
        product = _gap(direction, expected, cluster, bounds, tied, efron, work, extras)
        level = _level(direction, expected)
        for g in range(q):
            centred = expected[g] * (direction[g] - level)
            product[g] = ridge[g] * direction[g] + centred - t * product[g]
        length = size / algebra.dot(direction, product)
        for g in range(q):
            solution[g] += length * direction[g]
            residual[g] -= length * product[g]
        last = size
    for g in range(q):
        solution[g] = np.nan
    return solution
