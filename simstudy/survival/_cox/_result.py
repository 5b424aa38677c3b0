"""The result of a Cox fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simstudy._arrays import Flags, Floats, Integers
from simstudy.survival._cox._likelihood import PartialLikelihood
from simstudy.survival._cox._rows import Rows
from simstudy.survival._model_checks import convergence_warnings, deviance_residuals


@dataclass(frozen=True, eq=False, repr=False)
class CoxFit:
    """A fitted Cox model, as `fit_cox` returns it.

    Its arrays are read-only, and those over rows follow the data's order.

    Attributes
    ----------
    covariates, coef, se, covariance
        The names, log hazard ratios, and their errors given ``theta``.
    frailty, theta, theta_estimated
        The frailty law (None without clusters), its variance, and whether that was estimated.
    clusters, effects
        The sorted cluster labels, and each one's predicted effect on the log hazard.
    strata, ties
        The sorted stratum labels (empty without strata), and the rule for tied times.
    loglik, integrated_loglik
        The log partial likelihood at the estimates, and with the effects integrated out (exactly
        for gamma frailty, by Laplace's approximation for Gaussian).
    converged, iterations
        Whether a finite maximum was reached, and the number of Newton steps.
    unidentified
        Covariates that are constant, or combinations of earlier ones, among those at risk. They
        are left out of the model; their ``coef`` and ``se`` are NaN.
    separated
        Covariates whose coefficient runs to infinity. Their ``se`` is infinite.
    weak_variance
        Whether the data say too little about an estimated ``theta``.
    approximate
        Whether a Gaussian ``theta`` and ``integrated_loglik`` rest on an estimated trace, as they
        do beyond 500 clusters.
    time, event, x, cluster_index, stratum_index
        The data; the indices point into ``clusters`` and ``strata``, or are all 0.
    linear_predictor, expected
        Each row's x'β + b, and its fitted cumulative hazard at its own time.
    """

    covariates: tuple[str, ...]
    coef: Floats
    se: Floats
    covariance: Floats
    frailty: str | None
    theta: float
    theta_estimated: bool
    clusters: NDArray[Any]
    effects: Floats
    strata: NDArray[Any]
    ties: str
    loglik: float
    integrated_loglik: float
    converged: bool
    iterations: int
    unidentified: tuple[str, ...]
    separated: tuple[str, ...]
    weak_variance: bool
    approximate: bool
    expected: Floats
    _rows: Rows

    def __post_init__(self) -> None:
        estimates = self.coef, self.se, self.covariance, self.effects, self.expected
        for array in *estimates, self.clusters, self.strata:
            array.setflags(write=False)

    def __deepcopy__(self, memo: Any) -> "CoxFit":
        return self  # nothing in it can change

    @property
    def time(self) -> Floats:
        return _read_only(self._rows.time)

    @property
    def event(self) -> Flags:
        return _read_only(self._rows.event)

    @property
    def x(self) -> Floats:
        return _read_only(self._rows.x.T)

    @property
    def cluster_index(self) -> Integers:
        return _read_only(self._rows.cluster)

    @property
    def stratum_index(self) -> Integers:
        return _read_only(self._rows.stratum)

    @property
    def linear_predictor(self) -> Floats:
        fixed = self._finite_coef @ self._rows.x
        return fixed + self.effects[self.cluster_index] if len(self.effects) else fixed

    @property
    def warnings(self) -> tuple[str, ...]:
        """A sentence for each reason to distrust the fit."""
        found = [
            f"The coefficient of {name!r} cannot be estimated: among those at risk it is constant, "
            "or a combination of earlier covariates."
            for name in self.unidentified
        ]
        found += convergence_warnings(self.separated, self.converged or bool(self.separated))
        if self.weak_variance:
            found.append(
                "The frailty variance is barely identified: too few clusters have two or more "
                "events, or the strata or covariates already tell the clusters apart."
            )
        return tuple(found)

    def residuals(self, kind: str = "martingale") -> Floats:
        """Residuals under the fit's tie rule, with the cluster effects taken as known.

        - ``"martingale"``: M = δ - expected, one for each row.
        - ``"deviance"``: sign(M) √(-2 [M + δ log(δ - M)]).
        - ``"score"``: ∫ (x - x̄(t)) dM(t), rows × covariates.
        - ``"dfbeta"``: the score residuals times ``covariance``, which is about how much each
          row adds to the coefficients.

        See Therneau and Grambsch (2000), Modeling Survival Data, chapters 4 and 7.
        """
        if kind == "martingale":
            return self.event - self.expected
        if kind == "deviance":
            return deviance_residuals(self.event, self.expected)
        if kind not in ("score", "dfbeta"):
            raise ValueError(
                f"kind must be 'martingale', 'deviance', 'score' or 'dfbeta', not {kind!r}"
            )
        score = np.empty(self.x.shape)
        likelihood = self._likelihood()
        standardised = likelihood.score_residuals(likelihood.x, self._tie)
        score[self._order] = standardised.T * likelihood.scale
        if kind == "score":
            return score
        dfbeta = score @ np.where(np.isfinite(self.covariance), self.covariance, 0.0)
        return np.where(np.isfinite(self.se), dfbeta, np.nan)

    def baseline_hazard(self, stratum: Any = None) -> tuple[Floats, Floats]:
        """The distinct event times, and the cumulative hazard at each for x = 0 and b = 0.

        This is Breslow's estimate, or its analogue for Efron's rule. A stratified fit has one for
        each label in ``strata``.
        """
        labels = self.strata.tolist() or [None]
        if stratum not in labels:
            raise ValueError(f"stratum must be one of {labels[:20]}, not {stratum!r}")
        likelihood = self._likelihood()
        inside = self.stratum_index[self._order] == labels.index(stratum)
        steps = np.flatnonzero(likelihood.event & inside)[::-1]
        last = np.diff(self._tie[steps], append=-1) != 0
        log_level = -likelihood.shift - self._finite_coef @ likelihood.centre
        hazard = np.exp(np.log(likelihood.hazard[steps].cumsum()[last]) + log_level)
        # Of times that differ only by rounding, the earliest stands for all.
        first = np.flatnonzero(np.diff(self._tie, prepend=-1))
        earliest = np.minimum.reduceat(self.time[self._order], first)
        return earliest[np.searchsorted(self._tie[first], self._tie[steps[last]])], hazard

    def __repr__(self) -> str:
        lines = [f"Cox model: {len(self.time)} rows, {self.event.sum()} events, {self.ties} ties"]
        if self.frailty:
            how = "estimated" if self.theta_estimated else "fixed"
            how += ", approximate" if self.approximate and self.theta_estimated else ""
            lines.append(
                f"{self.frailty} frailty: {len(self.clusters)} clusters, "
                f"theta = {self.theta:.4g} ({how})"
            )
        if self.covariates:
            width = max(len(str(name)) for name in self.covariates)
            lines.append(f"{'':{width}} {'coef':>10} {'se':>10}")
            for name, coef, se in zip(self.covariates, self.coef, self.se, strict=True):
                lines.append(f"{name!s:{width}} {coef:10.4g} {se:10.4g}")
        return "\n".join([*lines, *self.warnings])

    @property
    def _order(self) -> Integers:
        return self._rows.order

    @property
    def _tie(self) -> Integers:
        return self._rows.tie

    @property
    def _finite_coef(self) -> Floats:
        return np.where(np.isnan(self.coef), 0.0, self.coef)

    def _likelihood(self) -> PartialLikelihood:
        likelihood = PartialLikelihood(self._rows, len(self.clusters), self.ties)
        likelihood.move_to(np.concatenate((self._finite_coef * likelihood.scale, self.effects)))
        return likelihood


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view, because numba would compile the kernels again for read-only originals."""
    view = array.view()
    view.setflags(write=False)
    return view
