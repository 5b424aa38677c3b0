"""The test for slopes that are peculiar to one cluster."""

from typing import NamedTuple

import numpy as np
from scipy import special

from simstudy._arrays import Floats, Integers
from simstudy.survival._cox._result import CoxFit
from simstudy.survival._diagnostics import _slope_kernels as kernels
from simstudy.survival._diagnostics._information import Within, cluster_information

# The projection on the cluster effects is dense; past these sizes it is left out.
_MAX_CLUSTERS = 200
_MAX_EVENTS_TIMES_CLUSTERS = 20_000_000

# Shares of a cluster's information on a slope that are left once all else has been estimated.
_TESTABLE_ABOVE = 1e-5
_DOMINANT_BELOW = 0.5  # the cluster holds most of the information

_LEAST_VARIANCE = 1e-9  # of the whitened covariates within a cluster, for them to vary there


class SlopeTests(NamedTuple):
    """One entry per cluster; `statistic` and `p` are NaN where `df` is 0."""

    statistic: Floats
    df: Integers
    p: Floats


def slope_tests(fit: CoxFit, within: Within) -> SlopeTests:
    """Test each cluster for slopes of its own, with its level left free.

    The likelihood ratio G² holds the rest of the fit fixed. What refitting the rest would gain is
    added in its quadratic form u'V⁻¹u − u'I⁻¹u: the score statistic with the projection on the
    estimated parameters, less that without it.

    With few events G² is too large, by about the Bartlett factor 1 + (df + 2)(1/6 + κ)/events.
    The 1/6 is Williams's term for the covariates' shape. κ is the leading term that censoring adds
    to Lawley's expansion: −∂² log P(event)/∂η², which equals the mean less the variance of the
    events' cumulative hazards. It is 0 if events are rare or certain, and about 1/4 in between.
    """
    clusters, p = within.score.shape
    if p == 0:
        return SlopeTests(
            np.full(clusters, np.nan), np.zeros(clusters, int), np.full(clusters, np.nan)
        )

    # Coordinates in which I is the identity and V is diagonal, without the directions in which
    # the cluster does not vary, or of which it is the only witness.
    basis = _whiten(within.information, within.expected) * (within.deaths > 0)[:, None, None]
    score, variance = projected_scores(fit, within)
    retained, vectors = np.linalg.eigh(basis.mT @ variance @ basis)
    testable = retained > _TESTABLE_ABOVE
    basis = basis @ (vectors * testable[:, None, :])
    df = testable.sum(axis=1)

    plain, projected = (np.einsum("ja,jab->jb", u, basis) ** 2 for u in (within.score, score))
    starts = np.append(0, np.bincount(fit.cluster_index, minlength=clusters).cumsum())
    deviance = kernels.slope_deviances(
        np.argsort(fit.cluster_index, kind="stable"),
        starts,
        fit.event,
        fit.expected,
        within.z,
        basis * np.sqrt(within.expected)[:, None, None],
    )
    projection = (projected / np.where(testable, retained, 1) - plain).sum(axis=1)
    for j in np.flatnonzero((testable & (retained < _DOMINANT_BELOW)).any(axis=1)).tolist():
        projection[j] *= _trust_in_others(fit, within, j)
    hazards = fit.expected[fit.event]
    excess = (df + 2) * (1 / 6 + max(hazards.mean() - hazards.var(), 0.0))
    statistic = np.maximum(deviance + projection, 0) / (1 + excess / np.maximum(within.deaths, 1))
    statistic[df == 0] = np.nan
    return SlopeTests(statistic, df, special.chdtrc(df, statistic))


def _whiten(information: Floats, expected: Floats) -> Floats:
    """Bases in which each information matrix is the identity, with 0 for a null direction."""
    values, vectors = np.linalg.eigh(information)
    varies = values > _LEAST_VARIANCE * expected[:, None]
    return vectors / np.sqrt(np.where(varies, values, np.inf))[:, None, :]


def _trust_in_others(fit: CoxFit, within: Within, j: int) -> float:
    """The other clusters' likelihood ratio over their score statistic, at most 1.

    The projection amounts to a score test in the other clusters. Where cluster j holds most of the
    information on a covariate, that test may rest on a single event, and be far too large.
    """
    rows = np.flatnonzero(fit.cluster_index != j)
    others = np.arange(len(within.score)) != j
    expected = within.expected[others].sum(keepdims=True)
    basis = _whiten(within.information[others].sum(axis=0)[None], expected)
    score = within.score[others].sum(axis=0) @ basis[0]
    (deviance,) = kernels.slope_deviances(
        rows, np.array([0, len(rows)]), fit.event, fit.expected, within.z, basis * np.sqrt(expected)
    )
    return deviance / (score @ score) if score @ score > max(deviance, 1e-9) else 1.0


def projected_scores(fit: CoxFit, within: Within) -> tuple[Floats, Floats]:
    """Each cluster's slope score and its variance, given that all else was estimated.

    Let f = (1, z) be the intercept and the centred covariates of that cluster alone, I the
    information of the partial likelihood, ψ = (β, b) and H its penalised information. The score of
    f has the variance I_ff − I_fψ H⁻¹ I_ψf; the slopes' part is conditioned on the intercept's.
    """
    clusters, p = within.score.shape
    dense = bool(
        clusters <= _MAX_CLUSTERS and within.deaths.sum() * clusters <= _MAX_EVENTS_TIMES_CLUSTERS
    )
    level, slopes, own = cluster_information(fit, within, indicators=dense)
    if dense and fit.theta > 0:
        # The covariates are z plus the cluster's mean, so their rows of H follow from the others.
        information = np.vstack([slopes.sum(axis=0) + within.mean.T @ level, level])
        penalty = np.exp(fit.effects) if fit.frailty == "gamma" else np.ones(clusters)
        information += np.diag(np.append(np.zeros(p), penalty / fit.theta) + 1e-9)
        inverse = np.linalg.inv(information)
    else:
        inverse = np.zeros((level.shape[1],) * 2)
        inverse[:p, :p] = within.covariance
    solved = (slopes.reshape(clusters * p, -1) @ inverse).reshape(slopes.shape)
    variance = own - solved @ slopes.mT
    if not dense:
        return within.score, variance

    j = np.arange(clusters)
    covariance = slopes[j, :, p + j] - np.einsum("jag,jg->ja", solved, level)
    level_variance = level[j, p + j] - (level @ inverse * level).sum(axis=1)
    regression = covariance / np.where(level_variance > 1e-6, level_variance, np.inf)[:, None]
    score = within.score - regression * (within.deaths - within.expected)[:, None]
    return score, variance - regression[:, :, None] * covariance[:, None, :]
