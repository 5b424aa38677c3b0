"""NPI reproducibility of two rank tests: Coolen and Alqifari (2018), REVSTAT 16(2)."""

from ._reproducibility import Reproducibility, precedence_test, quantile_test
from ._study import precedence_bounds, quantile_bounds, sample_with_count, samples_in_order

__all__ = [
    "Reproducibility",
    "precedence_bounds",
    "precedence_test",
    "quantile_bounds",
    "quantile_test",
    "sample_with_count",
    "samples_in_order",
]
