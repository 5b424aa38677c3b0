"""The integral over a cluster's frailty, with its first and second derivatives.

A cluster with d events and total cumulative hazard A contributes I(d, A) = E[Y^d exp(-AY)] to the
likelihood. Every law's kernel takes the same arguments, and changes none of them:

events, log_hazard : (clusters,)
    d, and u = log A.
phi : (k,)
    The law's working parameters, which its docstring names.

It returns `Integrals`, which are new arrays:

value : (clusters,)
    log I.
gradient, hessian : (clusters, 1 + k) and (clusters, 1 + k, 1 + k)
    Its derivatives in (u, *phi).

Any factor on Y is absorbed by the baseline hazard, so each law has the scale at which its formula
is simplest; `_laws` restores a mean of 1.
"""

import math

import numpy as np

from simstudy._arrays import Floats, Integers
from simstudy._jit import kernel

Integrals = tuple[Floats, Floats, Floats]

# Places in a gradient or Hessian: u, the law's first parameter, and the generalised gamma's q.
U, PHI, Q = 0, 1, 2
# The columns of a row of the positive stable law's coefficients: log c, and its derivatives in a.
_LOG, _SLOPE, _CURVATURE = 0, 1, 2

_SERIES_UP_TO = 0.1  # the |qw| up to which the density of W is summed as a series
_SERIES_TERMS = 10  # enough there for full precision

_MAX_MODE_STEPS = 1000
_NEAR_MODE = 0.1  # the last step, as a share of the peak's width; the mode only centres the nodes

# The quadrature's spacing is at most these shares of the peak's standard deviation, and of the
# distance over which a wall's exponent grows by a factor e.
_PEAK_SPACING, _WALL_SPACING = 0.8, 0.4
_NEGLIGIBLE = -25.0  # log of the integrand, relative to its peak, at which the quadrature stops
_HIGHEST = 1.0  # on the same scale; only rounding, at absurd hazards, exceeds this
_MAX_NODES = 20_000  # on each side of the mode; twice what the extremes of the parameters need


@kernel
def _allocate(clusters: int, size: int) -> Integrals:
    """Zeros, for derivatives in ``size`` variables."""
    return np.zeros(clusters), np.zeros((clusters, size)), np.zeros((clusters, size, size))


@kernel
def none(events: Integers, log_hazard: Floats, phi: Floats) -> Integrals:
    """Y = 1, so that log I = -A."""
    value, gradient, hessian = _allocate(len(events), len(phi) + 1)
    for i in range(len(events)):
        value[i] = gradient[i, U] = hessian[i, U, U] = -math.exp(log_hazard[i])
    return value, gradient, hessian


@kernel
def gamma(events: Integers, log_hazard: Floats, phi: Floats) -> Integrals:
    """phi = log θ: log I = Σ_{j<d} log(1 + jθ) - (1/θ + d) log(1 + θA)."""
    value, gradient, hessian = _allocate(len(events), len(phi) + 1)
    theta = math.exp(phi[0])
    shape = 1 / theta
    for i in range(len(events)):
        for j in range(1, events[i]):
            share = j * theta / (1 + j * theta)
            value[i] += math.log1p(j * theta)
            gradient[i, PHI] += share
            hessian[i, PHI, PHI] += share * (1 - share)
        x = math.exp(log_hazard[i] + phi[0])
        log_term = math.log1p(x)
        share = x / (1 + x)
        slope = -(shape + events[i]) * share
        curvature = slope / (1 + x)
        value[i] -= (shape + events[i]) * log_term
        gradient[i, U] = slope
        gradient[i, PHI] += shape * log_term + slope
        hessian[i, U, U] = curvature
        hessian[i, U, PHI] = hessian[i, PHI, U] = shape * share + curvature
        hessian[i, PHI, PHI] += shape * (2 * share - log_term) + curvature
    return value, gradient, hessian


@kernel
def inverse_gaussian(events: Integers, log_hazard: Floats, phi: Floats) -> Integrals:
    """phi = log θ: log I = -2A/(1 + s) - d log s + Σ_{j≤d} log r_j, with s = √(1 + 2θA).

    r_j = K_{j-1/2}(s/θ) / K_{j-3/2}(s/θ) is a ratio of Bessel functions. Its recurrence, r_1 = 1
    and r_{j+1} = 1/r_j + (2j - 1) θ/s, has positive terms only.
    """
    value, gradient, hessian = _allocate(len(events), len(phi) + 1)
    theta = math.exp(phi[0])
    for i in range(len(events)):
        d, hazard = events[i], math.exp(log_hazard[i])
        s = math.sqrt(1 + 2 * theta * hazard)

        # Σ log r_j. A suffix 1 or 2 marks a derivative of the logarithm in log(θ/s).
        ratio, ratio1, ratio2 = 1.0, 0.0, 0.0
        total, total1, total2 = 0.0, 0.0, 0.0
        for j in range(1, d):
            following = 1 / ratio + (2 * j - 1) * theta / s
            share = 1 / (ratio * following)
            ratio2 = share * ((1 - share) * (1 + ratio1) ** 2 - ratio2)
            ratio1 = 1 - share * (1 + ratio1)
            ratio = following
            total += math.log(ratio)
            total1 += ratio1
            total2 += ratio2

        rho = theta * hazard / (s * s)  # ∂ log s / ∂u, and also ∂ log s / ∂phi
        laplace = -2 * hazard / (1 + s)
        laplace1 = -hazard / s
        through_s1 = laplace1 - (d + total1) * rho
        through_s2 = laplace1 * (1 - rho) - (d + total1) * rho * (1 - 2 * rho)
        value[i] = laplace - d * math.log(s) + total
        gradient[i, U] = through_s1
        gradient[i, PHI] = through_s1 - laplace + total1
        hessian[i, U, U] = through_s2 + total2 * rho**2
        hessian[i, U, PHI] = hessian[i, PHI, U] = through_s2 - laplace1 - total2 * rho * (1 - rho)
        hessian[i, PHI, PHI] = through_s2 + laplace - 2 * laplace1 + total2 * (1 - rho) ** 2
    return value, gradient, hessian


@kernel
def _log_add(first: float, second: float) -> tuple[float, float]:
    """log(exp(first) + exp(second)), and the second term's share of the sum."""
    total = max(first, second) + math.log1p(math.exp(-abs(first - second)))
    return total, math.exp(second - total)


@kernel
def birnbaum_saunders(events: Integers, log_hazard: Floats, phi: Floats) -> Integrals:
    """phi = log α², median 1: I = (I_IG(d, A) + I_IG(d + 1, A)) / 2 at θ = α².

    The law is an equal mixture of the inverse Gaussian and its length-biased version.
    """
    value, gradient, hessian = inverse_gaussian(events, log_hazard, phi)
    biased, biased_gradient, biased_hessian = inverse_gaussian(events + 1, log_hazard, phi)
    for i in range(len(events)):
        total, share = _log_add(value[i], biased[i])
        value[i] = total - math.log(2.0)
        gap = biased_gradient[i, U] - gradient[i, U], biased_gradient[i, PHI] - gradient[i, PHI]
        for a in range(2):
            gradient[i, a] += share * gap[a]
            for b in range(2):
                spread = (1 - share) * gap[a] * gap[b]
                hessian[i, a, b] += share * (biased_hessian[i, a, b] - hessian[i, a, b] + spread)
    return value, gradient, hessian


@kernel
def _next_stable_row(row: Floats, n: int, index: float) -> None:
    """c(n + 1, k) = a c(n, k - 1) + (n - ka) c(n, k), in place.

    ``row[k]`` holds log c(n, k), which is -inf where c is 0, and its two derivatives in a,
    the ``index``. It needs room for k up to n + 1. A suffix 1 or 2 marks such a derivative.
    """
    log_index = math.log(index)
    for k in range(n + 1, 0, -1):
        left = row[k - 1, _LOG] + log_index
        left1 = row[k - 1, _SLOPE] + 1 / index
        left2 = row[k - 1, _CURVATURE] - 1 / index**2
        if k <= n:
            factor = n - k * index
            gap1 = row[k, _SLOPE] - k / factor - left1
            gap2 = row[k, _CURVATURE] - (k / factor) ** 2 - left2
            left, share = _log_add(left, row[k, _LOG] + math.log(factor))
            left1 += share * gap1
            left2 += share * (gap2 + (1 - share) * gap1**2)
        row[k, _LOG], row[k, _SLOPE], row[k, _CURVATURE] = left, left1, left2
    row[0, _LOG] = -math.inf


@kernel
def positive_stable(events: Integers, log_hazard: Floats, phi: Floats) -> Integrals:
    """phi = logit(1 - a): I = exp(-A^a) Σ_k c(d, k) A^(ka - d), with c(0, 0) = 1."""
    value, gradient, hessian = _allocate(len(events), len(phi) + 1)
    a = 1 / (1 + math.exp(phi[0]))
    a1 = -a * (1 - a)  # the first and second derivatives of a in phi
    a2 = -a1 * (1 - 2 * a)
    most = 0
    for d in events:
        most = max(most, d)
    # Only the row c(d, ·) is kept, so the clusters are taken in the order of their events.
    row = np.zeros((most + 2, 3))
    for d in range(most + 1):
        for i in range(len(events)):
            if events[i] != d:
                continue
            u = log_hazard[i]
            peak = -math.inf
            for k in range(d + 1):
                peak = max(peak, row[k, _LOG] + k * a * u)
            # Moments over the terms of the sum, of k and of the term's log-derivative in a.
            total = mean_k = mean_a = mean_kk = mean_ka = mean_aa = 0.0
            for k in range(d + 1):
                term = math.exp(row[k, _LOG] + k * a * u - peak)
                slope = row[k, _SLOPE] + k * u
                total += term
                mean_k += term * k
                mean_a += term * slope
                mean_kk += term * k * k
                mean_ka += term * k * slope
                mean_aa += term * (slope * slope + row[k, _CURVATURE])
            mean_k /= total
            mean_a /= total
            power = math.exp(a * u)
            by_a = mean_a - u * power
            by_ua = a * (mean_ka / total - mean_k * mean_a) + mean_k - power * (1 + a * u)
            by_aa = mean_aa / total - mean_a**2 - u * u * power
            value[i] = peak + math.log(total) - power - d * u
            gradient[i, U] = a * (mean_k - power) - d
            gradient[i, PHI] = by_a * a1
            hessian[i, U, U] = a * a * (mean_kk / total - mean_k**2 - power)
            hessian[i, U, PHI] = hessian[i, PHI, U] = by_ua * a1
            hessian[i, PHI, PHI] = by_aa * a1 * a1 + by_a * a2
        _next_stable_row(row, d, a)
    return value, gradient, hessian


@kernel
def _log_gamma_density(w: float, q: float) -> tuple[float, float, float]:
    """-(exp(qw) - 1 - qw)/q², the unnormalised log density of W, and its two derivatives in q."""
    x = q * w
    if abs(x) > _SERIES_UP_TO:
        rise = math.expm1(x)
        value = -(rise - x) / q**2
        first = -(w * rise / q + 2 * value) / q
        return value, first, -(w * w * (rise + 1) / q**2 + (4 * first + 2 * value / q) / q)
    # Near q = 0 those terms cancel, so sum ψ(x) = Σ xⁿ/(n + 2)! and its derivatives instead.
    psi = psi1 = psi2 = 0.0
    term = 0.5
    for n in range(_SERIES_TERMS):
        psi += term
        psi1 += term * (n + 1) / (n + 3)
        psi2 += term * (n + 1) * (n + 2) / ((n + 3) * (n + 4))
        term *= x / (n + 3)
    return -(w**2) * psi, -(w**3) * psi1, -(w**4) * psi2


@kernel
def _mode(d: int, u: float, sigma: float, q: float) -> tuple[float, float]:
    """Roughly where g(w) = dσw - exp(u + σw) + log f(w) peaks, and -g'' there. g is concave.

    d and u are one cluster's, and f is the density of W in `generalised_gamma`.
    """
    reach = 1 / max(sigma, abs(q))  # over this distance g'' changes by at most a factor e
    w = curvature = 0.0
    for _ in range(_MAX_MODE_STEPS):
        hazard = math.exp(u + sigma * w)
        pull = w if q == 0 else math.expm1(q * w) / q
        curvature = sigma * sigma * hazard + math.exp(q * w)
        step = (sigma * (d - hazard) - pull) / curvature
        w += max(-reach, min(reach, step))
        if not abs(step) > _NEAR_MODE * min(reach, 1 / math.sqrt(curvature)):
            break
    return w, curvature


@kernel
def _trapezoid(
    d: int, u: float, sigma: float, q: float, shaped: bool, gradient: Floats, hessian: Floats
) -> float:
    """log ∫ exp g(w) dw, for the g of `_mode`.

    Its derivatives in u, log σ², and q if ``shaped``, are written into one cluster's ``gradient``
    and ``hessian``. Unless ``shaped``, q is 0.

    The trapezoid rule converges geometrically on an analytic integrand. Its step resolves both the
    peak and the walls exp(-exp(σw)) and exp(-exp(qw)), and it walks out from the mode until the
    integrand is negligible. Unlike Gauss-Hermite, it therefore loses nothing on skewed integrands.
    The derivatives are E[g_a] and E[g_ab] + Cov(g_a, g_b), over the same nodes.
    """
    mode, curvature = _mode(d, u, sigma, q)
    step = 1 / math.sqrt(curvature / _PEAK_SPACING**2 + (max(sigma, abs(q)) / _WALL_SPACING) ** 2)
    at_mode = math.exp(u + sigma * mode)
    density, _, _ = _log_gamma_density(mode, q)
    peak = d * sigma * mode - at_mode + density
    # Sums over the nodes of the integrand, and of it times g_a or g_ab + g_a g_b; s is log σ².
    total = by_u = by_s = by_q = by_uu = by_us = by_ss = by_uq = by_sq = by_qq = 0.0
    for stride in (step, -step):
        growth = math.exp(sigma * stride)
        w, hazard = (mode, at_mode) if stride > 0 else (mode + stride, at_mode * growth)
        for _ in range(_MAX_NODES):
            density, g_q, g_qq = _log_gamma_density(w, q) if shaped else (-0.5 * w * w, 0.0, 0.0)
            height = d * sigma * w - hazard + density - peak
            if not height > _NEGLIGIBLE:
                break
            term = math.exp(min(height, _HIGHEST))
            half = 0.5 * sigma * w  # ∂ log Y / ∂ log σ²
            g_s = (d - hazard) * half
            total += term
            by_u -= term * hazard
            by_s += term * g_s
            by_uu += term * hazard * (hazard - 1)
            by_us -= term * hazard * (g_s + half)
            by_ss += term * (g_s * (g_s + 0.5) - hazard * half * half)
            if shaped:
                by_q += term * g_q
                by_uq -= term * hazard * g_q
                by_sq += term * g_s * g_q
                by_qq += term * (g_q * g_q + g_qq)
            w += stride
            hazard *= growth
    gradient[U], gradient[PHI] = by_u / total, by_s / total
    hessian[U, U] = by_uu / total - gradient[U] ** 2
    hessian[U, PHI] = hessian[PHI, U] = by_us / total - gradient[U] * gradient[PHI]
    hessian[PHI, PHI] = by_ss / total - gradient[PHI] ** 2
    if shaped:
        gradient[Q] = by_q / total
        hessian[U, Q] = hessian[Q, U] = by_uq / total - gradient[U] * gradient[Q]
        hessian[PHI, Q] = hessian[Q, PHI] = by_sq / total - gradient[PHI] * gradient[Q]
        hessian[Q, Q] = by_qq / total - gradient[Q] ** 2
    return peak + math.log(total * step)


@kernel
def generalised_gamma(events: Integers, log_hazard: Floats, phi: Floats) -> Integrals:
    """phi = (log σ², q): log Y = σW, with W = log(q²G)/q and G gamma of shape 1/q².

    Given only log σ², this is the lognormal law, the limit at q = 0. The density's constant, which
    depends on q, is the same integral at d = 0 and A = 0.
    """
    value, gradient, hessian = _allocate(len(events), len(phi) + 1)
    sigma, shaped = math.exp(0.5 * phi[0]), len(phi) == 2
    q = phi[1] if shaped else 0.0
    constant1, constant2 = np.zeros(3), np.zeros((3, 3))  # its gradient and Hessian
    constant = _trapezoid(np.int64(0), -math.inf, sigma, q, shaped, constant1, constant2)
    for i in range(len(events)):
        value[i] = (
            _trapezoid(events[i], log_hazard[i], sigma, q, shaped, gradient[i], hessian[i])
            - constant
        )
        if shaped:
            gradient[i, Q] -= constant1[Q]
            hessian[i, Q, Q] -= constant2[Q, Q]
    return value, gradient, hessian
