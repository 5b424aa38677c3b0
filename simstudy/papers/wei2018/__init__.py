"""Multiple imputation with focused clustering: Wei and Reiter (2018), REVSTAT 16(2)."""

from ._impute import impute
from ._information import extend_focus, relative_mutual_information
from ._study import imputation_errors, incomplete_sample, locate, metric1_tests, metric2_box

__all__ = [
    "extend_focus",
    "imputation_errors",
    "impute",
    "incomplete_sample",
    "locate",
    "metric1_tests",
    "metric2_box",
    "relative_mutual_information",
]
