"""Cox's proportional hazards model, with or without a shared frailty."""

import warnings
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simstudy._arrays import Flags, Floats
from simstudy.survival._cox._likelihood import PartialLikelihood
from simstudy.survival._cox._result import CoxFit
from simstudy.survival._cox._rows import SAME_TIME, Rows, unsort_expected, unstandardise
from simstudy.survival._cox._solve._newton import MOST_DENSE_CLUSTERS
from simstudy.survival._cox._solve._route import few_informative, maximise, second_peak
from simstudy.survival._input import Columns, covariate_names, doubts_about_names

_NEGLIGIBLE_VARIANCE = 1e-100  # below it the effects vanish in rounding, and 1/θ may overflow


def fit_cox(
    data: Any,
    *,
    time: str,
    event: str,
    covariates: Iterable[str],
    cluster: str | None = None,
    strata: str | None = None,
    frailty: str = "gaussian",
    theta: float | None = None,
    ties: str = "efron",
    entry: str | None = None,
    weights: str | None = None,
    offset: str | None = None,
) -> CoxFit:
    """Fit a Cox model to right-censored times, with a shared frailty if there are clusters.

    A row with covariates x in cluster g has the hazard h₀(t) exp(x'β + b_g), with one unspecified
    h₀ for each stratum. β and b maximise the log partial likelihood less a penalty:

    - Gaussian, b ~ N(0, θ): the penalty is Σb²/2θ. With V the inverse of the penalised
      information and q clusters, θ solves the REML equation θ = Σb² / (q - tr(V_bb)/θ) [1]_.
    - Gamma, exp(b) with mean 1 and variance θ: the penalty is Σ(exp(b) - 1 - b)/θ, and θ
      maximises the likelihood with the frailties integrated out [2]_.

    Parameters
    ----------
    data
        A data frame or a mapping of arrays. No row is dropped: a missing value is an error.
    time, event
        The columns of times, and of 1 (or True) for an event and 0 for a censored time.
    covariates
        The columns of numeric covariates; there may be none.
    cluster, strata
        The columns of cluster and stratum labels. Without clusters this is a plain Cox model.
    frailty : {"gaussian", "gamma", "none"}
        "none" is the marginal model: the clusters enter only the result's ``robust_se``.
    theta
        A fixed frailty variance, or None to estimate it. 0 gives the plain Cox fit.
    ties : {"efron", "breslow"}
        The rule for tied events. Times that agree to a relative 1.5e-8 are tied.
    entry
        The column of entry times: a row is at risk on (entry, time]. Several such rows for one
        subject give time-varying covariates and recurrent events.
    weights
        The column of case weights, above 0. A row of weight 2 counts as two rows of its cluster.
    offset
        A column that is added to the log hazard, with a coefficient of 1.

    Returns
    -------
    CoxFit
        The coefficients and their errors, the frailty variance and the clusters' effects.

    Raises
    ------
    ValueError
        For a wrong option, column or value, or data without events.

    Warns
    -----
    RuntimeWarning
        For each of the result's ``warnings``; its flags let a study count the same cases. Also if
        the columns' names suggest that ``entry`` was forgotten, or that ``event`` marks censoring.

    References
    ----------
    .. [1] McGilchrist (1993). REML estimation for survival models with frailty.
       Biometrics 49, 221-225.
    .. [2] Therneau, Grambsch and Pankratz (2003). Penalized survival models and frailty.
       Journal of Computational and Graphical Statistics 12, 156-175.

    Examples
    --------
    >>> from simstudy.survival import fit_cox
    >>> data = {"months": [1, 2, 3], "died": [1, 1, 1], "x": [0, 1, 0]}
    >>> fit_cox(data, time="months", event="died", covariates=["x"]).coef  # log(2) / 2
    array([0.34657359])
    """
    _check_options(frailty, theta, ties, cluster)
    names = covariate_names(covariates)
    columns = Columns(data)
    times, events, x = columns.times(time), columns.events(event), columns.covariates(names)
    clusters, cluster_index = columns.labels(cluster)
    stratum_labels, stratum_index = columns.labels(strata)
    entries = None if entry is None else columns.entries(entry, time, times * SAME_TIME)
    counts = None if weights is None else columns.weights(weights)
    offsets = None if offset is None else columns.finite(offset)
    rows = Rows.sort(times, events, x, cluster_index, stratum_index, entries, counts, offsets)
    fit = _fit(rows, names, clusters, stratum_labels, frailty, theta, ties)
    for message in *doubts_about_names(data, time, event, entry is not None), *fit.warnings:
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return fit


def _check_options(frailty: str, theta: float | None, ties: str, cluster: str | None) -> None:
    if frailty not in ("gaussian", "gamma", "none"):
        raise ValueError(f"frailty must be 'gaussian', 'gamma' or 'none', not {frailty!r}")
    if ties not in ("efron", "breslow"):
        raise ValueError(f"ties must be 'efron' or 'breslow', not {ties!r}")
    if theta is None:
        return
    if isinstance(theta, bool) or not isinstance(theta, Real) or not 0 <= theta <= 1e6:
        raise ValueError(f"theta must be None or a variance from 0 to 1e6, not {theta!r}")
    if theta and cluster is None:
        raise ValueError("theta is the variance between clusters: name the cluster column too")
    if theta and frailty == "none":
        raise ValueError("theta is the variance of a frailty, so it cannot go with frailty='none'")


def refit(fit: CoxFit, keep: Flags) -> CoxFit:
    """Fit the same model to the rows where ``keep`` is true, starting from ``fit``, in silence.

    Clusters keep their numbering; one with no rows left gets the effect 0 and does not count.
    """
    rows = fit._rows.subset(keep)
    if not rows.event.any():
        raise ValueError("the remaining rows have no events")
    theta = None if fit.theta_estimated else fit.theta
    model = rows, fit.covariates, fit.clusters, fit.strata, fit.frailty or "none", theta
    if fit.converged:
        warm = _fit(*model, fit.ties, start=fit)
        # A covariate that is left out must count as 0, not as its starting value.
        if warm.converged and warm.unidentified == fit.unidentified:
            return warm
    return _fit(*model, fit.ties)


def _fit(
    rows: Rows,
    names: tuple[str, ...],
    clusters: NDArray[Any],
    strata: NDArray[Any],
    frailty: str,
    theta: float | None,
    ties: str,
    start: CoxFit | None = None,
) -> CoxFit:
    p, q = len(names), len(clusters)
    shared = q > 0 and frailty != "none"
    estimated = theta is None and shared
    variance = float(theta) if theta and q and theta > _NEGLIGIBLE_VARIANCE else 0.0
    likelihood = PartialLikelihood(rows, q if estimated or variance else 0, ties)
    parameters = np.zeros(p + likelihood.q)
    if start is not None:
        variance = start.theta if estimated else variance
        parameters[:p] = start._finite_coef * likelihood.scale
        if variance:
            parameters[p:] = np.where(np.bincount(rows.cluster, minlength=q), start.effects, 0.0)

    dense = likelihood.q <= MOST_DENSE_CLUSTERS
    if start is None and (rows.offset is not None or rows.weights is not None):
        _check_start(likelihood, parameters)
    found = maximise(likelihood, frailty, estimated, variance, parameters)
    expected = np.empty(len(rows.time))
    unsort_expected(likelihood.expected, rows.order, expected)
    weak = estimated and _barely_identified(likelihood, found.theta)
    if weak and dense and found.theta == 0 and (other := second_peak(likelihood, frailty, found)):
        found = other
        unsort_expected(likelihood.expected, rows.order, expected)
    if rows.weights is not None:
        expected /= rows.weights

    coef, covariance, se = found.parameters[:p], found.covariance, np.empty(p)
    unstandardise(likelihood.scale, coef, covariance, se)
    separated, unidentified = [], []
    for j in found.separated:
        separated.append(names[j])
        covariance[j, :] = covariance[:, j] = np.nan
        se[j] = covariance[j, j] = np.inf
    for j in found.unidentified:
        unidentified.append(names[j])
        coef[j] = se[j] = covariance[j, :] = covariance[:, j] = np.nan
    return CoxFit(
        covariates=names,
        coef=coef,
        se=se,
        covariance=covariance,
        frailty=frailty if shared else None,
        theta=found.theta,
        theta_estimated=estimated,
        clusters=clusters,
        effects=found.parameters[p:] if found.theta else np.zeros(q),
        strata=strata,
        ties=ties,
        loglik=found.loglik,
        integrated_loglik=found.integrated_loglik,
        converged=found.converged,
        iterations=found.iterations,
        unidentified=tuple(unidentified),
        separated=tuple(separated),
        weak_variance=weak,
        approximate=not dense and frailty == "gaussian",
        expected=expected,
        _rows=rows,
    )


def _check_start(likelihood: PartialLikelihood, zeros: Floats) -> None:
    likelihood.move_to(zeros)
    if not likelihood.value > -np.inf:
        raise ValueError(
            "the offsets or weights put the rows' risks too far apart to compute with; "
            "an offset must be on the scale of the log hazard"
        )


def _barely_identified(likelihood: PartialLikelihood, theta: float) -> bool:
    if few_informative(likelihood):
        return True
    events = likelihood.events_by_cluster
    if theta > 0 or likelihood.p + likelihood.strata < np.count_nonzero(events):
        return False
    # Strata or covariates that absorb the clusters leave none of them any residual.
    return np.allclose(events, np.bincount(likelihood.cluster, likelihood.expected, likelihood.q))
