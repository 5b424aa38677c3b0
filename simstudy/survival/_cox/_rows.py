"""The rows of a Cox model, and their arrangement for the kernels.

The compiled functions' arguments are the fields of `Rows` of the same names, unless they say
otherwise. What they fill and return is described at the top of `_kernels`.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from simstudy._arrays import Codes, Flags, Floats, Integers
from simstudy._jit import kernel
from simstudy.survival import _fastmath
from simstudy.survival._cox import _sums as sums

_compiled = partial(kernel, fastmath=_fastmath.REGROUP, calls=[_fastmath])

# Times that agree to the square root of the machine's precision differ only by rounding.
SAME_TIME = 1 - 1.5e-8
# Of a time's 52 bits of fraction, a sort key gives the lowest to its row's number.
_FEWEST_ROW_BITS, _MOST_ROW_BITS = 20, 24
_ALL_BITS = 2**63 - 1
# Times whose keys differ by more than this cannot be tied.
_KEYS_APART = int(2**53 * (1 - SAME_TIME)) + 2 * 2**_MOST_ROW_BITS
_CONSTANT = 1e-13  # a covariate's spread, as a share of its mean, that is put down to rounding


@dataclass
class Rows:
    """Checked data in the caller's order, with the sorting that the kernels need."""

    time: Floats
    event: Flags
    x: Floats  # covariates × rows
    cluster: Integers  # counting from 0
    stratum: Integers  # likewise
    order: Integers  # the rows' numbers by stratum, then by falling time
    tie: Integers  # numbers the groups of equal times, along that order
    entry: Floats | None = None
    weights: Floats | None = None
    offset: Floats | None = None
    # Along ``order``, with entry times: the first later position whose time is no more than the
    # row's entry, or else the end of its stratum. The row is at risk until there.
    until: Integers | None = None

    @classmethod
    def sort(
        cls,
        time: Floats,
        event: Flags,
        x: Floats,
        cluster: Integers,
        stratum: Integers,
        entry: Floats | None = None,
        weights: Floats | None = None,
        offset: Floats | None = None,
    ) -> "Rows":
        stratified = bool(np.count_nonzero(stratum))
        order, mask = _falling(time, stratum, stratified)
        tie = np.empty(len(time), np.int64)
        _group_ties(order, mask, time, event, stratum, stratified, tie)
        until = None
        if entry is not None:
            entries, strata = entry[order], stratum[order]
            keys, mask = _falling(entries, strata, stratified)
            until = _find_entries(time[order], tie, strata, entries, keys & mask)
        return cls(time, event, x, cluster, stratum, order, tie, entry, weights, offset, until)

    def subset(self, keep: Flags) -> "Rows":
        """The chosen rows, without sorting again."""
        kept = keep[self.order]
        order = (np.cumsum(keep) - 1)[self.order[kept]]
        x = np.compress(keep, self.x, axis=1)
        columns = self.time[keep], self.event[keep], x, self.cluster[keep], self.stratum[keep]
        entry, weights, offset = (
            None if column is None else column[keep]
            for column in (self.entry, self.weights, self.offset)
        )
        until = None if self.until is None else np.append(0, np.cumsum(kept))[self.until[kept]]
        return Rows(*columns, order, self.tie[kept], entry, weights, offset, until)

    def __getstate__(self) -> dict[str, Any]:
        # A study's pilot fit is fingerprinted by this state, which unused fields must not alter.
        return {name: value for name, value in vars(self).items() if value is not None}


def _falling(time: Floats, stratum: Integers, stratified: bool) -> tuple[Integers, int]:
    """Keys in order of stratum and then of falling time, and the mask that leaves a key's row."""
    row_bits = max((len(time) - 1).bit_length(), _FEWEST_ROW_BITS)
    if row_bits <= _MOST_ROW_BITS:
        keys, mask = np.empty(len(time), np.int64), 2**row_bits - 1
        _fill_keys(time, mask, keys)
        keys.sort()
    else:
        keys, mask = (-time).argsort(), _ALL_BITS
    if stratified:
        keys = keys[stratum[keys & mask].argsort(kind="stable")]
    return keys, mask


@_compiled(allocates=False)
def _fill_keys(time: Floats, row_mask: int, keys: Integers) -> None:
    """Integers that rise as the times fall, with the row's number in place of the lowest bits.

    These sort several times faster than an argsort, and confuse only times that are tied anyway.
    """
    for i in range(len(keys)):
        keys[i] = (~(np.float64(time[i]).view(np.int64) | row_mask) & _ALL_BITS) | i


@_compiled(allocates=False)
def _group_ties(
    keys: Integers,
    mask: int,
    time: Floats,
    event: Flags,
    stratum: Integers,
    stratified: bool,
    tie: Integers,
) -> None:
    """Turn ``keys`` into ``order`` in place, with events last among equal times, and fill ``tie``.

    The columns are read only where the keys leave a doubt, as reading them in this order misses
    the cache. Within the present group, the rows from ``censored_end`` on are its events so far.
    """
    n, order = len(keys), keys
    group, first, censored_end, last_key = -1, 0, 0, keys[0]
    for i in range(n):
        key = keys[i]
        order[i] = key & mask
        row, last = np.uint64(key & mask), np.uint64(last_key & mask)
        if (
            i == 0
            or (mask != _ALL_BITS and key - last_key > _KEYS_APART)
            or time[row] < time[last] * SAME_TIME
            or (stratified and stratum[row] != stratum[last])
        ):
            group, first = group + 1, i
        else:
            if i == first + 1:
                censored_end = i - event[last]
            if not event[row]:
                order[i], order[censored_end] = order[censored_end], order[i]
                censored_end += 1
        tie[i], last_key = group, key


@_compiled
def _find_entries(
    time: Floats, tie: Integers, stratum: Integers, entry: Floats, by_entry: Integers
) -> Integers:
    """Return ``until``. The arguments run over the sorted rows, and ``by_entry`` sorts them anew.

    An entry that is tied with any time in a group of equal times is tied with them all.
    """
    n = len(time)
    until = np.empty(n, np.int64)
    waiting = first = 0  # the next in ``by_entry``, and the first row of the present group
    earliest = np.inf
    for i in range(n):
        earliest = min(earliest, time[i])
        if i + 1 < n and tie[i + 1] == tie[i]:
            continue
        last_group = i + 1 == n or stratum[i + 1] != stratum[i]
        while waiting <= i:
            row = by_entry[waiting]
            if entry[row] >= earliest * SAME_TIME:
                until[row] = first
            elif last_group:
                until[row] = i + 1
            else:
                break
            waiting += 1
        first, earliest = i + 1, np.inf
    for i in range(n):  # a row is at risk at its own time, however close its entry
        while until[i] <= i or (until[i] < n and tie[until[i]] == tie[i]):
            until[i] += 1
    return until


def arrange(
    rows: Rows, event: Flags, cluster: Codes, events_by_cluster: Floats, scratch: Floats
) -> tuple[Integers, Integers, int, int]:
    """Sort the events and clusters, and find the strata and the ties.

    Returns ``bounds``, ``tied``, the number of events, and that of clusters with two or more.
    ``event``, ``cluster`` and ``scratch`` (n,) are overwritten, and so is ``events_by_cluster``, by
    each cluster's count.
    """
    order, tie, counts = rows.order, rows.tie, np.zeros(2 * len(events_by_cluster), np.int64)
    room = scratch.view(np.uint32), counts
    found = _gather(order, tie, rows.event, rows.cluster, event, cluster, events_by_cluster, *room)
    events, informative, repeats = found

    bounds, tied = np.array([0, len(order)]), np.empty((0, 2), np.int64)
    if rows.stratum[order[-1]]:
        sizes = np.bincount(rows.stratum)
        bounds = np.append(0, sizes[sizes > 0].cumsum())
    if repeats:
        joined = np.zeros(len(order) + 1, bool)  # whether a row is tied with an event before it
        joined[1:-1] = (tie[1:] == tie[:-1]) & event[:-1]
        tied = (joined[1:] != joined[:-1]).nonzero()[0].reshape(-1, 2)
        tied[:, sums.STOP] += 1
    return bounds, tied, events, informative


@_compiled(allocates=False)
def _gather(
    order: Integers,
    tie: Integers,
    event: Flags,
    cluster: Integers,
    sorted_event: Flags,
    sorted_cluster: Codes,
    events_by_cluster: Floats,
    both: Codes,
    counts: Integers,
) -> tuple[int, int, int]:
    """Returns the numbers of events, of clusters with two or more, and of repeated times."""
    n = len(order)
    # Each column that is read in sorted order misses the cache, so the two travel as one.
    for i in range(n):
        both[i] = 2 * cluster[i] + event[i]
    for i in range(n):
        sorted_cluster[i] = both[np.uint64(order[i])]
    for i in range(n):
        counts[sorted_cluster[i]] += 1
    for i in range(n):
        sorted_event[i] = sorted_cluster[i] & 1
        sorted_cluster[i] >>= 1
    events = informative = repeats = 0
    for g in range(len(events_by_cluster)):
        events_by_cluster[g] = counts[2 * g + 1]
        events += counts[2 * g + 1]
        informative += counts[2 * g + 1] > 1
    for i in range(1, n):
        repeats += tie[i] == tie[i - 1]
    return events, informative, repeats


@_compiled(allocates=False)
def unsort_expected(values: Floats, order: Integers, out: Floats) -> None:
    """out[order] = values, but at least 0: with entry times, rounding can take them below."""
    for i in range(len(order)):
        out[np.uint64(order[i])] = 0.0 if values[i] < 0.0 else values[i]


@_compiled(allocates=False)
def standardise(order: Integers, x: Floats, out: Floats, centre: Floats, scale: Floats) -> None:
    """Sort each covariate (a row of x) into ``out``, with mean 0 and mean absolute value 1.

    ``out`` (p, n), ``centre`` and ``scale`` (p,) are overwritten, so that out = (x - centre)/scale.
    A covariate that is constant but for rounding becomes exactly 0, with a scale of 1.
    """
    p, n = out.shape
    for j in range(p):
        origin, mean, spread = x[j, 0], 0.0, 0.0
        for i in range(n):
            mean += x[j, i] - origin
        mean /= n
        for i in range(n):
            spread += abs(x[j, i] - origin - mean)
        spread /= n
        constant = spread <= _CONSTANT * abs(origin + mean)
        centre[j], scale[j] = origin + mean, 1.0 if constant else spread
        factor = 0.0 if constant else 1.0 / spread
        for i in range(n):
            out[j, i] = (x[j, np.uint64(order[i])] - origin - mean) * factor


@kernel(allocates=False)  # regrouped, the two scales could overflow
def unstandardise(scale: Floats, coef: Floats, covariance: Floats, se: Floats) -> None:
    """Put ``coef`` and ``covariance`` in the covariates' own units, and fill in ``se``."""
    for j in range(len(scale)):
        coef[j] /= scale[j]
        for k in range(len(scale)):
            covariance[j, k] = covariance[j, k] / scale[k] / scale[j]
        se[j] = math.sqrt(covariance[j, j])
