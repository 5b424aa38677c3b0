"""The two running sums of a Cox model, over one block of its rows, compiled.

The weights w[i, s] and the other names are described at the top of `_kernels`. A block is a stretch
of rows that is short enough to stay in the processor's cache while many loops pass over it. Here
``v`` and ``out`` hold the block's rows alone, and the rest of a stratum enters as one number.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from simstudy._arrays import Floats, Integers
from simstudy._jit import kernel
from simstudy.survival import _fastmath
from simstudy.survival._cox import _entry as entry
from simstudy.survival._cox import _extras, _lanes
from simstudy.survival._cox import _vectorised as vectorised
from simstudy.survival._cox._extras import Extras

FIRST, STOP = 0, 1  # the columns of ``tied``
ROW, STRATUM, TIED_SET = 0, 1, 2  # the columns of `cut`'s result

CALLS = [_fastmath, entry, _extras, _lanes, vectorised]
_compiled = partial(kernel, fastmath=_fastmath.REGROUP, calls=CALLS, inner=True)
_inner = _compiled(allocates=False)


class Block(NamedTuple):
    """Rows that hold whole sets of tied events. With entry times, a block must be all the rows."""

    first: int
    stop: int
    bounds: Integers  # from the stratum of row ``first`` to that of row ``stop``, if there is one
    tied: Integers  # the sets within it
    efron: float


@_compiled
def cut(bounds: Integers, tied: Integers, size: int) -> Integers:
    """Where blocks of about ``size`` rows start, and then where the last one ends.

    Each place is given by its row, that row's stratum, and the number of tied sets before it.
    """
    n = bounds[-1]
    cuts = np.zeros((n // size + 2, 3), np.int64)
    count = row = stratum = sets = 0
    while row < n:
        row = min(row + size, n)
        while sets < len(tied) and tied[sets, FIRST] < row:
            row = max(row, tied[sets, STOP])
            sets += 1
        while row < n and bounds[stratum + 1] <= row:
            stratum += 1
        count += 1
        cuts[count, ROW], cuts[count, TIED_SET] = row, sets
        cuts[count, STRATUM] = stratum if row < n else len(bounds) - 2
    return cuts[: count + 1]


@_compiled(inline="always")
def block_at(cuts: Integers, b: int, bounds: Integers, tied: Integers, efron: float) -> Block:
    strata = bounds[cuts[b, STRATUM] : cuts[b + 1, STRATUM] + 2]
    sets = tied[cuts[b, TIED_SET] : cuts[b + 1, TIED_SET]]
    return Block(cuts[b, ROW], cuts[b + 1, ROW], strata, sets, efron)


@_inner
def over_rows(v: Floats, block: Block, extras: Extras | None, before: float, out: Floats) -> float:
    """out[s] = Σ_i w[i, s] v[i], at the event rows.

    ``before`` is the sum of v over the earlier rows of the block's first stratum. Returns the same
    for the block after this one.
    """
    start, bounds = block.first, block.bounds
    if extras is not None and len(extras.moves):
        entry.sum_over_rows(v, bounds, extras, out)
    else:
        for k in range(len(bounds) - 1):
            first, stop = max(bounds[k] - start, 0), min(bounds[k + 1] - start, len(v))
            vectorised.sum_forwards(v, first, stop, 0.0 if k else before, out)
    carried = out[len(v) - 1] if bounds[-2] < block.stop else 0.0
    allow_for_ties(v, block, out)
    return carried


@_inner
def allow_for_ties(v: Floats, block: Block, out: Floats) -> None:
    """Turn the running sums of v, at tied events, into the sums for their steps."""
    tied = block.tied
    for k in range(len(tied)):
        first, stop = tied[k, FIRST] - block.first, tied[k, STOP] - block.first
        own = 0.0
        for i in range(first, stop):
            own += v[i]
        total, share = out[stop - 1], block.efron * own / (stop - first)
        for i in range(first, stop):
            out[i] = total - (i - first) * share


@_inner
def over_steps(v: Floats, block: Block, extras: Extras | None, after: float, out: Floats) -> float:
    """out[i] = Σ_s w[i, s] v[s], where v is 0 at censored rows.

    ``after`` is the sum of v over the later rows of the block's last stratum. Returns the same for
    the block before this one.
    """
    start, bounds, tied = block.first, block.bounds, block.tied
    late = False
    if extras is not None and len(extras.moves):
        entry.sum_over_steps(v, bounds, tied, extras, out)
        late = True
    else:
        for k in range(len(bounds) - 1):
            first, stop = max(bounds[k] - start, 0), min(bounds[k + 1] - start, len(v))
            total = after if k == len(bounds) - 2 else 0.0
            vectorised.sum_backwards(v, first, stop, total, out)
    carried = out[0]
    for k in range(len(tied)):
        first, stop = tied[k, FIRST] - start, tied[k, STOP] - start
        absent = 0.0
        for i in range(first, stop):
            absent += (i - first) * v[i]
        total, rebate = out[first], block.efron * absent / (stop - first)
        for i in range(first, stop):
            out[i] = (out[i] if late else total) - rebate
    return carried
