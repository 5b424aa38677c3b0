"""The quick way to a Cox fit: one compiled loop that moves θ along with every Newton step.

It gives up at the first sign of trouble, which leaves the data to `_newton`.
"""

import math

import numpy as np

from simstudy._arrays import Codes, Flags, Floats, Integers
from simstudy._jit import kernel
from simstudy.survival._cox import _algebra as algebra
from simstudy.survival._cox import _kernels as kernels
from simstudy.survival._cox import _lanes
from simstudy.survival._cox import _penalty as penalty

_CALLS = [algebra, kernels, _lanes, penalty]
_inner = kernel(calls=_CALLS, no_cpython_wrapper=True, no_cfunc_wrapper=True)

LONGEST_STEP = 5.0  # in an effect, or in the coefficient of a standardised covariate
LEAST_INFORMATION = 1e-10  # per event, for a standardised covariate to be identified


@kernel(calls=_CALLS, no_cfunc_wrapper=True)
def maximise(
    x: Floats,
    cluster: Codes,
    event: Flags,
    bounds: Integers,
    tied: Integers,
    efron: float,
    work: Floats,
    events_by_cluster: Floats,
    gamma: bool,
    estimate: bool,
    theta: float,
    parameters: Floats,
    covariance: Floats,
) -> tuple[int, float, float, float]:
    """Move ``parameters`` to the maximum, and fill in the coefficients' ``covariance``.

    Returns the number of steps (0 on giving up), θ, and the partial and integrated likelihoods.
    """
    p, size = len(x), len(parameters)
    effects = parameters[p:]
    gradient, ridge, information = np.empty(size), np.zeros(size), np.empty((size, size))
    events = 0.0
    for d in events_by_cluster:
        events += d
    # The covariance comes from before the last step, which so changes an error by about 1e-8.
    tolerance = 1e-8 * math.sqrt(events)
    cold = True
    for value in parameters:
        cold &= value == 0.0
    step = np.zeros(size)
    before = -np.inf
    length = change = 1.0
    settled, rough_steps = False, 2 if cold and size > p else 0

    for iteration in range(100):
        # Halve the last step until it has raised the penalised likelihood.
        for halvings in range(6):
            loglik = kernels.evaluate(
                parameters, x, cluster, event, bounds, tied, efron, work, gradient
            )[0]
            penalised = loglik - penalty.value(effects, theta, gamma)
            if penalised > before - 1e-12 * (1.0 + abs(before)):
                break
            if halvings == 5:
                return 0, theta, 0.0, 0.0
            for k in range(size):
                step[k] *= 0.5
                parameters[k] -= step[k]
        if settled and length < tolerance:
            break

        kernels.covariate_information(x, cluster, bounds, tied, efron, work, information)
        if iteration < rough_steps:
            _rough_cluster_information(gradient, events_by_cluster, events, information)
        elif size > p:
            kernels.cluster_information(cluster, bounds, tied, efron, work, size - p, information)

        last_theta, last_change = theta, change
        if estimate and gamma:
            theta = _gamma_variance(information, gradient, parameters, events_by_cluster, theta)
        elif estimate:
            theta = algebra.reml_variance(information, gradient, effects, theta)
        # θ converges linearly, so its remaining error is about change² / last change.
        change = abs(theta - last_theta)
        allowed = theta + 0.01 * (size - p) / events
        settled = change <= 1e-6 * allowed and change * change <= 1e-9 * allowed * last_change
        settled &= iteration >= rough_steps
        if theta == 0.0 and last_theta > 0.0:  # go on from the plain model
            for k in range(size):
                step[k] = 0.0
                parameters[k] *= k < p
            before, settled = -np.inf, False
            continue

        before = loglik - penalty.value(effects, theta, gamma)
        penalty.apply(parameters, p, theta, gamma, gradient, ridge)
        factor = algebra.factorise(information, ridge, size, LEAST_INFORMATION * events)
        step = algebra.solve(factor, gradient)
        length = 0.0
        for k in range(size):
            if factor[k, k] == 0.0 and ridge[k] < np.inf:
                return 0, theta, 0.0, 0.0
            length = max(length, abs(step[k]))
        for k in range(size):
            step[k] /= max(1.0, length / LONGEST_STEP)
            parameters[k] += step[k]
    else:
        return 0, theta, 0.0, 0.0
    if estimate and not theta < algebra.LARGEST_VARIANCE:
        return 0, theta, 0.0, 0.0

    block = algebra.inverse_block(factor, p)
    for j in range(p):
        for k in range(p):
            covariance[j, k] = block[j, k]
    if theta and gamma:
        penalised += penalty.gamma_term(events_by_cluster, theta)
    elif theta:
        penalised -= 0.5 * algebra.log_determinant(factor, ridge, block)
    return iteration, theta, loglik, penalised


@_inner
def _rough_cluster_information(
    gradient: Floats, events_by_cluster: Floats, events: float, information: Floats
) -> None:
    """diag(e) - e e'/Σe, as if each cluster kept its share of the risk: good for a first step."""
    q = len(events_by_cluster)
    p = len(gradient) - q
    for g in range(q):
        expected = events_by_cluster[g] - gradient[p + g]
        for h in range(q):
            share = (events_by_cluster[h] - gradient[p + h]) / events
            information[p + g, p + h] = expected * ((g == h) - share)
        for j in range(p):
            information[p + g, j] = information[j, p + g]


@_inner
def _gamma_variance(
    information: Floats, gradient: Floats, parameters: Floats, events: Floats, theta: float
) -> float:
    """One Newton step for the gamma θ, allowing for the effects' own next step."""
    size, q = len(parameters), len(events)
    p = size - q
    mean = excess = squares = 0.0
    for g in range(q):
        mean += events[g] / q
        excess += gradient[p + g] ** 2 - events[g]
        squares += (events[g] - gradient[p + g]) ** 2
    if theta == 0.0:
        return min(max(excess / squares, 0.0), 2.0)

    right, ridge = gradient.copy(), np.zeros(size)
    penalty.apply(parameters, p, theta, np.bool_(True), right, ridge)
    factor = algebra.factorise(information, ridge, size, 0.0)
    moved = algebra.solve(factor, right)
    for k in range(size):
        moved[k] = parameters[k] + min(moved[k], 1.0)
        right[k] = math.expm1(moved[k]) if k >= p else 0.0
    score, slope = penalty.gamma_score(moved[p:], events, theta)
    response = algebra.solve(factor, right)
    for k in range(size):
        slope += right[k] * response[k] * ((1.0 + theta * mean) / theta**2) ** 2

    proposal = theta - score / slope if slope < 0.0 else theta * (4.0 if score > 0.0 else 0.25)
    if proposal <= 0.0 and theta * mean < 0.05:
        return 0.0
    return min(max(proposal, 0.1 * theta), 10.0 * theta, algebra.LARGEST_VARIANCE)
