"""Sums for each cluster's share of the information. They trust their input.

With n rows in the data's order, p covariates and q ``clusters``, the arguments are:

cluster, stratum, event : (n,)
    Each row's cluster and stratum, counting from 0, and its event indicator δ.
risk, expected : (n,)
    Its exp(linear predictor), up to a common factor, and its expected events e under the fit.
x, z : (n, p)
    Its covariates, and their deviations from its cluster's mean.
order, tie : (n,)
    The rows' numbers by stratum and then by falling time, with events last among equal times; and
    a number for each group of equal times, along that order.

None of these is written to. The compiled loops get their other arrays as zeros, and fill them:
to allocate in a kernel takes longer to compile than the loop does.
"""

import numpy as np

from simstudy._arrays import Flags, Floats, Integers
from simstudy._jit import kernel
from simstudy.survival import _fastmath
from simstudy.survival import _linear_algebra as algebra

_CENSORED, _FAILED, _ALL = 0, 1, 2  # the two kinds of row at one time, and those of every time

_compiled = kernel(fastmath=_fastmath.REGROUP, calls=[_fastmath, algebra], allocates=False)


def within_sums(
    cluster: Integers, event: Flags, expected: Floats, x: Floats, clusters: int
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Split the covariates into cluster means and deviations, weighted by the expected events.

    Returns
    -------
    total : (q,)
        Σe over each cluster.
    mean : (q, p)
        x̄ = Σex/Σe, or 0 for a cluster with no expected events.
    score, information : (q, p) and (q, p, p)
        Σδz and Σezz'.
    z : (n, p)
        x − x̄.
    """
    p = x.shape[1]
    mean, score = np.zeros((2, clusters, p))
    sums = np.zeros(clusters), mean, score, np.zeros((clusters, p, p)), np.zeros(x.shape)
    _sum_within(cluster, event, expected, x, *sums)
    return sums


@_compiled
def _sum_within(
    cluster: Integers,
    event: Flags,
    expected: Floats,
    x: Floats,
    total: Floats,
    mean: Floats,
    score: Floats,
    information: Floats,
    z: Floats,
) -> None:
    rows, p = x.shape
    for i in range(rows):
        total[cluster[i]] += expected[i]
    for i in range(rows):
        if expected[i] > 0:
            share = expected[i] / total[cluster[i]]
            for a in range(p):
                mean[cluster[i], a] += share * x[i, a]
    for i in range(rows):
        j = cluster[i]
        for a in range(p):
            z[i, a] = x[i, a] - mean[j, a]
        for a in range(p):
            score[j, a] += event[i] * z[i, a]
            for b in range(p):
                information[j, a, b] += expected[i] * z[i, a] * z[i, b]


def risk_set_products(
    order: Integers,
    tie: Integers,
    stratum: Integers,
    cluster: Integers,
    event: Flags,
    risk: Floats,
    x: Floats,
    z: Floats,
    clusters: int,
    indicators: bool,
    efron: bool,
) -> tuple[Floats, Floats]:
    """Sums over the steps of the partial likelihood of products of risk-set means.

    The information between covariates f and g is Σefg − Σₛ f̄ₛḡₛ. This is the second sum, for
    f = (1, z) in one cluster and 0 elsewhere.

    A step with denominator S removes a share φ of the tied events (Efron), so ḡ = (R − φD)/S, with
    R and D the sums of risk·g over the risk set and over those events. Every product then needs
    only q0, q1, q2 = Σ(1, φ, φ²)/S² at each event time. Unless ``efron``, φ is 0.

    Returns
    -------
    cross : (q, 1 + p, width)
        For each cluster's f, the sum with g = x, followed by the q cluster indicators if
        ``indicators``. So the width is p + q, or else p.
    own : (q, p, p)
        Added to its transpose, each cluster's sum for f = g = z.
    """
    p = x.shape[1]
    width = p + clusters if indicators else p
    times = np.count_nonzero(event)  # room for the event times
    rows = order, tie, stratum, cluster, event, risk
    at_times = np.zeros(times + 1, np.int64), np.zeros((times, 3)), *np.empty((2, times, width))
    used = _sum_risk_sets(*rows, x, efron, *at_times, *np.zeros((2, width + 1)))
    cross, own = np.zeros((clusters, p + 1, width)), np.zeros((clusters, p, p))
    so_far = np.zeros(width), np.zeros((clusters, 3, p)), np.zeros(clusters, np.int64)
    _sum_products(*rows, z, used, *at_times, *so_far, cross, own)
    return cross, own


@_compiled
def _sum_risk_sets(
    order: Integers,
    tie: Integers,
    stratum: Integers,
    cluster: Integers,
    event: Flags,
    risk: Floats,
    x: Floats,
    efron: bool,
    ends: Integers,
    q_at: Floats,
    gain: Floats,
    rebate: Floats,
    at_risk: Floats,
    failing: Floats,
) -> int:
    """Go from the latest time back, so that nothing is subtracted. Returns the number of times.

    ``ends`` holds 0, and then one past the last position of each event time. Each time also has a
    row in ``q_at``, for q0, q1 and q2; in ``gain``, for Σ ḡ/S over its steps; and in ``rebate``,
    for Σ φḡ/S, the part that a tied event does not receive. ``at_risk`` and ``failing`` are R and D
    for each g, and last for g = 1.
    """
    (rows, p), width = x.shape, gain.shape[1]
    deaths = 0
    used = 0
    for position in range(rows):
        i = order[position]
        if position > 0 and stratum[i] != stratum[order[position - 1]]:
            algebra.fill(at_risk, 0.0)
        for a in range(p):
            at_risk[a] += risk[i] * x[i, a]
            failing[a] += event[i] * risk[i] * x[i, a]
        if width > p:
            at_risk[p + cluster[i]] += risk[i]
            failing[p + cluster[i]] += event[i] * risk[i]
        at_risk[width] += risk[i]
        failing[width] += event[i] * risk[i]
        deaths += event[i]
        if deaths and (position == rows - 1 or tie[position + 1] != tie[position]):
            q0 = q1 = q2 = 0.0
            for step in range(deaths):
                share = step / deaths if efron else 0.0
                weight = 1.0 / (at_risk[width] - share * failing[width]) ** 2
                q0 += weight
                q1 += weight * share
                q2 += weight * share * share
            q_at[used, 0], q_at[used, 1], q_at[used, 2] = q0, q1, q2
            for g in range(width):
                gain[used, g] = q0 * at_risk[g] - q1 * failing[g]
            if q1 > 0:
                for g in range(width):
                    rebate[used, g] = q1 * at_risk[g] - q2 * failing[g]
            algebra.fill(failing, 0.0)
            used += 1
            ends[used] = position + 1
            deaths = 0
    return used


@_compiled
def _sum_products(
    order: Integers,
    tie: Integers,
    stratum: Integers,
    cluster: Integers,
    event: Flags,
    risk: Floats,
    z: Floats,
    used: int,
    ends: Integers,
    q_at: Floats,
    gain: Floats,
    rebate: Floats,
    cumulative: Floats,
    earlier: Floats,
    seen: Integers,
    cross: Floats,
    own: Floats,
) -> None:
    """Go from the earliest time on: two rows share the risk sets up to the earlier of their times.

    ``cumulative`` holds the gains so far in the stratum. For each cluster, ``seen`` is the position
    of its previous row, or else 0; ``earlier`` has Σ risk·z over its censored rows and its events
    at this time, and Σ risk·z·(q0 so far) over all its earlier rows.
    """
    (rows, p), width = z.shape, len(cumulative)
    q0 = q1 = q2 = 0.0  # q0 is summed over the times so far; q1 and q2 are the latest time's
    now = used
    for position in range(rows - 1, -1, -1):
        i = order[position]
        j = cluster[i]
        if position < rows - 1 and stratum[i] != stratum[order[position + 1]]:
            algebra.fill(cumulative, 0.0)
            q0 = 0.0
        if position + 1 == ends[now]:
            now -= 1
            q0, q1, q2 = q0 + q_at[now, 0], q_at[now, 1], q_at[now, 2]
            for g in range(width):
                cumulative[g] += gain[now, g]
        for a in range(p + 1):
            f = risk[i] * z[i, a - 1] if a else risk[i]
            for g in range(width):
                cross[j, a, g] += f * cumulative[g]
            if event[i] and q1 > 0:
                for g in range(width):
                    cross[j, a, g] -= f * rebate[now, g]
        for a in range(p):
            if seen[j] and tie[seen[j]] != tie[position]:
                earlier[j, _CENSORED, a] = earlier[j, _FAILED, a] = 0.0
                if stratum[order[seen[j]]] != stratum[i]:
                    earlier[j, _ALL, a] = 0.0
        seen[j] = position
        for a in range(p):
            f = risk[i] * z[i, a]
            # Half of the row's pair with itself, as the sum is made symmetric by the caller.
            partners = earlier[j, _ALL, a] + f * q0 / 2
            if event[i]:
                censored, failed = earlier[j, _CENSORED, a], earlier[j, _FAILED, a]
                partners -= q1 * censored + (q1 - q2) * failed + (q1 - q2 / 2) * f
            for b in range(p):
                own[j, a, b] += partners * risk[i] * z[i, b]
            earlier[j, _ALL, a] += f * (q0 - q1 * event[i])
            earlier[j, _FAILED if event[i] else _CENSORED, a] += f
