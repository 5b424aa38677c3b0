"""What the Cox and parametric fits both offer for judging a fit: warnings and residuals."""

import numpy as np

from simstudy._arrays import Flags, Floats


def convergence_warnings(separated: tuple[str, ...], converged: bool) -> list[str]:
    """A sentence for each covariate in ``separated``, and one more unless ``converged``."""
    found = [
        f"The coefficient of {name!r} may be infinite: the likelihood keeps rising as it grows."
        for name in separated
    ]
    return found if converged else [*found, "The fit did not converge."]


def deviance_residuals(event: Flags, expected: Floats) -> Floats:
    """sign(M) √(-2 [M + δ log(δ - M)]), where M = δ - expected."""
    martingale = event - expected
    half = -martingale - np.log(np.where(event, expected, 1.0))
    return np.sign(martingale) * np.sqrt(2 * np.maximum(half, 0.0))
