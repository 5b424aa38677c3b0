"""Compiled loops of the cluster tests. They trust their input."""

import math

import numpy as np

from simstudy._jit import kernel

# Precision of a prior that is flat in effect, on standardised columns. It keeps a direction that
# the data leave open finite, and gives it a variance so large that nothing is flagged along it.
_RIDGE = 1e-8

# Coefficients, their covariance, θ, 2/Var(θ), and the residual degrees of freedom.
_LevelFit = tuple[np.ndarray, np.ndarray, float, float, float]


@kernel
def _invert(matrix: np.ndarray) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination."""
    size = len(matrix)
    for k in range(size):
        pivot = 1.0 / max(matrix[k, k], _RIDGE / 2)
        matrix[k, k] = 1.0
        for b in range(size):
            matrix[k, b] *= pivot
        for a in range(size):
            if a != k:
                factor = matrix[a, k]
                matrix[a, k] = 0.0
                for b in range(size):
                    matrix[a, b] -= factor * matrix[k, b]


@kernel(fastmath=True)
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for a in range(len(left)):
        total += left[a] * right[a]
    return total


@kernel
def within_sums(
    cluster: np.ndarray, event: np.ndarray, expected: np.ndarray, x: np.ndarray, clusters: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Per cluster Σe, x̄ = Σex/Σe, Σδz and Σezz', and per row z = x − x̄."""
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


@kernel(fastmath=True)
def risk_set_products(
    order: np.ndarray,
    tie: np.ndarray,
    stratum: np.ndarray,
    cluster: np.ndarray,
    event: np.ndarray,
    risk: np.ndarray,
    x: np.ndarray,
    z: np.ndarray,
    clusters: int,
    indicators: bool,
    efron: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Sums over the steps of the partial likelihood of products of risk-set means.

    The information between covariates f and g is Σefg − Σₛ f̄ₛḡₛ. With f = (1, z) in cluster j and
    0 elsewhere, ``cross[j]`` is the second sum for g = x, followed by the cluster indicators if
    asked for, and ``own[j]`` is the second sum for f = g = z.

    A step with denominator S removes a share φ of the tied events (Efron), so ḡ = (R − φD)/S, with
    R and D the sums of risk·g over the risk set and over those events. Every product then needs
    only q0, q1, q2 = Σ(1, φ, φ²)/S² at each event time.
    """
    rows, p = x.shape
    width = p + clusters if indicators else p
    times = 0
    for i in range(rows):
        times += event[i]
    q = np.zeros((times, 3))
    gain = np.empty((times, width))  # Σ ḡ/S over the steps of an event time
    rebate = np.empty((times, width))  # Σ φḡ/S: the part that a tied event does not receive
    slot = np.full(rows, -1)

    # Latest time first, so that risk sets only grow and nothing is subtracted.
    at_risk = np.zeros(width + 1)
    failing = np.zeros(width + 1)
    deaths = 0
    used = 0
    for position in range(rows):
        i = order[position]
        if position > 0 and stratum[i] != stratum[order[position - 1]]:
            at_risk[:] = 0.0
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
            q[used, 0], q[used, 1], q[used, 2] = q0, q1, q2
            for g in range(width):
                gain[used, g] = q0 * at_risk[g] - q1 * failing[g]
            if q1 > 0:
                for g in range(width):
                    rebate[used, g] = q1 * at_risk[g] - q2 * failing[g]
            failing[:] = 0.0
            slot[position] = used
            used += 1
            deaths = 0

    # Earliest time first: a row is in every risk set up to its own time, and two rows are in the
    # same ones up to the earlier of their times.
    cross = np.zeros((clusters, p + 1, width))
    own = np.zeros((clusters, p, p))
    cumulative = np.zeros(width)
    earlier = np.zeros((clusters, p))  # Σ risk·z·(q0 so far) over the cluster's earlier rows
    tied = np.zeros((clusters, 2, p))  # Σ risk·z over its censored rows and events at this time
    seen = np.full(clusters, -1)  # position of the cluster's previous row
    q0 = q1 = q2 = 0.0
    now = -1
    for position in range(rows - 1, -1, -1):
        i = order[position]
        j = cluster[i]
        if position < rows - 1 and stratum[i] != stratum[order[position + 1]]:
            cumulative[:] = 0.0
            q0 = 0.0
        if slot[position] >= 0:
            now = slot[position]
            q0, q1, q2 = q0 + q[now, 0], q[now, 1], q[now, 2]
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
            if seen[j] >= 0 and tie[seen[j]] != tie[position]:
                tied[j, 0, a] = tied[j, 1, a] = 0.0
                if stratum[order[seen[j]]] != stratum[i]:
                    earlier[j, a] = 0.0
        seen[j] = position
        for a in range(p):
            f = risk[i] * z[i, a]
            # Half of the row's pair with itself, as the sum is made symmetric by the caller.
            partners = earlier[j, a] + f * q0 / 2
            if event[i]:
                partners -= q1 * tied[j, 0, a] + (q1 - q2) * tied[j, 1, a] + (q1 - q2 / 2) * f
            for b in range(p):
                own[j, a, b] += partners * risk[i] * z[i, b]
            earlier[j, a] += f * (q0 - q1 * event[i])
            tied[j, 1 if event[i] else 0, a] += f
    return cross, own


@kernel(fastmath=True)
def slope_deviances(
    rows: np.ndarray,
    starts: np.ndarray,
    event: np.ndarray,
    expected: np.ndarray,
    z: np.ndarray,
    basis: np.ndarray,
) -> np.ndarray:
    """Per cluster, 2·max over γ of Σδy'γ − d·log(Σe·exp(y'γ)/Σe), where y = z·basis.

    Cluster j has the rows ``rows[starts[j]:starts[j + 1]]``. With few events the maximum may lie at
    infinity; the value still converges.
    """
    p = z.shape[1]
    deviance = np.zeros(len(basis))
    y = np.empty((len(rows), p))
    target = np.empty(p)
    slopes = np.empty(p)
    step = np.empty(p)
    gradient = np.empty(p)
    curvature = np.empty((p, p))
    for j in range(len(basis)):
        deaths = 0
        total = 0.0
        target[:] = 0.0
        for k in range(starts[j], starts[j + 1]):
            i = rows[k]
            deaths += event[i]
            total += expected[i]
            for a in range(p):
                y[k, a] = 0.0
                for b in range(p):
                    y[k, a] += z[i, b] * basis[j, b, a]
                target[a] += event[i] * y[k, a]
        if deaths == 0:
            continue
        # Centred at the events' mean, the problem is to minimise the convex Σe·exp(y'γ).
        for k in range(starts[j], starts[j + 1]):
            for a in range(p):
                y[k, a] -= target[a] / deaths
        slopes[:] = 0.0
        step[:] = 0.0
        best = 2 * total
        for _ in range(200):
            value = 0.0
            gradient[:] = 0.0
            curvature[:] = 0.0
            for k in range(starts[j], starts[j + 1]):
                exponent = 0.0
                for a in range(p):
                    exponent += y[k, a] * (slopes[a] + step[a])
                weight = expected[rows[k]] * math.exp(min(exponent, 300.0))
                value += weight
                for a in range(p):
                    gradient[a] += weight * y[k, a]
                    for b in range(p):
                        curvature[a, b] += weight * y[k, a] * y[k, b]
            if value > best:
                for a in range(p):
                    step[a] /= 2
                continue
            best = value
            for a in range(p):
                slopes[a] += step[a]
                gradient[a] /= value
            for a in range(p):
                for b in range(p):
                    curvature[a, b] = curvature[a, b] / value - gradient[a] * gradient[b]
                curvature[a, a] += _RIDGE
            _invert(curvature)
            for a in range(p):
                step[a] = -_dot(curvature[a], gradient)
            remaining = -deaths * _dot(step, gradient)
            if remaining < 1e-4:
                deviance[j] = remaining
                break
            # Far from the optimum a full step can land where the curvature has all but vanished.
            shrink = min(1.0, math.sqrt(2.0 * deaths / remaining))
            for a in range(p):
                step[a] *= shrink
        deviance[j] += 2 * deaths * math.log(total / best)
    return deviance


@kernel
def _mode(deaths: float, mean: float, theta: float, gamma: bool) -> float:
    """The most probable effect b of a cluster, if deaths ~ Poisson(mean·exp(b))."""
    if gamma:
        return math.log1p(theta * deaths) - math.log1p(theta * mean)
    # The root of b = θ(deaths − mean·exp(b)) is θ·deaths − W(exp(y)), with Lambert's W.
    scale = math.log(theta * mean) if theta * mean > 0 else -math.inf
    y = scale + theta * deaths
    effect = math.log(y - math.log(y)) - scale if y > 1 else theta * deaths - 1 / (1 + math.exp(-y))
    for _ in range(100):
        fitted = theta * mean * math.exp(effect)
        step = (theta * deaths - fitted - effect) / (1 + fitted)
        effect += step
        if abs(step) < 1e-4:
            break
    return effect


@kernel
def _fit_levels(
    deaths: np.ndarray,
    exposure: np.ndarray,
    design: np.ndarray,
    prior_score: np.ndarray,
    prior_information: np.ndarray,
    gamma: bool,
    keep: np.ndarray,
    coef: np.ndarray,
    theta: float,
) -> _LevelFit:
    """Fit deaths ~ Poisson(exposure·exp(design·coef + b)) to the kept clusters, by REML.

    Starts at ``coef`` and ``theta``. With nothing left to estimate θ, the freedom is 0.
    """
    size = len(coef)
    coef = coef.copy()
    gradient = np.empty(size)
    step = np.empty(size)
    covariance = np.empty((size, size))
    weights = np.zeros(len(deaths))
    expected_weights = np.zeros(len(deaths))
    squared = np.empty((size, size))
    low, high = -1.0, math.inf
    last_theta = last_move = precision = freedom = 0.0
    for _ in range(300):
        for a in range(size):
            gradient[a] = prior_score[a] - _dot(prior_information[a], coef) - _RIDGE * coef[a]
            for b in range(size):
                covariance[a, b] = prior_information[a, b]
            covariance[a, a] += _RIDGE
        score = 0.0  # twice the derivative of the restricted log-likelihood in θ
        for j in range(len(deaths)):
            if keep[j]:
                mean = exposure[j] * math.exp(_dot(design[j], coef))
                effect = _mode(deaths[j], mean, theta, gamma)
                fitted = mean * math.exp(effect)
                weights[j] = fitted / (1 + theta * (mean if gamma else fitted))
                expected_weights[j] = mean / (1 + theta * mean) if gamma else weights[j]
                if gamma and theta > 1e-6:
                    score += 2 * (math.expm1(effect) - effect) / theta**2
                else:
                    score += (deaths[j] - fitted) ** 2
                score -= deaths[j] / (1 + theta * deaths[j]) if gamma else weights[j]
                for a in range(size):
                    gradient[a] += (deaths[j] - fitted) * design[j, a]
                    for b in range(size):
                        covariance[a, b] += weights[j] * design[j, a] * design[j, b]
        _invert(covariance)
        for a in range(size):
            step[a] = _dot(covariance[a], gradient)
        reach = 1e-300
        for j in range(len(deaths)):
            if keep[j]:
                reach = max(reach, abs(_dot(design[j], step)))
        # This damping never lowers a likelihood whose third derivative is bounded by its second.
        for a in range(size):
            coef[a] += step[a] * math.log1p(reach) / reach
        if _dot(step, gradient) > 1e-5:
            continue

        # With P = W − WX·covariance·X'W, add the rest of −tr P to the score, and find tr P².
        precision = freedom = 0.0
        squared[:] = 0.0
        for j in range(len(deaths)):
            if keep[j]:
                leverage = 0.0
                for a in range(size):
                    solved = _dot(covariance[a], design[j])
                    leverage += weights[j] * solved * design[j, a]
                    for b in range(size):
                        squared[a, b] += weights[j] * expected_weights[j] * solved * design[j, b]
                score += weights[j] * leverage
                precision += expected_weights[j] ** 2 * (1 - 2 * leverage)
                freedom += 1 - leverage
        for a in range(size):
            for b in range(size):
                precision += squared[a, b] * squared[b, a]
        if freedom < 0.5 or precision <= 0:
            return coef, covariance, theta, 0.0, 0.0
        move = score / precision
        if abs(score) < 1e-3 * math.sqrt(precision) or (theta == 0 and move < 0):
            break
        if move > 0:
            low = theta
        else:
            high = theta
        # Fisher scoring, hastened by the secant and kept inside the bracket.
        proposal = theta + move
        if last_move != 0 and (last_move - move) * (theta - last_theta) > 0:
            proposal = theta + move * (theta - last_theta) / (last_move - move)
        proposal = min(max(proposal, 0.0), 4 * theta + 1)
        last_theta, last_move = theta, move
        theta = proposal if low < proposal < high else (max(low, 0.0) + high) / 2
        if high - low < 1e-6 * high:
            break
    return coef, covariance, theta, precision, freedom


@kernel
def _level_statistic(
    deaths: float,
    exposure: float,
    row: np.ndarray,
    gamma: bool,
    fit: _LevelFit,
    inside: bool,
) -> tuple[float, float]:
    """A cluster's t against a fit, and its degrees of freedom; ``inside`` if it is in the fit."""
    coef, covariance, theta, precision, freedom = fit
    error = 0.0
    for a in range(len(row)):
        error += row[a] * _dot(covariance[a], row)
    variance = theta if inside else theta + error
    shift = _dot(row, coef)
    if freedom == 0 or variance > 1e5 or abs(shift) > 300:
        return math.nan, math.nan
    mean = exposure * math.exp(shift)
    effect = _mode(deaths, mean, variance, gamma)
    fitted = mean * math.exp(effect)
    deviance = 2 * (fitted - deaths + (deaths * math.log(deaths / fitted) if deaths else 0.0))
    if variance > 0:
        deviance += (2 * (math.expm1(effect) - effect) if gamma else effect**2) / variance
    # Bartlett's factors for a Poisson count and for a gamma effect.
    deviance /= 1 + (1 / max(deaths, 1.0) + (theta if gamma else 0.0)) / 6
    spread = theta + 1 / fitted
    if inside:
        deviance /= max(1 - error / spread, 1e-3)
    # Satterthwaite's value, which alone would trust a few large clusters that happen to agree.
    df = min(max(spread**2 * precision, 0.01), freedom)
    return math.copysign(math.sqrt(max(deviance, 0.0)), deaths - mean), df


@kernel
def level_statistics(
    deaths: np.ndarray,
    exposure: np.ndarray,
    design: np.ndarray,
    prior_score: np.ndarray,
    prior_information: np.ndarray,
    gamma: bool,
    theta: float,
    deletions: int,
    suspects: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Studentised levels of single clusters, and of ever smaller groups of the suspects.

    Returns (t, df) for each cluster against all the others; ``member[k, i]``, whether suspect i is
    in the group of k + 1; and each member's (t, df) against the clusters outside that group. Only
    the ``deletions`` most extreme clusters get a fit that leaves them out singly.
    """
    count, depth = len(deaths), len(suspects)
    model = (deaths, exposure, design, prior_score, prior_information, gamma)
    member = np.full((depth, depth), False)
    together = np.full((depth, depth, 2), math.nan)
    keep = np.full(count, True)
    for j in suspects:
        keep[j] = False
    fit = _fit_levels(*model, keep, np.zeros(design.shape[1]), theta)
    for k in range(depth - 1, -1, -1):
        weakest, least = 0, math.inf
        for i, j in enumerate(suspects):
            if not keep[j]:
                t, df = _level_statistic(deaths[j], exposure[j], design[j], gamma, fit, keep[j])
                member[k, i], together[k, i, 0], together[k, i, 1] = True, t, df
                if math.isnan(t) or abs(t) < least:
                    weakest, least = j, 0.0 if math.isnan(t) else abs(t)
        keep[weakest] = True
        fit = _fit_levels(*model, keep, fit[0], fit[2])

    single = np.empty((count, 2))
    extremity = np.empty(count)
    for j in range(count):
        t, df = _level_statistic(deaths[j], exposure[j], design[j], gamma, fit, keep[j])
        single[j, 0], single[j, 1], extremity[j] = t, df, 0.0 if math.isnan(t) else abs(t)
    for _ in range(min(deletions, count)):
        j = extremity.argmax()
        extremity[j], keep[j] = -1.0, False
        others = _fit_levels(*model, keep, fit[0], fit[2])
        t, df = _level_statistic(deaths[j], exposure[j], design[j], gamma, others, keep[j])
        single[j, 0], single[j, 1], keep[j] = t, df, True
    return single, member, together
