"""The partial likelihood of one data set, and its derivatives."""

from functools import cached_property
from typing import Any

import numpy as np

from simstudy._arrays import Flags, Floats, Integers
from simstudy.survival._cox import _kernels as kernels
from simstudy.survival._cox._extras import IDLE_SLOTS, Extras, arrange_extras
from simstudy.survival._cox._kernels import WORK_ROWS
from simstudy.survival._cox._pairs import cluster_information
from simstudy.survival._cox._rows import Rows, arrange, standardise
from simstudy.survival._cox._vectorised import CACHE_LINE, to_cache_line


class PartialLikelihood:
    """ℓ(β, b) for standardised covariates. Derivatives are those at the latest `move_to`.

    It owns the arrays that are described at the top of `_kernels`. ``arrays`` and ``risk_sets``
    hold them in the order in which the kernels take them. Events, expected events, derivatives and
    residuals all include the rows' weights. ``informative`` counts the clusters with two or more
    events.
    """

    def __init__(self, rows: Rows, clusters: int, ties: str) -> None:
        p, n = rows.x.shape
        self.p, self.q = p, clusters
        # The allocator keeps a block that outweighs the fit's other arrays for the next fit.
        # Otherwise their memory would be paged in anew, at the cost of a Newton step.
        size = (WORK_ROWS + p) * n
        block = np.empty(CACHE_LINE + size + 3 * IDLE_SLOTS + (0 if rows.until is None else 6 * n))
        start = to_cache_line(block)
        table = block[start : start + size].reshape(-1, n)
        self._work, self.x = table[:WORK_ROWS], table[WORK_ROWS:]
        self.cluster, self.event = np.empty(n, np.uint32), np.empty(n, bool)
        self.centre, self.scale = np.empty(p), np.empty(p)
        standardise(rows.order, rows.x, self.x, self.centre, self.scale)
        self.events_by_cluster = np.empty(clusters or rows.cluster.max() + 1)
        self.expected = table[kernels.EXPECTED]
        bounds, tied, events, self.informative = arrange(
            rows, self.event, self.cluster, self.events_by_cluster, self.expected
        )
        self.strata, self.events = len(bounds) - 1, float(events)
        self.count: Flags | Floats = self.event  # weight × event
        self.mean_weight, self.mean_offset = 1.0, 0.0
        extras = None
        if rows.until is not None or rows.weights is not None or rows.offset is not None:
            extras = self._take_extras(rows, bounds, block[start + size :])
        self.has_extras = extras is not None
        self.risk_sets = bounds, tied, float(ties == "efron"), self._work, extras
        self.arrays = self.x, self.cluster, self.event, *self.risk_sets
        self.value = self.shift = np.nan

    @property
    def hazard(self) -> Floats:
        return self._work[kernels.HAZARD]

    def _take_extras(self, rows: Rows, bounds: Integers, spare: Floats) -> Extras:
        offset = weights = None
        if rows.offset is not None:
            self.mean_offset = float(rows.offset.mean())
            offset = rows.offset[rows.order] - self.mean_offset
        if rows.weights is not None:
            weights = rows.weights[rows.order]
        spare = spare[: len(spare) // 3 * 3].reshape(3, -1)
        extras = arrange_extras(offset, weights, rows.until, self.event, rows.tie, bounds, spare)
        if weights is not None:
            self.count, total = extras.counts, float(extras.counts.sum())
            self.events, self.mean_weight = total, total / self.events
            clusters = len(self.events_by_cluster)
            self.events_by_cluster = np.bincount(self.cluster, self.count, clusters).astype(float)
            self.informative = int(np.count_nonzero(self.events_by_cluster > 1))
        return extras

    def sample(self, stride: int) -> tuple[Any, ...]:
        """``arrays`` and then ``events_by_cluster`` for every so many sorted rows, without ties.

        The model must have no extras.
        """
        x, cluster, event = (a[..., ::stride].copy() for a in (self.x, self.cluster, self.event))
        bounds, tied, efron = self.risk_sets[:3]
        bounds = np.unique(-(-bounds // stride))
        work = np.empty((WORK_ROWS, len(event)))
        events = np.bincount(cluster, event, len(self.events_by_cluster))
        return x, cluster, event, bounds, tied[:0], efron, work, None, events

    def move_to(self, parameters: Floats, *, curvature: bool = False) -> None:
        """Update ``value``, ``gradient``, each step's ``hazard`` and each row's ``expected``.

        ``covariate_information``, the covariates' rows of `information`, is left empty unless the
        ``curvature`` is asked for.
        """
        derivatives = np.full((1 + self.p * curvature, len(parameters)), np.nan)
        self.value, self.shift = kernels.evaluate(parameters, *self.arrays, derivatives)
        self.gradient, self.covariate_information = derivatives[0], derivatives[1:]

    def information(self) -> Floats:
        """Minus the Hessian, after a move with the curvature."""
        size = self.p + self.q
        matrix = np.empty((size, size))
        matrix[: self.p] = self.covariate_information
        if self.q:
            cluster_information(self.cluster, *self.risk_sets, self.q, matrix)
        return matrix

    def effect_information(self) -> Floats:
        """The effects' block of `information`, in memory that the next call uses again."""
        cluster_information(self.cluster, *self.risk_sets, self.q, self._effect_block)
        return self._effect_block

    @cached_property
    def _effect_block(self) -> Floats:
        return np.empty((self.q, self.q))

    def curve(self, v: Floats) -> Floats:
        """Minus the Hessian in the linear predictor, times a vector over the sorted rows."""
        kernels.curve(np.array(v, float), *self.risk_sets)
        return self._work[kernels.CURVED].copy()

    def score_residuals(self, x: Floats, tie: Integers) -> Floats:
        """The score residuals of any covariates ``x``, which need not be those of the model.

        Row i has Σ_s (e[i, s] - p[i, s]) (x[i] - x̄[s]). Here p[i, s] is its share of the risk in
        step s, and e[i, s] is 1/k in the k steps of its own event time, and otherwise 0. Both ``x``
        and the result are covariates × sorted rows, and ``tie`` is `Rows.tie`.
        """
        residuals = np.empty_like(x)
        tied_events = np.maximum(np.bincount(tie, self.event), 1)
        for j, column in enumerate(x):
            kernels.curve(column, *self.risk_sets)
            own_mean = (np.bincount(tie, self._work[kernels.MEAN]) / tied_events)[tie]
            residuals[j] = self.count * (column - own_mean) - self._work[kernels.CURVED]
        return residuals
