"""The quick way to a Cox fit: one compiled loop that moves θ along with every Newton step.

It gives up at the first sign of trouble, which leaves the data to `_newton`.
"""

import math

import numpy as np

from simstudy._arrays import Codes, Flags, Floats, Integers
from simstudy._jit import kernel
from simstudy.survival import _linear_algebra as algebra
from simstudy.survival._cox import _kernels as kernels
from simstudy.survival._cox import _pairs as pairs
from simstudy.survival._cox._extras import Extras
from simstudy.survival._cox._solve import _gamma as gamma_step
from simstudy.survival._cox._solve import _penalty as penalty
from simstudy.survival._cox._solve import _reml as reml
from simstudy.survival._cox._solve import _rough as stand_in

_CALLS = [kernels, *kernels.CALLS, pairs, gamma_step, penalty, reml, stand_in]
_inner = kernel(calls=_CALLS, inner=True)

LONGEST_STEP = 5.0  # in an effect, or in the coefficient of a standardised covariate
LEAST_INFORMATION = 1e-10  # per event, for a standardised covariate to be identified
ROUNDING = 1e-12  # a relative fall of the penalised likelihood that is put down to rounding

_MOST_STEPS = 100
_MOST_HALVINGS = 5
_ROUGH_STEPS = 2  # from a start at 0, these use `as_one_run`
_FEWEST_ROWS, _FEWEST_CLUSTERS = 8000, 17  # for `by_runs` to save time in the step after those
_NEARLY_THERE = 0.002  # after a step this short, the next is expected to be the last
_LONGEST_BENT = 0.3  # a longer step is not corrected by `_bend`
_SHRINKAGE = 0.02  # a typical step, over the square of the one before it
# The last step's length, over √events. The covariance comes from before that step, which so
# changes a standard error by about this much.
_STEP_TOLERANCE = 1e-8
# θ has settled when its last change and its remaining error are these shares of its scale. The
# scale is θ plus a share of 1/(events per cluster), so that it does not vanish with θ.
_THETA_CHANGE = 1e-6
_THETA_ERROR = 1e-9
_THETA_CHANGE_AFTER_REUSE = 1e-5
_THETA_SCALE_AT_ZERO = 0.01


@kernel(calls=_CALLS)
def maximise(
    x: Floats,
    cluster: Codes,
    event: Flags,
    bounds: Integers,
    tied: Integers,
    efron: float,
    work: Floats,
    extras: Extras | None,
    events_by_cluster: Floats,
    gamma: bool,
    estimate: bool,
    theta: float,
    parameters: Floats,
    covariance: Floats,
) -> tuple[int, float, float, float]:
    """Move ``parameters`` to the maximum, and fill in the coefficients' ``covariance``.

    Parameters
    ----------
    x, cluster, event, bounds, tied, efron, extras
        The sorted rows, as described at the top of `_kernels`.
    work : (WORK_ROWS, n)
        Overwritten. After a success it is as `evaluate` leaves it at the maximum.
    events_by_cluster : (q,)
        The weighted number of events in each cluster. For a model without effects, only its
        sum counts.
    gamma
        Whether the frailty is gamma, or else Gaussian.
    estimate, theta
        Whether to estimate the frailty variance, and its starting or fixed value.
    parameters : (p + q,)
        The coefficients and then the effects: the start, overwritten by the estimates. On giving
        up it is left wherever it had got to.
    covariance : (p, p)
        Overwritten, after a success, by the coefficients' block of the inverse of the penalised
        information.

    Returns
    -------
    steps, theta, loglik, integrated_loglik
        The number of Newton steps, θ, and the log partial likelihood without and with the effects
        integrated out. On giving up, ``steps`` is 0 and the rest mean nothing.
    """
    p, size = len(x), len(parameters)
    effects = parameters[p:]
    events = 0.0
    for d in events_by_cluster:
        events += d
    derivatives, ridge = np.empty((1 + size, size)), np.zeros(size)
    gradient, information = derivatives[0], derivatives[1:]
    rows_with_events = 0
    for i in range(len(event)):
        rows_with_events += event[i]
    tolerance = _STEP_TOLERANCE * math.sqrt(rows_with_events)
    cold = True
    for value in parameters:
        cold &= value == 0.0
    step = np.zeros(size)
    before = -np.inf  # the penalised likelihood before the last step
    length = change = 1.0  # the last step's largest entry, and the last change in θ
    rough, settled = cold and size > p, False
    by_runs = size - p >= _FEWEST_CLUSTERS and len(event) >= _FEWEST_ROWS
    by_runs &= len(bounds) == 2 and extras is None
    reuse = reused = False  # whether this step, and the last, reuse an earlier information

    for iteration in range(_MOST_STEPS):
        finished = settled and length < tolerance
        wanted = derivatives[: 0 if finished else 1 if reuse else 1 + p]
        # Halve the last step until it has raised the penalised likelihood.
        for halvings in range(_MOST_HALVINGS + 1):
            loglik, _ = kernels.evaluate(
                parameters, x, cluster, event, bounds, tied, efron, work, extras, wanted
            )
            penalised = loglik - penalty.value(effects, theta, gamma)
            if penalised > before - ROUNDING * (1.0 + abs(before)):
                break
            if halvings == _MOST_HALVINGS:
                return 0, theta, 0.0, 0.0
            for k in range(size):
                step[k] *= 0.5
                parameters[k] -= step[k]
        if finished:
            break

        # While θ is 0 the effects stay put, and their information serves only to confirm that θ.
        rough &= iteration < _ROUGH_STEPS or (theta == 0.0 and length > _NEARLY_THERE)
        by_runs &= length > _NEARLY_THERE
        fresh = not (rough or reuse)
        if rough:
            stand_in.as_one_run(gradient, events_by_cluster, events, information)
        elif by_runs:
            stand_in.by_runs(cluster, work, size - p, information)
        elif fresh and size > p:
            pairs.cluster_information(
                cluster, bounds, tied, efron, work, extras, size - p, information
            )

        # Move θ to where this quadratic approximation of the likelihood would put it.
        last_theta, last_change = theta, change
        if estimate and gamma:
            theta = gamma_step.variance(information, gradient, parameters, events_by_cluster, theta)
        elif estimate:
            theta = reml.variance(information, gradient, effects, theta, rough)
        # θ converges linearly, so its remaining error is about change² / last change.
        change = abs(theta - last_theta)
        scale = theta + _THETA_SCALE_AT_ZERO * (size - p) / events
        settled = change <= _THETA_CHANGE * scale
        settled &= change * change <= _THETA_ERROR * scale * last_change
        # After a reuse, the change is mostly that step's own error, which is now gone.
        settled |= reused and change <= _THETA_CHANGE_AFTER_REUSE * scale
        settled &= fresh and not by_runs
        by_runs &= rough

        # Take Newton's step at the new θ.
        before = loglik - penalty.value(effects, theta, gamma)
        if theta == 0.0 and last_theta > 0.0:
            _drop_effects(information, gradient, parameters, p)
            before, settled = -np.inf, False
        penalty.apply(parameters, p, theta, gamma, gradient, ridge)
        factor = algebra.factorise(
            information, ridge, size, LEAST_INFORMATION * events, algebra.HOLD
        )
        step = algebra.solve(factor, gradient)
        length = 0.0
        for k in range(size):
            if factor[k, k] == 0.0 and ridge[k] < np.inf:  # unidentified, or running to infinity
                return 0, theta, 0.0, 0.0
            length = max(length, abs(step[k]))
        if fresh and theta > 0.0 and _NEARLY_THERE < length < _LONGEST_BENT:
            _bend(step, information, factor, ridge, p, gamma)
        for k in range(size):
            step[k] /= max(1.0, length / LONGEST_STEP)
            parameters[k] += step[k]

        # The next step may reuse this information if it cannot be the last, yet would come within
        # the tolerance. A Gaussian θ depends on the information, as far as it shrinks the effects.
        lag = (1.0 + theta * events / (size - p)) ** -2 if estimate and not gamma else 0.0
        following = _SHRINKAGE * length * length
        error = following * length + _SHRINKAGE * length * lag
        reused, reuse = reuse, fresh and error < tolerance < following
    else:
        return 0, theta, 0.0, 0.0
    if estimate and not theta < penalty.LARGEST_VARIANCE:
        return 0, theta, 0.0, 0.0

    block = algebra.inverse_block(factor, p)
    for j in range(p):
        for k in range(p):
            covariance[j, k] = block[j, k]
    if theta and gamma:
        penalised += penalty.gamma_term(events_by_cluster, theta)
    elif theta:
        penalised -= 0.5 * reml.log_determinant(factor, ridge, block)
    return iteration, theta, loglik, penalised


@_inner
def _bend(
    step: Floats, information: Floats, factor: Floats, ridge: Floats, p: int, gamma: bool
) -> None:
    """Correct Newton's step, in place, for the main part of the third derivative.

    Newton's method takes a cluster's risk to grow by 1 + s, where it grows by exp(s). Here s is the
    step in its effect, less the mean step. The gamma penalty is an exponential too.
    """
    size = len(step)
    mean = total = 0.0
    for k in range(p, size):
        mean += information[k, k] * step[k]
        total += information[k, k]
    if not total > 0.0:  # strata absorb the clusters
        return
    missed, right = np.zeros(size), np.empty(size)
    for k in range(p, size):
        missed[k] = 0.5 * (step[k] - mean / total) ** 2
    for k in range(size):
        right[k] = algebra.dot(information[k], missed)
        if gamma and k >= p:
            right[k] += 0.5 * ridge[k] * step[k] ** 2
    correction = algebra.solve(factor, right)
    for k in range(size):
        step[k] -= correction[k]


@_inner
def _drop_effects(information: Floats, gradient: Floats, parameters: Floats, p: int) -> None:
    """Set the effects to 0, and let the coefficients' ``gradient`` follow, to first order."""
    for k in range(p, len(parameters)):
        for j in range(p):
            gradient[j] += information[j, k] * parameters[k]
        parameters[k] = 0.0
