"""Birnbaum-Saunders and other shared frailty models: Balakrishnan and Liu (2018), REVSTAT 16(2).

The fitter is `simstudy.survival.fit_parametric`; this package holds the paper's data and studies.
"""

from ._angina import analyse, angina, locate
from ._simulation import estimate, selection_rate

__all__ = ["analyse", "angina", "estimate", "locate", "selection_rate"]
