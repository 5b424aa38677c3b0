"""Checking the data of a parametric frailty model, and arranging them for its likelihood."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf

from simstudy._arrays import Flags, Floats, Integers
from simstudy.survival._parameters import check_numbers

MOST_BREAKS = 500
_COLLINEAR = 1e-10  # share of a column's variance that the earlier columns must leave unexplained


@dataclass(frozen=True)
class ModelFrame:
    """The data of one fit, in the form that its likelihood reads.

    Under either baseline, row j has the cumulative hazard exp(z_j'b) Σ_k e_jk γ_k.

    - Piecewise: z holds the covariates, and e_jk is the time that the row spent in interval k.
    - Weibull: z also holds log t, whose coefficient is the shape. There is one γ, and e = 1.
    """

    time: Floats
    event: Flags
    cluster: Integers
    breaks: Floats | None  # None for Weibull
    z: Floats  # rows × slopes, as (column - centre) / scale, which lies within ±1
    centre: Floats
    scale: Floats
    exposure: Floats  # rows × intervals
    events: Integers  # by cluster
    event_totals: Floats  # the sum of z over the events, then the events in each interval
    offset: float  # the part of Σ_events log h0(t) that no parameter touches

    def starting_values(self) -> Floats:
        """(b, log γ) with no covariate effects, and as many events expected as were seen."""
        slopes = np.zeros(len(self.scale))
        if self.breaks is None:
            # A Weibull log T has variance π²/(6 shape²).
            log_time = self.z[:, -1]
            slopes[-1] = math.pi / math.sqrt(6 * (log_time @ log_time) / len(log_time))
        at_risk = np.exp(self.z @ slopes) @ self.exposure
        return np.concatenate((slopes, np.log(self.event_totals[len(slopes) :] / at_risk)))


def weibull_frame(
    time: Floats, event: Flags, x: Floats, names: tuple[str, ...], cluster: Integers
) -> ModelFrame:
    if time.min() == 0:
        raise ValueError(
            f"a Weibull baseline needs times above 0, but row {time.argmin()} (counting from 0) "
            "has 0; the piecewise baseline allows it"
        )
    log_time = np.log(time)
    z, centre, scale = _standardise(np.concatenate((x, log_time[None])), names)
    events = np.count_nonzero(event)
    return ModelFrame(
        time=time,
        event=event,
        cluster=cluster,
        breaks=None,
        z=z,
        centre=centre,
        scale=scale,
        exposure=np.ones((len(time), 1)),
        events=_events_by_cluster(event, cluster),
        event_totals=np.concatenate((event @ z, [events])),
        offset=-float(event @ log_time) - events * math.log(scale[-1]),
    )


def piecewise_frame(
    time: Floats,
    event: Flags,
    x: Floats,
    names: tuple[str, ...],
    cluster: Integers,
    breaks: Any,
) -> ModelFrame:
    breaks = _quintiles(time[event]) if breaks is None else _check_breaks(breaks)
    counts = np.bincount(breaks.searchsorted(time[event], "right"), minlength=len(breaks) + 1)
    if not counts.all():
        start, end = np.array([0, *breaks, math.inf])[counts.argmin() :][:2]
        raise ValueError(f"no event falls in the interval [{start:g}, {end:g}): use fewer breaks")
    if len(breaks) and breaks[-1] == time.max():
        raise ValueError(f"nobody is at risk beyond the last break, {breaks[-1]:g}: remove it")
    if not (follow_up := np.bincount(cluster, time)).all():
        row = (cluster == follow_up.argmin()).argmax()
        raise ValueError(f"every time is 0 in the cluster of row {row} (counting from 0)")
    z, centre, scale = _standardise(x, names)
    return ModelFrame(
        time=time,
        event=event,
        cluster=cluster,
        breaks=breaks,
        z=z,
        centre=centre,
        scale=scale,
        exposure=time_in_intervals(time, breaks),
        events=_events_by_cluster(event, cluster),
        event_totals=np.concatenate((event @ z, counts)),
        offset=0.0,
    )


def time_in_intervals(time: Floats, breaks: Floats) -> Floats:
    edges = np.concatenate(([0], breaks, [math.inf]))[:, None]
    clipped = np.minimum(time, edges)
    return np.ascontiguousarray((clipped[1:] - clipped[:-1]).T)


def _events_by_cluster(event: Flags, cluster: Integers) -> Integers:
    return np.bincount(cluster, event).astype(np.int64)


def _quintiles(event_times: Floats) -> Floats:
    """Breaks that split the events into fifths, or into fewer parts if there are many ties.

    Each lies midway between two event times. An event on a break has spent no time in its interval,
    which can make the likelihood unbounded.
    """
    ordered = np.sort(event_times)
    later = ordered[len(ordered) * np.arange(1, 5) // 5]
    first_at = [k for k in sorted(set(ordered.searchsorted(later).tolist())) if k]
    midpoints = np.array([ordered[k - 1] / 2 + ordered[k] / 2 for k in first_at])
    return midpoints[midpoints > ordered[[k - 1 for k in first_at]]]


def _check_breaks(given: Any) -> Floats:
    breaks = check_numbers("breaks", given.tolist() if hasattr(given, "tolist") else given)
    if len(breaks) > MOST_BREAKS:
        raise ValueError(f"at most {MOST_BREAKS} breaks are supported, not {len(breaks)}")
    if not (np.diff(breaks, prepend=0) > 0).all():
        raise ValueError(f"breaks must be above 0 and increasing; got {breaks.tolist()}")
    return breaks


def _standardise(columns: Floats, names: tuple[str, ...]) -> tuple[Floats, Floats, Floats]:
    """Centre and scale the covariates, and log t if it follows them; refuse a redundant one."""
    centre = columns.sum(axis=1) / columns.shape[1]
    z = columns - centre[:, None]
    scale = abs(z).max(axis=1)
    varies = scale > 1e-12 * abs(centre)
    if varies.all():
        z /= scale[:, None]
        gram = z @ z.T
        factor, failed = dpotrf(gram)
        varies = factor.diagonal() ** 2 > _COLLINEAR * gram.diagonal()
        if failed:
            varies[failed - 1] = False
    if not varies.all():
        if (j := varies.argmin()) == len(names):
            raise ValueError(
                "the Weibull shape cannot be estimated: the times are all equal, or the covariates "
                "determine them"
            )
        raise ValueError(
            f"the coefficient of {names[j]!r} cannot be estimated: it is constant, or a "
            "combination of earlier covariates"
        )
    return np.ascontiguousarray(z.T), centre, scale
