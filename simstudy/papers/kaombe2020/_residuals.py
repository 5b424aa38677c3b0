"""The residuals and leverages behind the thesis's statistics, under each of its two readings.

Throughout, δ is a row's event flag, r = exp(x'β̂ + b̂) its risk, and e its cumulative hazard while at
risk. The martingale residual is m = δ − e, and D(m) = √(−2[m + δ log e]).
"""

import math
from numbers import Real
from weakref import WeakKeyDictionary

import numpy as np

from simstudy._arrays import Floats, Integers
from simstudy.papers.kaombe2020 import _kernels
from simstudy.survival import CoxFit


class Groups:
    """The groups of rows that `index` numbers from 0. None may be empty."""

    def __init__(self, index: Integers) -> None:
        self.bounds, self.owners, self.sizes = _kernels.runs(index)

    def sum(self, values: Floats) -> Floats:
        by_run = np.add.reduceat(values, self.bounds[:-1])
        return np.asarray(np.bincount(self.owners, by_run), float)

    def variance(self, values: Floats) -> Floats:
        """The sample variances; a group of one has none."""
        return _kernels.variances(self.bounds, self.owners, self.sizes, values)

    def variance_ratio(self, values: Floats) -> Floats:
        """Each group's variance, over the mean square between groups."""
        spread = self.sum(values) / self.sizes - values.mean()
        return self.variance(values) / (self.sizes @ spread**2 / (len(spread) - 1))


class AsDescribed:
    """The thesis's text: e comes from the fitted baseline, and x is centred over the risk set."""

    def __init__(self, fit: CoxFit) -> None:
        self._fit, self.clusters = fit, cluster_groups(fit)

    def deviance(self) -> Floats:
        """sign(m)·D(m)."""
        return self._fit.residuals("deviance")

    def influence(self, covariate: int) -> Floats:
        x = self._fit.x[:, covariate]
        leverage = x - _risk_set_means(self._fit, x)
        return self.clusters.sum(self._fit.residuals("martingale") * leverage)


class AsRun:
    """The thesis's programs: e = rate · time at risk · r, and x is centred over the cluster.

    A `rate` of None is estimated in each stratum, as its events over its Σ time at risk · r. With
    strata, x is centred over the part of the cluster that lies in the row's stratum.
    """

    def __init__(self, fit: CoxFit, rate: float | None) -> None:
        if rate is not None and not (isinstance(rate, Real) and 0 < rate < math.inf):
            raise ValueError(f"rate must be a positive number or None; got {rate!r}")
        self.rate, self.clusters, self._event = rate, cluster_groups(fit), fit.event
        x, at_risk = fit.x.T, fit.time if fit.entry is None else fit.time - fit.entry
        if rate is None:
            risk = _risk_within_stratum(fit)
            self._expected = at_risk * risk
            self._expected *= _stratum_rates(fit, self._expected)
        else:
            runs = self.clusters.bounds, self.clusters.owners
            risk = _kernels.predictor(*runs, x, fit.coef, fit.effects)
            if fit.offset is not None:
                risk += fit.offset
            self._expected = at_risk * np.exp(risk, out=risk)
            self._expected *= rate

        cells, owners = self.clusters, None
        if (strata := len(fit.strata)) > 1:
            cell = fit.cluster_index.astype(np.int64) * strata + fit.stratum_index
            numbers, index = np.unique(cell, return_inverse=True)
            cells, owners = Groups(index), numbers // strata
        self._influence, is_in_range = _kernels.influence(
            cells.bounds, cells.owners, self._event, self._expected, risk, x
        )
        if not is_in_range:
            raise ValueError("exp(x'β) is too large or too small to compute; centre the covariates")
        if owners is not None:
            self._influence = [np.bincount(owners, by_cell) for by_cell in self._influence]

    def deviance(self) -> Floats:
        """|m|·D(m)."""
        values, is_finite = _kernels.deviance(self._event, self._expected)
        if not is_finite:
            raise ValueError(
                "an event at time 0 has an infinite residual under a constant hazard; if times "
                "are rounded down, add half a unit to them"
            )
        return values

    def influence(self, covariate: int) -> Floats:
        """NaN for a covariate that is constant within every cluster, and so has no leverage."""
        return self._influence[covariate]


_AS_RUN: WeakKeyDictionary[CoxFit, AsRun] = WeakKeyDictionary()


def as_run(fit: CoxFit, rate: float | None) -> AsRun:
    """A study's statistics all get the same fit, which cannot change, so they share its risks."""
    known = _AS_RUN.get(fit)
    if known is None or known.rate != rate:
        known = _AS_RUN[fit] = AsRun(fit, rate)
    return known


def position(fit: CoxFit, covariate: str) -> int:
    if covariate not in fit.covariates:
        raise ValueError(f"covariate must be one of {list(fit.covariates)}; got {covariate!r}")
    return fit.covariates.index(covariate)


def check_influence(influence: Floats, covariate: str) -> Floats:
    if math.isnan(influence[0]):
        raise ValueError(
            f"as run, no cluster has any influence on {covariate!r}, because it is constant within "
            "each; the reading 'as_described' has no such limit"
        )
    return influence


def cluster_groups(fit: CoxFit) -> Groups:
    if len(fit.clusters) < 2:
        raise ValueError("the thesis's statistics need a fit with several clusters")
    if fit.weights is not None:
        raise ValueError("the thesis's statistics are not defined for a fit with weights")
    return Groups(fit.cluster_index)


def _stratum_rates(fit: CoxFit, exposure: Floats) -> Floats:
    """For each row, its stratum's events over its stratum's exposure."""
    stratum = fit.stratum_index
    return (np.bincount(stratum, fit.event) / np.bincount(stratum, exposure).clip(1e-300))[stratum]


def _risk_within_stratum(fit: CoxFit) -> Floats:
    """r over the largest r of the row's stratum, which cannot overflow."""
    predictor = fit.linear_predictor
    if len(fit.strata) < 2:
        return np.exp(predictor - predictor.max())
    largest = np.full(len(fit.strata), -np.inf)
    np.maximum.at(largest, fit.stratum_index, predictor)
    return np.exp(predictor - largest[fit.stratum_index])


def _risk_set_means(fit: CoxFit, x: Floats) -> Floats:
    """The r-weighted mean of x over those of a row's stratum who are at risk at its time.

    Going back through a stratum's times, a row joins the running sums at its own time and leaves
    them at its entry, so the sums are empty again when the next stratum starts.
    """
    rows, is_stratified = len(x), len(fit.strata) > 1
    time, stratum, risk = fit.time, fit.stratum_index, _risk_within_stratum(fit)
    if fit.entry is not None or is_stratified:
        time = np.append(time, np.full(rows, -1.0) if fit.entry is None else fit.entry)
        stratum, risk, x = np.tile(stratum, 2), np.append(risk, -risk), np.tile(x, 2)
    order = np.lexsort((-time, stratum)) if is_stratified else np.argsort(-time)
    changes = (np.diff(time[order]) != 0) | (np.diff(stratum[order]) != 0)
    last_of_tie = np.flatnonzero(np.append(changes, True))
    place = np.empty(len(order), int)
    place[order] = np.repeat(last_of_tie, np.diff(last_of_tie, prepend=-1))
    return np.cumsum((risk * x)[order])[place[:rows]] / np.cumsum(risk[order])[place[:rows]]
