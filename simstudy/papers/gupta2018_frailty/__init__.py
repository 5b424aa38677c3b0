"""Association in the bivariate correlated frailty model: simulation against theory.

Gupta (2018), REVSTAT 16(2), has formulas but no simulation, so this study is our own. The models
themselves are in `simstudy.survival.correlated`.
"""

from ._scores import local_association, rmse, survivor_association
from ._study import concordance, empirical, generate, survivor_moments, true_values

__all__ = [
    "concordance",
    "empirical",
    "generate",
    "local_association",
    "rmse",
    "survivor_association",
    "survivor_moments",
    "true_values",
]
