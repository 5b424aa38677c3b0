"""How much a coefficient varies among ordinary clusters, and what that does to a test of one.

Cluster j has an estimate y[j] with sampling variance v[j], of a coefficient that is drawn from
N(μ, τ²). Coefficients are log hazard ratios per standard deviation, so τ has no unit.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from simstudy._arrays import Flags, Floats

_SPREADS = np.append(0.0, np.geomspace(0.01, 3.0, 48))
_LARGE_SHARE, _LARGE_SPREAD = 0.02, 0.3  # the wide part of a prior, and its mean
# While τ is estimated, this share of the clusters may be outliers, whose coefficients have the
# variance _OUTLIER_FACTOR·τ² + _OUTLIER_VARIANCE.
_OUTLIER_SHARE, _OUTLIER_FACTOR, _OUTLIER_VARIANCE = 0.1, 9.0, 0.64


class Estimates(NamedTuple):
    """One entry per cluster. A cluster that says nothing has the variance ∞ and the estimate 0."""

    y: Floats
    v: Floats


def prior(none: float, scale: float) -> Floats:
    """Weights of `_SPREADS`: `none` at 0, and the rest half-normal with this `scale`.

    A small part of the rest is exponential and wider, so that the data can show any spread.
    """
    narrow = math.sqrt(2 / math.pi) / scale * np.exp(-((_SPREADS / scale) ** 2) / 2)
    wide = np.exp(-_SPREADS / _LARGE_SPREAD) / _LARGE_SPREAD
    weights = ((1 - _LARGE_SHARE) * narrow + _LARGE_SHARE * wide) * _SPREADS  # times the step
    weights *= (1 - none) / weights.sum()
    weights[0] = none
    return weights


def widened(everyone: Estimates, contrast: Estimates, weights: Floats) -> Estimates:
    """Allow for the spread that the other clusters show, in each cluster's `contrast`.

    A contrast sets a cluster against the others' common coefficient, as if τ were 0. Its p-value
    is averaged over the posterior of τ, given the others' estimates and the prior `weights`. The
    result is the contrast with the others' mean μ, and the variance that gives it that p-value.
    """
    known = np.isfinite(everyone.v) & np.isfinite(contrast.v)
    if np.count_nonzero(known) < 3:
        return contrast
    own = Estimates(contrast.y[known], contrast.v[known])
    distance, tail = _predict(Estimates(everyone.y[known], everyone.v[known]), own, weights)
    result = Estimates(contrast.y.copy(), contrast.v.copy())
    result.y[known] = distance
    z = special.ndtri(np.clip(tail, 1e-300, 0.5 - 1e-9))
    result.v[known] = np.maximum((distance / z) ** 2, own.v)
    return result


def estimate_spread(estimates: Estimates, among: Flags) -> tuple[float, float]:
    """The REML estimate of τ `among` some clusters, and the likelihood ratio test of τ = 0."""
    known = among & np.isfinite(estimates.v)
    y, v = estimates.y[known], estimates.v[known]
    if len(y) < 2:
        return math.nan, math.nan

    def deviance(spread: float) -> float:
        weight = 1 / (v + spread**2)
        residual = y - weight @ y / weight.sum()
        return weight @ residual**2 - np.log(weight).sum() + math.log(weight.sum())

    best = int(np.argmin([deviance(spread) for spread in _SPREADS]))
    if best == 0:
        return 0.0, 1.0
    highest = _SPREADS[best + 1] if best + 1 < len(_SPREADS) else max(np.ptp(y), _SPREADS[-1])
    found = optimize.minimize_scalar(deviance, bounds=(_SPREADS[best - 1], highest))
    # τ = 0 is on the boundary, which halves the p-value.
    return found.x, special.chdtrc(1, max(deviance(0.0) - found.fun, 0.0)) / 2


def _predict(everyone: Estimates, contrast: Estimates, weights: Floats) -> tuple[Floats, Floats]:
    """Each cluster's distance from the others' mean, and its one-sided predictive p-value.

    For each τ, μ is found by two reweightings from the weighted median. Each of the others may
    itself be an outlier, with a far wider law, so that a second outlier neither drags the mean nor
    passes for a spread. The matrices have a row for each τ and a column for each cluster.
    """
    y, v = everyone
    order = np.argsort(y)
    below = np.cumsum(v[order] ** -0.5)
    centre = y[order[np.searchsorted(below, below[-1] / 2)]]

    spread = _SPREADS[:, None] ** 2
    narrow, wide = 1 / (v + spread), 1 / (v + (_OUTLIER_FACTOR * spread + _OUTLIER_VARIANCE))
    odds_at_centre = np.sqrt(narrow / wide) * ((1 - _OUTLIER_SHARE) / _OUTLIER_SHARE)
    for _ in range(2):
        half_square = (y - centre) ** 2 / 2
        odds = odds_at_centre * np.exp(half_square * (wide - narrow))  # of being ordinary
        weight = (odds * narrow + wide) / (odds + 1)
        precision, moment = weight.sum(axis=1, keepdims=True), weight @ y[:, None]
        centre = moment / precision
    loglik = np.log((odds + 1) * np.sqrt(wide)) - half_square * wide

    error = 1 / (precision - weight)  # the variance of the others' μ
    posterior = (np.log(weights) + loglik.sum(axis=1))[:, None] - loglik
    posterior = np.exp(posterior - posterior.max(axis=0)) * np.sqrt(error)  # μ is integrated out
    posterior /= posterior.sum(axis=0)
    mean = (posterior * (moment - weight * y) * error).sum(axis=0)

    # The contrast holds the common coefficient and its error. Put those of μ in their place.
    common_error = 1 / ((1 / v).sum() - 1 / v)
    distance = contrast.y + ((y / v).sum() - y / v) * common_error - mean
    variance = contrast.v + spread + np.maximum(error - common_error, 0.0)
    return distance, (posterior * special.ndtr(-abs(distance) / np.sqrt(variance))).sum(axis=0)
