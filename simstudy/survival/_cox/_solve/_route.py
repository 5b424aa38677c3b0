"""The choice between the quick way to a Cox fit and the careful one."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from simstudy._arrays import Floats
from simstudy.survival._cox._likelihood import PartialLikelihood
from simstudy.survival._cox._solve import _joint
from simstudy.survival._cox._solve._newton import MOST_DENSE_CLUSTERS, Maximiser

_FEWEST_INFORMATIVE_CLUSTERS = 5  # with two or more events; fewer earn a warning about θ

# Measured where the two routes take equally long: about 150 clusters of 5, or 220 of 50.
_COST_OF_A_ROW = 80  # for each covariate, in units of clusters³
_FIXED_COST_IN_ROWS, _FIXED_COST_IN_COVARIATES = 5000, 6

# A sample that starts a fit has this many events for each cluster, and is a small part of the data.
_SAMPLED_EVENTS, _FEWEST_PARAMETERS = 1250, 10
_SHORTEST_STRIDE = 8

# Up to this many rows × (covariates + 1), a careful fit takes a small part of a second.
_SMALL = 200_000
_few_fits = ContextVar("few_fits", default=False)


class Maximum(NamedTuple):
    """Estimates for the standardised covariates."""

    parameters: Floats
    covariance: Floats
    iterations: int
    theta: float
    loglik: float
    integrated_loglik: float
    converged: bool = True
    unidentified: Iterable[int] = ()
    separated: Iterable[int] = ()


@contextmanager
def few_fits() -> Iterator[None]:
    """Fit small data the careful way: a few such fits do not repay compiling the quick one."""
    token = _few_fits.set(True)
    try:
        yield
    finally:
        _few_fits.reset(token)


def maximise(
    likelihood: PartialLikelihood, frailty: str, estimated: bool, theta: float, start: Floats
) -> Maximum:
    """Go from ``start`` and ``theta`` to the maximum, and leave ``likelihood`` there."""
    problem = likelihood, frailty, estimated, theta, start
    if likelihood.q > MOST_DENSE_CLUSTERS:
        return _carefully(*problem)
    rows, p = len(likelihood.event), likelihood.p
    # A weak θ may have two peaks, and the two ways start their searches on different sides.
    either = not (estimated and few_informative(likelihood))
    if either and _few_fits.get() and rows * (p + 1) <= _SMALL:
        return _carefully(*problem)
    # With many clusters, to factorise at every step costs more than conjugate gradients.
    passes = (rows + _FIXED_COST_IN_ROWS) * (p + _FIXED_COST_IN_COVARIATES)
    if either and likelihood.q**3 > _COST_OF_A_ROW * passes:
        found = _carefully(likelihood, frailty, estimated, theta, start.copy(), iterative=True)
        if found.converged:
            return found
    return _from_a_sample(*problem) or _quickly(*problem) or _carefully(*problem)


def few_informative(likelihood: PartialLikelihood) -> bool:
    """Events that share a cluster are what tells a frailty from non-proportional hazards."""
    return likelihood.informative < _FEWEST_INFORMATIVE_CLUSTERS


def _quickly(
    likelihood: PartialLikelihood, frailty: str, estimated: bool, theta: float, start: Floats
) -> Maximum | None:
    parameters, covariance = start.copy(), np.empty((likelihood.p, likelihood.p))
    model = likelihood.events_by_cluster, frailty == "gamma", estimated, theta
    outcome = _joint.maximise(*likelihood.arrays, *model, parameters, covariance)
    found = Maximum(parameters, covariance, *outcome)
    return found if found.iterations else None


def _from_a_sample(
    likelihood: PartialLikelihood, frailty: str, estimated: bool, theta: float, start: Floats
) -> Maximum | None:
    """For large data, a fit to every so many rows takes the place of the first two steps."""
    stride = int(likelihood.events) // (_SAMPLED_EVENTS * max(likelihood.q, _FEWEST_PARAMETERS))
    if stride < _SHORTEST_STRIDE or start.any() or likelihood.has_extras:
        return None
    parameters, covariance = start.copy(), np.empty((likelihood.p, likelihood.p))
    model = frailty == "gamma", estimated, theta
    steps, theta, *_ = _joint.maximise(*likelihood.sample(stride), *model, parameters, covariance)
    return _quickly(likelihood, frailty, estimated, theta, parameters) if steps else None


def second_peak(likelihood: PartialLikelihood, frailty: str, found: Maximum) -> Maximum | None:
    """With little information, θ = 0 can be a local maximum below another: look from θ = 1."""
    other = _quickly(likelihood, frailty, False, 1.0, found.parameters)
    other = other and _quickly(likelihood, frailty, True, 1.0, other.parameters)
    higher = other and other.theta > 0 and other.integrated_loglik > found.integrated_loglik
    return other if higher else None


@np.errstate(all="ignore")  # a trial step may overflow; it is then halved
def _carefully(
    likelihood: PartialLikelihood,
    frailty: str,
    estimated: bool,
    theta: float,
    start: Floats,
    *,
    iterative: bool = False,
) -> Maximum:
    found = Maximiser(likelihood, frailty, start, theta, iterative=iterative)
    converged = found.with_estimated_variance() if estimated else found.at_fixed_variance()
    return Maximum(
        found.parameters,
        found.information.covariance(),
        found.iterations,
        found.theta,
        likelihood.value,
        float(found.integrated_loglik()),
        converged and not found.separated,
        found.unidentified,
        sorted(found.separated),
    )
