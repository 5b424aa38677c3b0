"""The root of a function of one number."""

from collections.abc import Callable


def between(function: Callable[[float], float], one: float, other: float, within: float) -> float:
    """Brent's method, for a function that has opposite signs at the two ends."""
    from scipy.optimize import brentq

    # SciPy puts its first argument in a cycle of references. Were that `function`, the arrays that
    # it holds would pile up, fit after fit, until Python next looked for such cycles.
    return brentq(lambda at, given: given(at), one, other, args=(function,), xtol=within)
