"""The moments of the generalised gamma law, which both its sampler and its fitter need.

The frailty is exp(σW), up to a factor. W = log(G/k)/q, where G is gamma with shape k = 1/q², and
W tends to a standard normal as q goes to 0.
"""

import math

_STIRLING_BELOW = 0.01  # for the reciprocals of both gamma functions' arguments
_TAYLOR_BELOW = 1e-3  # for |sq|, where (1 + sq) log(1 + sq) - sq cancels


def log_moment(s: float, q: float) -> float:
    """log E[exp(sW)] = log Γ(k + s/q) - log Γ(k) - (s/q) log k; infinite if sq ≤ -1."""
    x = s * q
    if x <= -1:
        return math.inf
    if q * q < _STIRLING_BELOW * min(1, 1 + x):
        # Stirling's series, in which the large terms have been cancelled.
        if abs(x) < _TAYLOR_BELOW:
            leading = 1 / 2 - x / 6 + x**2 / 12 - x**3 / 20
        else:
            leading = ((1 + x) * math.log1p(x) - x) / x**2
        remainder = q**2 / 12 * (1 / (1 + x) - 1) - q**6 / 360 * ((1 + x) ** -3 - 1)
        return s * s * leading - math.log1p(x) / 2 + remainder
    k = 1 / q**2
    return math.lgamma(k * (1 + x)) - math.lgamma(k) - k * x * math.log(k)
