"""Compiled loops of the isotonic clustered model.

The n subjects arrive sorted by covariate, and each of the K clusters has at least one. A bootstrap
resample is the same arrays with other weights, so nothing is ever sorted again. The arguments are:

value, residual : (n,)
    Each subject's standardised mean response, and what some part of the model leaves of it.
weight : (n,)
    How many copies of the subject there are; above 0.
level, cluster : (n,)
    The rank of its covariate among the distinct values, and its cluster, both counting from 0.
sizes : (K,)
    Each cluster's number of subjects, as floats. A resample has the same.
uniform : (draws, n)
    Uniform numbers in [0, 1), a row for each resample or shuffle.
shrink
    Whether the intercepts are random, or else fixed.
tolerance, max_passes
    Backfitting stops when no intercept moves by as much as the first, or after the second.

An argument is written to only where a kernel says so.
"""

import numpy as np

from simstudy._arrays import Floats, Integers
from simstudy._jit import kernel


@kernel
def pool_adjacent_violators(
    residual: Floats, weight: Floats, level: Integers, fitted: Floats
) -> None:
    """Write into ``fitted`` (n,) the weighted least-squares fit that never falls with ``level``.

    The subjects so far form a stack of blocks with rising means. ``totals``, ``weights`` and
    ``starts`` hold each block's weighted sum, its weight and its first subject. Each new level
    absorbs the blocks whose mean is above its own.
    """
    subjects = len(residual)
    totals, weights = np.empty(subjects), np.empty(subjects)
    starts = np.empty(subjects + 1, np.int64)
    blocks = 0
    i = 0
    while i < subjects:
        start = i
        total, mass = weight[i] * residual[i], weight[i]
        i += 1
        while i < subjects and level[i] == level[start]:
            total += weight[i] * residual[i]
            mass += weight[i]
            i += 1
        while blocks > 0 and totals[blocks - 1] * mass > total * weights[blocks - 1]:
            blocks -= 1
            total += totals[blocks]
            mass += weights[blocks]
            start = starts[blocks]
        totals[blocks], weights[blocks], starts[blocks] = total, mass, start
        blocks += 1
    starts[blocks] = subjects
    for block in range(blocks):
        mean = totals[block] / weights[block]
        for i in range(starts[block], starts[block + 1]):
            fitted[i] = mean


@kernel
def _shrink(means: Floats, sizes: Floats, squares: float, shrinkage: Floats) -> None:
    """Turn cluster means into best linear predictors, given the total sum of squares about 0.

    ``means`` (K,) is changed in place, and ``shrinkage`` (K,) is overwritten by the share of its
    deviation that each cluster keeps. The formulas are in `fit_isotonic`.
    """
    clusters = len(means)
    subjects = total = explained = squared_sizes = 0.0
    for k in range(clusters):
        subjects += sizes[k]
        total += sizes[k] * means[k]
        explained += sizes[k] * means[k] ** 2
        squared_sizes += sizes[k] ** 2
    within = max(squares - explained, 0.0) / (subjects - clusters)
    between = (explained - total**2 / subjects) / (clusters - 1)
    typical_size = (subjects - squared_sizes / subjects) / (clusters - 1)
    variance = (between - within) / typical_size

    centre = total / subjects
    if variance > 0:
        # Only the generalised least-squares mean keeps the predictors' average at the grand mean.
        total = mass = 0.0
        for k in range(clusters):
            shrinkage[k] = variance / (variance + within / sizes[k])
            total += shrinkage[k] * means[k]
            mass += shrinkage[k]
        centre = total / mass
    for k in range(clusters):
        if variance <= 0:
            shrinkage[k] = 0.0
        means[k] = centre + shrinkage[k] * (means[k] - centre)


@kernel
def backfit(
    value: Floats,
    weight: Floats,
    level: Integers,
    cluster: Integers,
    sizes: Floats,
    shrink: bool,
    tolerance: float,
    max_passes: int,
) -> tuple[Floats, Floats, Floats, bool]:
    """Fit the intercepts and the covariate's effect in turn, each to what the other leaves.

    Returns the intercepts (K,), their shrinkage (K,), each subject's covariate effect (n,), and
    whether the intercepts settled.
    """
    subjects, clusters = len(value), len(sizes)
    intercepts, previous, shrinkage = np.empty(clusters), np.empty(clusters), np.empty(clusters)
    effect, residual = np.empty(subjects), np.empty(subjects)
    for i in range(subjects):
        effect[i] = 0.0
    for k in range(clusters):
        previous[k], shrinkage[k] = np.inf, 1.0

    for _ in range(max_passes):
        for k in range(clusters):
            intercepts[k] = 0.0
        squares = 0.0
        for i in range(subjects):
            adjusted = value[i] - effect[i]
            intercepts[cluster[i]] += weight[i] * adjusted
            squares += weight[i] * adjusted**2
        for k in range(clusters):
            intercepts[k] /= sizes[k]
        if shrink:
            _shrink(intercepts, sizes, squares, shrinkage)

        moved = 0.0
        for k in range(clusters):
            moved = max(moved, abs(intercepts[k] - previous[k]))
            previous[k] = intercepts[k]
        if moved < tolerance:
            return intercepts, shrinkage, effect, True

        for i in range(subjects):
            residual[i] = value[i] - intercepts[cluster[i]]
        pool_adjacent_violators(residual, weight, level, effect)
    return intercepts, shrinkage, effect, False


@kernel
def bootstrap_intercepts(
    value: Floats,
    level: Integers,
    cluster: Integers,
    sizes: Floats,
    members: Integers,
    uniform: Floats,
    shrink: bool,
    tolerance: float,
    max_passes: int,
) -> Floats:
    """The intercepts of one resample within clusters for each row of ``uniform``.

    ``members`` (n,) lists the subjects cluster by cluster. ``copies`` counts how often each is
    drawn, and the ``kept`` arrays start with those drawn at least once. Returns draws × K.
    """
    resamples, subjects = uniform.shape
    intercepts = np.empty((resamples, len(sizes)))
    copies, kept_value, kept_weight = np.empty(subjects), np.empty(subjects), np.empty(subjects)
    kept_level, kept_cluster = np.empty(subjects, np.int64), np.empty(subjects, np.int64)
    for b in range(resamples):
        for i in range(subjects):
            copies[i] = 0.0
        first = 0
        for size in sizes:
            for i in range(first, first + int(size)):
                copies[members[first + int(uniform[b, i] * size)]] += 1.0
            first += int(size)

        # A subject that was not drawn is overwritten by the next: no branch to mispredict.
        kept = 0
        for i in range(subjects):
            kept_value[kept], kept_weight[kept] = value[i], copies[i]
            kept_level[kept], kept_cluster[kept] = level[i], cluster[i]
            kept += copies[i] > 0
        refitted, _, _, _ = backfit(
            kept_value[:kept],
            kept_weight[:kept],
            kept_level[:kept],
            kept_cluster[:kept],
            sizes,
            shrink,
            tolerance,
            max_passes,
        )
        for k in range(len(sizes)):
            intercepts[b, k] = refitted[k]
    return intercepts


@kernel
def shuffled_totals(residual: Floats, sizes: Floats, uniform: Floats) -> Floats:
    """Cluster totals after one Fisher-Yates shuffle of the residuals per row of ``uniform``.

    Each shuffle goes on from the last one's ``deck``, and deals it out to the clusters in turn.
    Returns draws × K.
    """
    shuffles, subjects = uniform.shape
    totals = np.empty((shuffles, len(sizes)))
    deck = residual.copy()
    for b in range(shuffles):
        i = 0
        for k in range(len(sizes)):
            total = 0.0
            for _ in range(int(sizes[k])):
                j = i + int(uniform[b, i] * (subjects - i))
                deck[i], deck[j] = deck[j], deck[i]
                total += deck[i]
                i += 1
            totals[b, k] = total
    return totals
