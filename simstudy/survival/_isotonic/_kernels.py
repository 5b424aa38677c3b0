"""Compiled loops of the isotonic clustered model.

Subjects arrive sorted by covariate. ``level`` numbers the distinct covariate values from 0, and
``cluster`` the clusters; every cluster has a subject. A bootstrap resample is the same arrays with
a ``weight`` that counts each subject's copies, so nothing is ever sorted again.
"""

import numpy as np

from simstudy._jit import kernel


@kernel
def pool_adjacent_violators(
    residual: np.ndarray, weight: np.ndarray, level: np.ndarray, fitted: np.ndarray
) -> None:
    """Write into ``fitted`` the weighted least-squares fit that never falls as ``level`` rises."""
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
def _shrink(means: np.ndarray, sizes: np.ndarray, squares: float, shrinkage: np.ndarray) -> None:
    """Turn cluster means into best linear predictors, given the total sum of squares about 0."""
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
    value: np.ndarray,
    weight: np.ndarray,
    level: np.ndarray,
    cluster: np.ndarray,
    sizes: np.ndarray,
    shrink: bool,
    tolerance: float,
    max_passes: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """Intercepts, their shrinkage, each subject's covariate effect, and whether they settled."""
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
    value: np.ndarray,
    level: np.ndarray,
    cluster: np.ndarray,
    sizes: np.ndarray,
    members: np.ndarray,
    uniform: np.ndarray,
    shrink: bool,
    tolerance: float,
    max_passes: int,
) -> np.ndarray:
    """The intercepts of one resample within clusters for each row of ``uniform``.

    ``members`` lists the subjects cluster by cluster.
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
        refitted = backfit(
            kept_value[:kept],
            kept_weight[:kept],
            kept_level[:kept],
            kept_cluster[:kept],
            sizes,
            shrink,
            tolerance,
            max_passes,
        )[0]
        for k in range(len(sizes)):
            intercepts[b, k] = refitted[k]
    return intercepts


@kernel
def shuffled_totals(residual: np.ndarray, sizes: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Cluster totals after one Fisher-Yates shuffle of the residuals per row of ``uniform``."""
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
