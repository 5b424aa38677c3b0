"""The test for a cluster whose baseline hazard has a shape of its own."""

from typing import NamedTuple

import numpy as np
from scipy import special

from simstudy._arrays import Flags, Floats, Integers
from simstudy.survival._cox._result import CoxFit
from simstudy.survival._diagnostics import _slope_kernels as kernels
from simstudy.survival._diagnostics._information_kernels import within_sums
from simstudy.survival._diagnostics._slopes import SlopeTests, whiten
from simstudy.survival._diagnostics._spread import Estimates, prior, widened
from simstudy.survival._diagnostics._timeline import Periods, split_by_period

_FEWEST_EVENTS = 10
_LEAST_INFORMATION = 1.0  # about that of one event
_LEAST_RETAINED = 0.5  # a cluster that holds more of the information is tested conservatively
_PRIOR = prior(none=0.2, scale=0.3)  # baselines are seldom alike
_SLOPES_NEEDED_BELOW = 0.001


class ShapeTests(NamedTuple):
    """One entry per cluster; `statistic` and `p` are NaN where there is no test."""

    statistic: Floats  # positive if the cluster's hazard rises against the others'
    p: Floats
    estimates: Estimates  # of the slope on the time score
    explains_slopes: Flags  # whether a shape of its own is the better account of its slopes


def shape_tests(fit: CoxFit, slopes: SlopeTests) -> ShapeTests:
    """Test each cluster for a log hazard ratio that changes with time, as a slope on a time score.

    Each row is split into its periods. The cluster's level and its slopes are left free, since
    other slopes would pass for another shape: those at high risk leave first. The signed root of
    the likelihood ratio is then judged against the spread of the other clusters' shapes.
    """
    clusters = len(fit.clusters)
    statistic, p = np.full((2, clusters), np.nan)
    unknown = Estimates(np.zeros(clusters), np.full(clusters, np.inf))
    untested = ShapeTests(statistic, p, unknown, np.zeros(clusters, bool))
    deaths = np.bincount(fit.cluster_index, fit.event, clusters)
    enough = deaths >= _FEWEST_EVENTS
    if not enough.any():
        return untested
    periods = split_by_period(fit)
    rows = slopes.rows[enough[fit.cluster_index[slopes.rows]]]
    cluster, event, expected, x = _pieces(fit, periods, rows, slopes.z)
    total, _, _, information, z = within_sums(cluster, event, expected, x, clusters)

    # The time score, less its regression on the covariates, is the direction that is tested.
    basis = np.zeros_like(information)
    basis[:, :-1, :-1] = whiten(information[:, :-1, :-1], total)
    basis[:, :, -1] = -np.einsum("jab,jcb,jc->ja", basis, basis, information[:, -1])
    basis[:, -1, -1] = 1
    efficient = np.einsum("ja,ja->j", basis[:, :, -1], information[:, -1])
    testable = enough & (efficient > _LEAST_INFORMATION)
    if not testable.any():
        return untested
    efficient = np.where(testable, efficient, np.inf)
    basis[:, :, -1] /= np.sqrt(efficient)[:, None]
    starts = np.append(0, np.bincount(cluster, minlength=clusters).cumsum())
    pieces = np.arange(len(cluster)), starts, event, expected
    joint, own = kernels.slope_deviances(*pieces, z, basis * np.sqrt(total)[:, None, None])
    scale = np.sqrt(total / np.where(testable, information[:, -1, -1], np.inf))
    alone, _ = kernels.slope_deviances(*pieces, z[:, -1:].copy(), scale[:, None, None])

    deviance = np.maximum(joint - slopes.deviance, 0)
    deviance /= 1 + (slopes.df + 2) ** 2 / (4 * np.maximum(deaths, 1))
    y = np.copysign(np.sqrt(deviance / efficient), own[:, -1])
    v = np.where(testable, 1 / efficient, np.inf)
    everyone = fit.expected.sum() * np.var(periods.score[periods.last[fit.event]])
    retained = np.clip(1 - information[:, -1, -1] / everyone, _LEAST_RETAINED, 1)
    contrast = widened(Estimates(y, v), Estimates(y / retained, v / retained), _PRIOR)
    statistic = contrast.y / np.sqrt(contrast.v)
    statistic[~testable] = np.nan
    needless = special.chdtrc(slopes.df, np.maximum(joint - alone, 0)) > _SLOPES_NEEDED_BELOW
    explains = testable & needless & (alone > slopes.deviance)
    return ShapeTests(statistic, 2 * special.ndtr(-abs(statistic)), Estimates(y, v), explains)


def _pieces(
    fit: CoxFit, periods: Periods, rows: Integers, z: Floats
) -> tuple[Integers, Flags, Floats, Floats]:
    """A piece for each of ``rows`` and each period in which it is at risk, in that order.

    Returns each piece's cluster, event indicator, expected events, and covariates ``z`` followed by
    its period's score.
    """
    expected = periods.expected.take(rows, axis=0)
    fails = np.zeros(expected.shape, bool)
    fails[np.arange(len(rows)), periods.last[rows]] = fit.event[rows]
    kept = np.flatnonzero(fails | (expected > 0))
    position = kept // len(periods.score)
    source = rows[position]
    x = np.column_stack([z, np.empty(len(z))]).take(source, axis=0)
    x[:, -1] = periods.score[kept - position * len(periods.score)]
    return fit.cluster_index[source], fails.take(kept), expected.take(kept), x
