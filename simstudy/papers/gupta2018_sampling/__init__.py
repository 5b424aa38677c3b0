"""Systematic sampling with multiple random starts: Gupta, Khan and Shabbir (2018), REVSTAT 16."""

from ._design import Estimates, SystematicDesign
from ._study import (
    design_variances,
    exact_efficiency,
    linear_trend,
    locate_exact,
    random_population,
    ratio_of_averages,
)

__all__ = [
    "Estimates",
    "SystematicDesign",
    "design_variances",
    "exact_efficiency",
    "linear_trend",
    "locate_exact",
    "random_population",
    "ratio_of_averages",
]
