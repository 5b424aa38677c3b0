"""The clusters' block of a Cox model's information, compiled.

The arguments are those of `_kernels`, with ``work`` as `evaluate` left it.
"""

from functools import partial

import numpy as np

from simstudy._arrays import Codes, Floats, Integers
from simstudy._jit import kernel
from simstudy.survival import _fastmath
from simstudy.survival._cox import _entry as entry
from simstudy.survival._cox import _kernels as kernels
from simstudy.survival._cox import _sums as sums
from simstudy.survival._cox import _vectorised as vectorised
from simstudy.survival._cox._extras import Extras
from simstudy.survival._cox._kernels import CURVED, EXPECTED, HAZARD, MEAN, RISK
from simstudy.survival._cox._sums import FIRST, STOP, Block

_MOST_CANCELLING = 1e7  # per event, for the clusters' information to keep nine digits
_CROWDED_WIDTH = 128  # rows a multiple of this apart compete for a few sets of the cache

_compiled = partial(kernel, fastmath=_fastmath.REGROUP, calls=[kernels, *kernels.CALLS])


@_compiled
def cluster_information(
    cluster: Codes,
    bounds: Integers,
    tied: Integers,
    efron: float,
    work: Floats,
    extras: Extras | None,
    q: int,
    information: Floats,
) -> None:
    """Fill the clusters' rows of the information matrix, in O(rows × clusters).

    Rows i and j add -r[i] r[j] Σ_s w[i, s] w[j, s] hazard[s]² / mass[s] to their clusters' entry.
    The sum depends only on the row that leaves the risk set first, unless they are tied events.
    A common shift of the effects changes nothing, so each row of the block sums to zero: that
    gives the diagonal without cancellation.

    The covariates' rows must have been filled, as their clusters' entries are copied across.
    """
    risk, hazard, weight, squared = work[RISK], work[HAZARD], work[CURVED], work[MEAN]
    p = len(information) - q
    width = -(-q // vectorised.WIDE) * vectorised.WIDE
    width += 0 if width % _CROWDED_WIDTH else vectorised.WIDE
    space = np.zeros(q * width + vectorised.CACHE_LINE)
    pairs = space[vectorised.to_cache_line(space) :]

    for i in range(len(risk)):
        squared[i] = hazard[i] * hazard[i]
    if extras is not None:
        inverse_mass = extras.inverse_mass
        for i in range(len(inverse_mass)):
            squared[i] *= inverse_mass[i]
    cancelling = events = 0.0
    if extras is not None and len(extras.moves):
        cancelling = entry.spread_over_moves(risk, squared, bounds, tied, efron, extras, weight)
        moves, risks, weights = extras.moves, extras.spare[0], extras.spare[1]
        movers = np.empty(len(moves), np.uint32)
        for m in range(len(moves)):
            movers[m] = cluster[moves[m]]
        for k in range(len(bounds) - 1):
            first, stop = 2 * bounds[k], 2 * bounds[k + 1]
            vectorised.add_pairs(first, stop, movers, risks, weights, pairs, width)
        for i in range(len(risk)):
            events += work[EXPECTED, i]
    else:
        everybody = Block(bounds[0], bounds[-1], bounds, tied, efron)
        sums.over_steps(squared, everybody, extras, 0.0, weight)
        for i in range(len(risk)):
            weight[i] *= risk[i]
        for k in range(len(bounds) - 1):
            vectorised.add_pairs(bounds[k], bounds[k + 1], cluster, risk, weight, pairs, width)
    # Two tied events both have the reduced weight, where the sum above gave it to one.
    for k in range(len(tied) if efron else 0):
        first, stop = tied[k, FIRST], tied[k, STOP]
        excess = 0.0
        for i in range(first, stop):
            gone = (i - first) / (stop - first)
            excess += gone * (1.0 - gone) * squared[i]
        for i in range(first, stop):
            weight[i] = -excess * risk[i]
        vectorised.add_pairs(first, stop, cluster, risk, weight, pairs, width)
    if extras is not None and not cancelling <= _MOST_CANCELLING * events:
        _pairs_by_products(cluster, bounds, tied, efron, work, extras, pairs, width, q)

    for g in range(q):
        row, total = information[p + g][p:], 0.0
        pairs[g * width + g] = 0.0
        for h in range(q):
            row[h] = -(pairs[np.uint64(g * width + h)] + pairs[np.uint64(h * width + g)])
        for h in range(q):
            total -= row[h]
        row[g] = total
        for j in range(p):
            information[p + g, j] = information[j, p + g]


@_compiled(inner=True)
def _pairs_by_products(
    cluster: Codes,
    bounds: Integers,
    tied: Integers,
    efron: float,
    work: Floats,
    extras: Extras,
    pairs: Floats,
    width: int,
    q: int,
) -> None:
    """Overwrite ``pairs`` from one `curve` for each cluster: slower, but nothing cancels."""
    member, curved = np.empty(len(cluster)), work[CURVED]
    for g in range(q):
        for i in range(len(cluster)):
            member[i] = cluster[i] == g
        kernels.curve(member, bounds, tied, efron, work, extras)
        for h in range(q):
            pairs[g * width + h] = 0.0
        for i in range(len(cluster)):
            pairs[g * width + cluster[i]] -= 0.5 * curved[i]
