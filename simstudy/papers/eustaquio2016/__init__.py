"""A bootstrap test for clustering in an isotonic model of the log hazard.

Eustaquio (2016), The Philippine Statistician 65(2). The model and the tests themselves are
`simstudy.survival.fit_isotonic` and `simstudy.survival.clustering_test`.
"""

from ._study import analyse, generate, locate, subject_means

__all__ = ["analyse", "generate", "locate", "subject_means"]
