"""Where in time each row's expected events lie."""

from typing import NamedTuple

import numpy as np
from scipy import special

from simstudy._arrays import Flags, Floats, Integers
from simstudy._jit import kernel
from simstudy.survival import _fastmath
from simstudy.survival._cox._result import CoxFit

_LARGEST_PREDICTOR = 150  # from the events' mean; only an infinite coefficient reaches it
_PERIODS = 5


class SignedRows(NamedTuple):
    """A fit's rows, as if all were at risk from time 0.

    To be at risk on (entry, time] is to be at risk up to the time, less being at risk up to the
    entry. So a row that enters late appears a second time, censored at its entry, with minus its
    risk. These come after all the rows of the fit.
    """

    source: Integers | slice  # the row of the fit that each stands for
    order: Integers  # as in `Rows`
    tie: Integers
    event: Flags
    risk: Floats  # up to a common factor


class Periods(NamedTuple):
    """Follow-up, cut into a few periods with about equally many events."""

    ends: Floats  # (periods − 1,) the last time in each but the last
    score: Floats  # (periods,) the normal score of the middle event, among all the events
    last: Integers  # (rows,) the period in which a row's follow-up ends
    expected: Floats  # (rows, periods), which sums to the row's expected events


def signed_rows(fit: CoxFit) -> SignedRows:
    """Arrange the rows for the kernels that know nothing of entry times."""
    predictor = fit.linear_predictor
    centred = predictor - predictor[fit.event].mean()
    risk = np.exp(np.clip(centred, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR))
    order, tie, until = fit._order, fit._tie, fit._rows.until
    if until is None:
        return SignedRows(slice(None), order, tie, fit._rows.event, risk)
    stratum = np.append(fit.stratum_index[order], -1)
    late = np.flatnonzero(stratum[until] == stratum[:-1])
    late = late[np.argsort(until[late], kind="stable")]
    return SignedRows(
        np.append(np.arange(len(order)), order[late]),
        np.insert(order, until[late], len(order) + np.arange(len(late))),
        np.insert(tie, until[late], tie[until[late]]),
        np.append(fit.event, np.zeros(len(late), bool)),
        np.append(risk, -risk[order[late]]),
    )


def split_by_period(fit: CoxFit) -> Periods:
    """Share out each row's expected events among the periods."""
    risk, at_entry, at_exit = _baseline(fit)
    times = np.sort(fit.time[fit.event])
    ends = np.unique(times[np.arange(1, _PERIODS) * len(times) // _PERIODS])
    ends = ends[ends < times[-1]]
    count = len(ends) + 1
    # Times that differ only by rounding are tied in the fit, and must share a period.
    last = np.empty(len(risk), np.int64)
    first_of_tie = np.maximum.accumulate(np.arange(len(risk)) * (np.diff(fit._tie, prepend=0) != 0))
    last[fit._order] = np.searchsorted(ends, fit.time[fit._order[first_of_tie]])
    deaths = np.bincount(last[fit.event], minlength=count)
    middle = (deaths.cumsum() - deaths / 2 + 0.5) / (len(times) + 1)

    at_end = np.zeros((fit.stratum_index.max() + 1) * count)
    np.maximum.at(at_end, fit.stratum_index * count + last, at_exit)
    at_end = np.maximum.accumulate(at_end.reshape(-1, count), axis=1)
    expected = _share_out(at_end, fit._rows.stratum, last, risk, at_entry, fit.expected)
    return Periods(ends, special.ndtri(middle), last, expected)


def times_of_reaching(fit: CoxFit, limit: float) -> Floats:
    """The first event time at which each row's expected events reach `limit`, or its own time."""
    risk, at_entry, at_exit = _baseline(fit)
    events = fit._order[fit.event[fit._order]]
    # Complex numbers sort by their real part first: here, by stratum and then by rising hazard.
    events = events[np.argsort(fit.stratum_index[events] + 1j * at_exit[events], kind="stable")]
    target = at_entry + limit / risk
    over = np.flatnonzero((fit.expected > limit) & (target < at_exit) & (target > at_entry))
    reached = np.searchsorted(
        fit.stratum_index[events] + 1j * at_exit[events],
        fit.stratum_index[over] + 1j * target[over],
    )
    earlier = at_exit[events[reached]] < at_exit[over]
    time = fit.time.copy()
    time[over[earlier]] = fit.time[events[reached[earlier]]]
    return time


def _baseline(fit: CoxFit) -> tuple[Floats, Floats, Floats]:
    """Each row's risk, and its stratum's cumulative baseline hazard at its entry and its exit."""
    rows, count = signed_rows(fit), len(fit.time)
    stratum = fit._rows.stratum[rows.source]
    hazard = _cumulate(rows.order, rows.tie, stratum, rows.event, rows.risk, fit.ties == "efron")
    at_entry = np.zeros(count)
    if not isinstance(rows.source, slice):
        at_entry[rows.source[count:]] = hazard[count:]
    return rows.risk[:count], at_entry, hazard[:count]


@kernel(fastmath=_fastmath.REGROUP, calls=[_fastmath])
def _cumulate(
    order: Integers, tie: Integers, stratum: Integers, event: Flags, risk: Floats, efron: bool
) -> Floats:
    """The cumulative baseline hazard at each row's time, for arguments as in `SignedRows`."""
    rows = len(order)
    steps = np.zeros(rows)  # at the last position of each event time
    at_risk = failing = 0.0
    deaths = 0
    for position in range(rows):
        i = order[position]
        if position > 0 and stratum[i] != stratum[order[position - 1]]:
            at_risk = 0.0
        at_risk += risk[i]
        failing += event[i] * risk[i]
        deaths += event[i]
        if deaths and (position == rows - 1 or tie[position + 1] != tie[position]):
            for step in range(deaths):
                # Late entries are subtracted, and rounding may take too much.
                steps[position] += 1 / (max(at_risk, failing) - efron * failing * step / deaths)
            failing, deaths = 0.0, 0
    hazard = np.empty(rows)
    total = 0.0
    for position in range(rows - 1, -1, -1):
        i = order[position]
        if position < rows - 1 and stratum[i] != stratum[order[position + 1]]:
            total = 0.0
        total += steps[position]
        hazard[i] = total
    return hazard


def _share_out(
    at_end: Floats, stratum: Integers, last: Integers, risk: Floats, at_entry: Floats, total: Floats
) -> Floats:
    """`Periods.expected`, from the cumulative hazard ``at_end`` (strata, periods) of each period.

    A row's last period gets what is left of its ``total``, which so allows for the rule for ties.
    """
    expected, before = np.empty((at_end.shape[1], len(risk))), np.zeros(len(risk))
    for k, hazard in enumerate(at_end.T):
        so_far = np.where(k < last, (risk * (hazard[stratum] - at_entry)).clip(0.0, total), total)
        expected[k], before = so_far - before, so_far
    return expected.T
