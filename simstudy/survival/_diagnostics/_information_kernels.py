"""Compiled sums for each cluster's share of the information. They trust their input.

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

No argument is written to.
"""

import numpy as np

from simstudy._arrays import Flags, Floats, Integers
from simstudy._jit import kernel
from simstudy.survival import _fastmath
from simstudy.survival import _linear_algebra as algebra

_CENSORED, _FAILED = 0, 1  # the two kinds of row at one time

_compiled = kernel(fastmath=_fastmath.REGROUP, calls=[_fastmath, algebra])


@_compiled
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
    rows, p = x.shape
    total = np.zeros(clusters)
    mean = np.zeros((clusters, p))
    score = np.zeros((clusters, p))
    information = np.zeros((clusters, p, p))
    z = np.zeros((rows, p))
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
    return total, mean, score, information, z


@_compiled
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
    rows, p = x.shape
    width = p + clusters if indicators else p
    times = 0  # room for the event times, of which there are at most as many as events
    for i in range(rows):
        times += event[i]
    q0_at, q1_at, q2_at = np.zeros(times), np.zeros(times), np.zeros(times)
    gain = np.empty((times, width))  # Σ ḡ/S over the steps of an event time
    rebate = np.empty((times, width))  # Σ φḡ/S: the part that a tied event does not receive
    ends = np.zeros(times + 1, np.int64)  # 0, and then one past the last position of each

    # Latest time first, so that risk sets only grow and nothing is subtracted.
    at_risk = np.zeros(width + 1)  # R for each g, and last for g = 1
    failing = np.zeros(width + 1)  # D likewise
    deaths = 0
    used = 0
    for position in range(rows):
        i = order[position]
        if position > 0 and stratum[i] != stratum[order[position - 1]]:
            algebra.fill(at_risk, 0.0)
        for a in range(p):
            at_risk[a] += risk[i] * x[i, a]
            failing[a] += event[i] * risk[i] * x[i, a]
        if indicators:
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
            q0_at[used], q1_at[used], q2_at[used] = q0, q1, q2
            for g in range(width):
                gain[used, g] = q0 * at_risk[g] - q1 * failing[g]
            if q1 > 0:
                for g in range(width):
                    rebate[used, g] = q1 * at_risk[g] - q2 * failing[g]
            algebra.fill(failing, 0.0)
            used += 1
            ends[used] = position + 1
            deaths = 0

    # Earliest time first: a row is in every risk set up to its own time, and two rows are in the
    # same ones up to the earlier of their times.
    cross = np.zeros((clusters, p + 1, width))
    own = np.zeros((clusters, p, p))
    cumulative = np.zeros(width)  # the gains so far in this stratum
    earlier = np.zeros((clusters, p))  # Σ risk·z·(q0 so far) over the cluster's earlier rows
    tied = np.zeros((clusters, 2, p))  # Σ risk·z over its censored rows and events at this time
    seen = np.zeros(clusters, np.int64)  # position of the cluster's previous row, or else 0
    q0 = q1 = q2 = 0.0  # q0 is now summed over the times so far; q1 and q2 are the latest time's
    now = used
    for position in range(rows - 1, -1, -1):
        i = order[position]
        j = cluster[i]
        if position < rows - 1 and stratum[i] != stratum[order[position + 1]]:
            algebra.fill(cumulative, 0.0)
            q0 = 0.0
        if position + 1 == ends[now]:
            now -= 1
            q0, q1, q2 = q0 + q0_at[now], q1_at[now], q2_at[now]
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
                tied[j, _CENSORED, a] = tied[j, _FAILED, a] = 0.0
                if stratum[order[seen[j]]] != stratum[i]:
                    earlier[j, a] = 0.0
        seen[j] = position
        for a in range(p):
            f = risk[i] * z[i, a]
            # Half of the row's pair with itself, as the sum is made symmetric by the caller.
            partners = earlier[j, a] + f * q0 / 2
            if event[i]:
                censored, failed = tied[j, _CENSORED, a], tied[j, _FAILED, a]
                partners -= q1 * censored + (q1 - q2) * failed + (q1 - q2 / 2) * f
            for b in range(p):
                own[j, a, b] += partners * risk[i] * z[i, b]
            earlier[j, a] += f * (q0 - q1 * event[i])
            tied[j, _FAILED if event[i] else _CENSORED, a] += f
    return cross, own
