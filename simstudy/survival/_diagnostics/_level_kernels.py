"""The statistics of the clusters' levels. They trust their input.

The ``model``, its ``fit`` and ``keep`` are described at the top of `_level_model`.
"""

import math

import numpy as np

from simstudy._arrays import Flags, Floats, Integers
from simstudy._jit import kernel
from simstudy.survival import _fastmath
from simstudy.survival import _linear_algebra as algebra
from simstudy.survival._diagnostics import _level_model
from simstudy.survival._diagnostics._level_model import (
    LevelFit,
    LevelModel,
    best_effect,
    fit_levels,
)

T, DF = 0, 1  # the last axis of an array of tests: the statistic, and its degrees of freedom

# Beyond these, the other clusters do not predict a cluster's log level, and it has no test.
_LARGEST_VARIANCE = 1e5
_LARGEST_SHIFT = 300
_LEAST_RESIDUAL_SHARE = 1e-3  # 1 − leverage, of a cluster that all but fits itself
_LEAST_DF = 0.01


def level_statistics(
    model: LevelModel, theta: float, deletions: int, suspects: Integers
) -> tuple[Floats, Flags, Floats]:
    """Studentised levels of single clusters, and of ever smaller groups of the suspects.

    Parameters
    ----------
    model, theta
        The q clusters, and the variance from which the first fit starts.
    deletions
        How many of the most extreme clusters get a fit that leaves them out singly. The rest are
        judged within the fit to all.
    suspects : (s,)
        The numbers of the clusters that are set aside, and then let back, the least extreme first.

    Returns
    -------
    single : (q, 2)
        Each cluster's T and DF against all the others; NaN where there is no test.
    member : (s, s)
        ``member[k, i]`` is whether suspect i is in the group of k + 1.
    together : (s, s, 2)
        Each member's T and DF against the clusters outside that group; NaN for the others.
    """
    _, _, design, _, _, _ = model
    count, size = design.shape
    depth = len(suspects)
    member, together = np.zeros((depth, depth), bool), np.empty((depth, depth, 2))
    keep = np.ones(count, bool)
    keep[suspects] = False
    fit = fit_levels(model, keep, np.zeros(size), theta)
    coef, _, theta, _, _ = fit  # each fit starts from the one before
    for k in reversed(range(depth)):
        member[k] = ~keep[suspects]
        judge(model, keep, fit, suspects, together[k])
        extremity = np.where(member[k], abs(together[k, :, T]), np.inf)
        untested = np.flatnonzero(np.isnan(extremity))
        keep[suspects[untested[-1] if len(untested) else extremity.argmin()]] = True
        fit = fit_levels(model, keep, coef, theta)
        coef, _, theta, _, _ = fit
    together[~member] = np.nan

    # Every suspect is back, so this is the fit to all the clusters.
    single, everyone = np.empty((count, 2)), np.arange(count)
    judge(model, keep, fit, everyone, single)
    for j in np.argsort(-np.nan_to_num(abs(single[:, T])), kind="stable")[:deletions].tolist():
        keep[j], alone = False, slice(j, j + 1)
        judge(model, keep, fit_levels(model, keep, coef, theta), everyone[alone], single[alone])
        keep[j] = True
    return single, member, together


@kernel(calls=[_fastmath, algebra, _level_model], fastmath=_fastmath.REGROUP, allocates=False)
def judge(model: LevelModel, keep: Flags, fit: LevelFit, clusters: Integers, out: Floats) -> None:
    """Fill ``out`` with the T and DF of some ``clusters``, against the fit to those in ``keep``."""
    all_deaths, exposure, design, _, _, gamma = model
    coef, covariance, theta, precision, freedom = fit
    for i in range(len(clusters)):
        j = clusters[i]
        deaths, row, inside = all_deaths[j], design[j], keep[j]
        error = 0.0  # the variance of the predicted log level
        for a in range(len(row)):
            error += row[a] * algebra.dot(covariance[a], row)
        variance = theta if inside else theta + error
        shift = algebra.dot(row, coef)
        if freedom == 0 or variance > _LARGEST_VARIANCE or abs(shift) > _LARGEST_SHIFT:
            out[i, T] = out[i, DF] = math.nan
            continue
        mean = exposure[j] * math.exp(shift)
        effect = best_effect(deaths, mean, variance, gamma)
        fitted = mean * math.exp(effect)
        deviance = 2 * (fitted - deaths + (deaths * math.log(deaths / fitted) if deaths else 0.0))
        if variance > 0:
            deviance += (2 * (math.expm1(effect) - effect) if gamma else effect**2) / variance
        # Bartlett's factors for a Poisson count and for a gamma effect.
        deviance /= 1 + (1 / max(deaths, 1.0) + (theta if gamma else 0.0)) / 6
        spread = theta + 1 / fitted
        if inside:
            deviance /= max(1 - error / spread, _LEAST_RESIDUAL_SHARE)
        out[i, T] = math.copysign(math.sqrt(max(deviance, 0.0)), deaths - mean)
        # Satterthwaite's value, which alone would trust a few large clusters that happen to agree.
        out[i, DF] = min(max(spread**2 * precision, _LEAST_DF), freedom)
