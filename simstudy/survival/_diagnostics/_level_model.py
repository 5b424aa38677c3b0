"""The compiled model of the clusters' levels, and its fit by REML. It trusts its input.

Cluster j has a Poisson number of events with the mean exposure[j]·exp(design[j]·coef + b[j]), where
the effect b[j] follows the frailty law with variance θ. With q clusters and m coefficients, a
``model`` is the tuple of:

deaths, exposure : (q,)
    Each cluster's events, and those that the Cox fit would expect if its effect were 0.
design : (q, m)
    1, and then the cluster's means of the covariates and of any strata's indicators.
prior_score, prior_information : (m,) and (m, m)
    What the rows within clusters say of ``coef``: the slope and the curvature, at 0, of a quadratic
    that is added to the log-likelihood.
gamma
    Whether the frailty is gamma, or else Gaussian.

A fit uses the clusters where ``keep`` (q,) is true. It is the tuple of:

coef, covariance : (m,) and (m, m)
    The coefficients, and the inverse of their information with the effects profiled out.
theta, precision
    θ, and 2/Var(θ).
freedom
    The residual degrees of freedom. This and ``precision`` are 0 if nothing is left to estimate θ.
"""

import math
from functools import partial

import numpy as np

from simstudy._arrays import Flags, Floats
from simstudy._jit import kernel
from simstudy.survival import _fastmath
from simstudy.survival import _linear_algebra as algebra

LevelModel = tuple[Floats, Floats, Floats, Floats, Floats, bool]
LevelFit = tuple[Floats, Floats, float, float, float]

# Below this θ, a gamma effect's part of the score for θ is replaced by its limit, as it is 0/0.
GAMMA_LIMIT_BELOW = 1e-6

# Precision of a prior that is flat in effect, on standardised columns. It keeps a direction that
# the data leave open finite, and gives it a variance so large that nothing is flagged along it.
_RIDGE = 1e-8
_LEAST_PIVOT = _RIDGE / 2  # only rounding brings a pivot below the ridge

_MOST_STEPS = 300  # of the coefficients, over all the values of θ
_COEF_CONVERGED = 1e-5  # the squared length of their step, in standard errors
_THETA_CONVERGED = 1e-3  # the score for θ, over √precision
_NARROW_BRACKET = 1e-6  # its width, as a share of its upper end
_LEAST_FREEDOM = 0.5
_MOST_GROWTH = 4  # in one step, θ rises to at most this many times itself, plus 1
_TINY = 1e-300  # keeps log(1 + r)/r at 1 for a step of 0

_MOST_EFFECT_STEPS = 100
_EFFECT_CONVERGED = 1e-4  # the last step, which leaves an error of about its square

_compiled = partial(kernel, fastmath=_fastmath.REGROUP, calls=[_fastmath, algebra])
_inner = _compiled(inner=True, allocates=False)


@_compiled
def fit_levels(model: LevelModel, keep: Flags, start: Floats, theta: float) -> LevelFit:
    """Fit the model from the coefficients ``start`` and from ``theta``. No argument is changed.

    Newton's steps settle the coefficients; θ then takes one step towards the root of its REML
    score, and they settle again. Unlike the Cox and parametric fits, this never evaluates its
    likelihood: the steps are damped beforehand, not halved afterwards.
    """
    size = len(start)
    coef, gradient, information = start.copy(), np.empty(size), np.empty((size, size))
    weights, expected_weights = np.empty(len(keep)), np.empty(len(keep))
    ridge, squared = np.empty(size), np.empty((size, size))
    algebra.fill(ridge, _RIDGE)
    low, high = -1.0, math.inf  # the bracket of the root; below 0, so that θ = 0 may be tried
    last_theta = last_move = precision = freedom = 0.0
    for _ in range(_MOST_STEPS):
        score = _derivatives(
            model, keep, coef, theta, gradient, information, weights, expected_weights
        )
        factor = algebra.factorise(information, ridge, size, _LEAST_PIVOT, _LEAST_PIVOT)
        if _advance(model, keep, algebra.solve(factor, gradient), gradient, coef) > _COEF_CONVERGED:
            continue

        covariance = algebra.inverse_block(factor, size)
        score, precision, freedom = _reml_score(
            model, keep, covariance, weights, expected_weights, score, squared
        )
        if freedom < _LEAST_FREEDOM or precision <= 0:
            return coef, covariance, theta, 0.0, 0.0
        move = score / precision  # Fisher scoring
        if abs(score) < _THETA_CONVERGED * math.sqrt(precision) or (theta == 0 and move < 0):
            break

        low, high = (theta, high) if move > 0 else (low, theta)
        proposal = _secant(theta, move, last_theta, last_move)
        last_theta, last_move = theta, move
        theta = _within_bracket(proposal, low, high)
        if high - low < _NARROW_BRACKET * high:
            break
    else:
        covariance = algebra.inverse_block(factor, size)
    return coef, covariance, theta, precision, freedom


@_inner
def best_effect(deaths: float, mean: float, theta: float, gamma: bool) -> float:
    """The most probable effect b of a cluster, if deaths ~ Poisson(mean·exp(b))."""
    if gamma:
        return math.log1p(theta * deaths) - math.log1p(theta * mean)
    # The root of b = θ(deaths − mean·exp(b)) is θ·deaths − W(exp(y)), with Lambert's W. Newton's
    # method starts from an approximation of W for large y, or one for small y.
    scale = math.log(theta * mean) if theta * mean > 0 else -math.inf
    y = scale + theta * deaths
    effect = math.log(y - math.log(y)) - scale if y > 1 else theta * deaths - 1 / (1 + math.exp(-y))
    for _ in range(_MOST_EFFECT_STEPS):
        fitted = theta * mean * math.exp(effect)
        step = (theta * deaths - fitted - effect) / (1 + fitted)
        effect += step
        if abs(step) < _EFFECT_CONVERGED:
            break
    return effect


@_inner
def _derivatives(
    model: LevelModel,
    keep: Flags,
    coef: Floats,
    theta: float,
    gradient: Floats,
    information: Floats,
    weights: Floats,
    expected_weights: Floats,
) -> float:
    """Fill in the derivatives at ``coef``, and return twice the log-likelihood's slope in θ.

    ``gradient`` (m,) and ``information`` (m, m) are the coefficients', the second in its upper
    triangle and without its ridge. ``weights`` and ``expected_weights`` (q,) are each kept
    cluster's observed and expected information on its level, which differ only under the gamma law.
    """
    deaths, exposure, design, prior_score, prior_information, gamma = model
    size = len(coef)
    for a in range(size):
        gradient[a] = prior_score[a] - algebra.dot(prior_information[a], coef) - _RIDGE * coef[a]
        for b in range(a, size):
            information[a, b] = prior_information[a, b]
    score = 0.0
    for j in range(len(deaths)):
        if keep[j]:
            mean = exposure[j] * math.exp(algebra.dot(design[j], coef))
            effect = best_effect(deaths[j], mean, theta, gamma)
            fitted = mean * math.exp(effect)
            weights[j] = fitted / (1 + theta * (mean if gamma else fitted))
            expected_weights[j] = mean / (1 + theta * mean) if gamma else weights[j]
            if gamma and theta > GAMMA_LIMIT_BELOW:
                score += 2 * (math.expm1(effect) - effect) / theta**2
            else:
                score += (deaths[j] - fitted) ** 2
            score -= deaths[j] / (1 + theta * deaths[j]) if gamma else weights[j]
            for a in range(size):
                gradient[a] += (deaths[j] - fitted) * design[j, a]
                weighted = weights[j] * design[j, a]
                for b in range(a, size):
                    information[a, b] += weighted * design[j, b]
    return score


@_inner
def _advance(model: LevelModel, keep: Flags, step: Floats, gradient: Floats, coef: Floats) -> float:
    """Add Newton's step, damped, to ``coef``; return its full squared length in standard errors."""
    _, _, design, _, _, _ = model
    reach = _TINY  # the most that the step moves any cluster's log mean
    for j in range(len(keep)):
        if keep[j]:
            reach = max(reach, abs(algebra.dot(design[j], step)))
    # This damping never lowers a likelihood whose third derivative is bounded by its second.
    for a in range(len(coef)):
        coef[a] += step[a] * math.log1p(reach) / reach
    return algebra.dot(step, gradient)


@_inner
def _reml_score(
    model: LevelModel,
    keep: Flags,
    covariance: Floats,
    weights: Floats,
    expected_weights: Floats,
    score: float,
    squared: Floats,
) -> tuple[float, float, float]:
    """Correct the ``score`` of `_derivatives` for the coefficients' having been estimated.

    With W the weights, X the design and P = W − WX·covariance·X'W, REML has −tr P in its score
    where the likelihood has −tr W. Returns that score, its expected rate of fall tr P² (the
    precision), and the residual degrees of freedom. ``squared`` is overwritten by covariance·X'W²X.
    """
    _, _, design, _, _, _ = model
    size = len(covariance)
    precision = freedom = 0.0
    for a in range(size):
        algebra.fill(squared[a], 0.0)
    for j in range(len(keep)):
        if keep[j]:
            leverage = 0.0
            for a in range(size):
                solved = algebra.dot(covariance[a], design[j])
                leverage += weights[j] * solved * design[j, a]
                weighted = weights[j] * expected_weights[j] * solved
                for b in range(size):
                    squared[a, b] += weighted * design[j, b]
            score += weights[j] * leverage
            precision += expected_weights[j] ** 2 * (1 - 2 * leverage)
            freedom += 1 - leverage
    for a in range(size):
        for b in range(size):
            precision += squared[a, b] * squared[b, a]
    return score, precision, freedom


@_inner
def _secant(theta: float, move: float, last_theta: float, last_move: float) -> float:
    """The θ at which the line through the last two scoring moves crosses 0, within limits.

    Scoring alone converges slowly. Its move serves at first, and where the line does not fall.
    """
    proposal = theta + move
    if last_move != 0 and (last_move - move) * (theta - last_theta) > 0:
        proposal = theta + move * (theta - last_theta) / (last_move - move)
    return min(max(proposal, 0.0), _MOST_GROWTH * theta + 1)


@_inner
def _within_bracket(proposal: float, low: float, high: float) -> float:
    """The proposed θ if it lies inside the bracket, and otherwise the bracket's middle."""
    return proposal if low < proposal < high else (max(low, 0.0) + high) / 2
