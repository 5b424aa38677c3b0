"""Solving with the penalised information A = H + diag(ridge), as a dense matrix."""

from simstudy._arrays import Floats
from simstudy.survival import _linear_algebra as algebra
from simstudy.survival._cox._likelihood import PartialLikelihood
from simstudy.survival._cox._solve import _reml as reml


class DenseInformation:
    """Forms and factorises the matrix: O(rows × clusters + clusters³)."""

    def __init__(self, likelihood: PartialLikelihood) -> None:
        self.p = likelihood.p
        self.matrix = likelihood.information()

    def penalise(self, ridge: Floats) -> None:
        self._ridge = ridge
        self._factor = algebra.factorise(self.matrix, ridge, len(ridge), 0.0, algebra.HOLD)

    def newton_step(self, gradient: Floats, tolerance: float) -> Floats:
        """A⁻¹ gradient, exactly, whatever the ``tolerance`` for the decrement."""
        return algebra.solve(self._factor, gradient)

    def covariance(self) -> Floats:
        """The coefficients' block of A⁻¹."""
        return algebra.inverse_block(self._factor, self.p)

    def effect_variances(self) -> Floats:
        """The diagonal of the effects' block of A⁻¹."""
        return algebra.inverse_block(self._factor, len(self._factor)).diagonal()[self.p :]

    def effect_trace(self, rough: bool) -> float:
        """The trace of the effects' block of A⁻¹, even where a ``rough`` one would do."""
        return self.effect_variances().sum()

    def effect_log_determinant(self) -> float:
        """log det of the effects' block of A, less that of their ridge."""
        return reml.log_determinant(self._factor, self._ridge, self.covariance())
