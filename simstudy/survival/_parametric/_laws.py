"""The frailty laws of the parametric fitter: their integrals, limits and reported parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from simstudy._arrays import Floats, Integers
from simstudy.survival._generalised_gamma import log_moment
from simstudy.survival._parametric import _integrals as integrals
from simstudy.survival._parametric._integrals import Integrals

_START = math.log(0.5)
_LOWEST, _HIGHEST = -12.0, 7.0
_LARGEST_Q = 5.0


@dataclass(frozen=True)
class Law:
    """A frailty law, in working parameters ``phi`` whose first is -inf for no frailty.

    ``describe(*phi)`` gives log E[Y] on the integral's own scale, the variance of Y/E[Y], and then
    the reported parameters, in the order of ``names``.
    """

    integrals: Callable[[Integers, Floats, Floats], Integrals]
    describe: Callable[..., tuple[float, ...]]
    names: tuple[str, ...]
    without_frailty: tuple[float, ...] = (0.0,)
    start: tuple[float, ...] = (_START,)
    lower: tuple[float, ...] = (_LOWEST,)
    upper: tuple[float, ...] = (_HIGHEST,)


def _expm1(x: float) -> float:
    return math.expm1(x) if x < 700 else math.inf


def _mean_one(log_theta: float) -> tuple[float, ...]:
    return 0.0, math.exp(log_theta), math.exp(log_theta)


def _birnbaum_saunders(log_alpha2: float) -> tuple[float, ...]:
    alpha2 = math.exp(log_alpha2)
    theta = alpha2 * (4 + 5 * alpha2) / (2 + alpha2) ** 2
    return math.log1p(alpha2 / 2), theta, theta


def _lognormal(log_sigma2: float) -> tuple[float, ...]:
    sigma2 = math.exp(log_sigma2)
    return sigma2 / 2, _expm1(sigma2), _expm1(sigma2)


def _generalised_gamma(log_sigma2: float, q: float) -> tuple[float, ...]:
    sigma = math.exp(log_sigma2 / 2)
    log_mean = log_moment(sigma, q)
    if log_mean == math.inf:
        return math.inf, math.inf, sigma, q
    return log_mean, _expm1(log_moment(2 * sigma, q) - 2 * log_mean), sigma, q


def _positive_stable(logit_dependence: float) -> tuple[float, ...]:
    # There is no mean to set to 1: the Laplace transform exp(-s^a) fixes the scale.
    return 0.0, math.inf, 1 / (1 + math.exp(logit_dependence))


LAWS = {
    "gamma": Law(integrals.gamma, _mean_one, ("theta",)),
    "inverse_gaussian": Law(integrals.inverse_gaussian, _mean_one, ("theta",)),
    "birnbaum_saunders": Law(integrals.birnbaum_saunders, _birnbaum_saunders, ("theta",)),
    "lognormal": Law(integrals.generalised_gamma, _lognormal, ("theta",)),
    "generalised_gamma": Law(
        integrals.generalised_gamma,
        _generalised_gamma,
        ("sigma", "q"),
        without_frailty=(0.0, math.nan),
        start=(_START, 0.0),
        lower=(_LOWEST, -_LARGEST_Q),
        upper=(_HIGHEST, _LARGEST_Q),
    ),
    "positive_stable": Law(
        integrals.positive_stable, _positive_stable, ("index",), without_frailty=(1.0,)
    ),
    "none": Law(integrals.none, lambda: (0.0, 0.0), (), (), (), (), ()),
}
