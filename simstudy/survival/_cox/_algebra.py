"""Compiled linear algebra for small symmetric matrices, where a LAPACK call is mostly overhead.

An infinite entry of ``ridge`` holds its parameter fixed: a zero variance, or a covariate that
cannot be estimated.
"""

import math

import numpy as np

from simstudy._arrays import Floats
from simstudy._jit import kernel
from simstudy.survival._cox._kernels import REGROUP

LARGEST_VARIANCE = 1e4

_inner = kernel(fastmath=REGROUP, no_cpython_wrapper=True, no_cfunc_wrapper=True)
_outer = kernel(fastmath=REGROUP, no_cfunc_wrapper=True)


@_outer
def factorise(matrix: Floats, ridge: Floats, columns: int, floor: float) -> Floats:
    """Eliminate the first columns of matrix + diag(ridge), as in L D L'.

    Returns 1/D on the diagonal and D L' above it; the upper triangle of the remaining block
    holds the Schur complement, without its ridge. Pivots up to ``floor`` count as infinite.
    """
    m = np.uint64(len(matrix))
    factor = matrix.copy()
    for k in range(columns):
        pivot = factor[k, k] + ridge[k]
        inverse = 1.0 / pivot if pivot > floor else 0.0
        factor[k, k] = inverse
        for i in range(np.uint64(k + 1), m if inverse else np.uint64(0)):
            multiplier = factor[k, i] * inverse
            for j in range(i, m):
                factor[i, j] -= multiplier * factor[k, j]
    return factor


@_outer
def solve(factor: Floats, right: Floats) -> Floats:
    """Solve a system from its complete factorisation."""
    m = len(right)
    out = right.copy()
    for k in range(m):
        multiplier = out[k] * factor[k, k]
        for j in range(np.uint64(k + 1), np.uint64(m)):
            out[j] -= multiplier * factor[k, j]
    for k in range(m - 1, -1, -1):
        total = out[k]
        for j in range(np.uint64(k + 1), np.uint64(m)):
            total -= factor[k, j] * out[j]
        out[k] = total * factor[k, k]
    return out


@_outer
def inverse_block(factor: Floats, size: int) -> Floats:
    """The leading block of the inverse, from a complete factorisation."""
    block, unit = np.empty((size, size)), np.empty(len(factor))
    for k in range(size):
        for j in range(len(unit)):
            unit[j] = j == k
        column = solve(factor, unit)
        for j in range(k + 1):
            block[j, k] = block[k, j] = column[j]
    return block


@_outer
def log_determinant(factor: Floats, ridge: Floats, covariance: Floats) -> float:
    """log det of the effects' block of a factorised matrix, less that of their ridge.

    It is the whole determinant times that of the covariance, over the free coefficients.
    """
    p = len(covariance)
    marginal = factorise(covariance, np.zeros(p), p, 0.0)
    total = 0.0
    for k in range(len(factor)):
        ratio = factor[k, k] * (marginal[k, k] if k < p else ridge[k])
        if ratio > 0.0:
            total -= math.log(ratio)
    return total


@_inner
def _tridiagonalise(a: Floats, y: Floats, work: Floats) -> None:
    """Householder's reduction of a to Q'aQ, with y to Q'y. Leaves the two diagonals in a."""
    m = np.uint64(len(y))
    v, w = work[0], work[1]
    for k in range(len(y) - 2):
        first = np.uint64(k + 1)
        norm = 0.0
        for j in range(first, m):
            v[j] = a[k, j]
            norm += v[j] * v[j]
        if norm < 1e-200:
            continue
        length = math.copysign(math.sqrt(norm), v[first])
        a[k, first] = -length
        v[first] += length
        tau = 1.0 / (length * v[first])
        vw = vy = 0.0
        for i in range(first, m):
            total = 0.0
            for j in range(first, m):
                total += a[i, j] * v[j]
            w[i] = tau * total
            vw += v[i] * w[i]
            vy += v[i] * y[i]
        for i in range(first, m):
            w[i] -= 0.5 * tau * vw * v[i]
            y[i] -= tau * vy * v[i]
        for i in range(first, m):
            vi, wi = v[i], w[i]
            for j in range(first, m):
                a[i, j] -= vi * w[j] + wi * v[j]


@_inner
def _reml_excess(t: Floats, y: Floats, theta: float, work: Floats) -> float:
    """tr(T (I + θT)⁻¹) / |(I + θT)⁻¹ y|² - 1 for tridiagonal T: nearly linear, rising in θ.

    The trace is the derivative of log det(I + θT), carried along the pivots' recurrence.
    """
    q = len(y)
    inverse, z = work[0], work[1]
    slope = t[0, 0]
    inverse[0], z[0] = 1.0 / (1.0 + theta * slope), y[0]
    trace = slope * inverse[0]
    for k in range(1, q):
        off = t[k - 1, k]
        multiplier = theta * off * inverse[k - 1]
        slope = t[k, k] - multiplier * (2.0 * off - multiplier * slope)
        inverse[k] = 1.0 / (1.0 + theta * (t[k, k] - multiplier * off))
        z[k] = y[k] - multiplier * z[k - 1]
        trace += slope * inverse[k]
    u = z[q - 1] * inverse[q - 1]
    norm = u * u
    for k in range(q - 2, -1, -1):
        u = (z[k] - theta * t[k, k + 1] * u) * inverse[k]
        norm += u * u
    return trace / (norm + 1e-100) - 1.0


@_inner
def reml_variance(information: Floats, gradient: Floats, effects: Floats, theta: float) -> float:
    """The root of the REML equation nearest uphill of theta, were the likelihood quadratic.

    With the coefficients eliminated, let S be the effects' information and y = gradient + S b.
    The equation is |(I + θS)⁻¹ y|² = tr(S (I + θS)⁻¹). After one reduction of S to tridiagonal
    form, each trial of θ costs O(clusters).
    """
    q = len(effects)
    p = len(gradient) - q
    factor = factorise(information, np.zeros(p), p, 0.0)
    reduced = gradient.copy()
    for k in range(p):
        for j in range(k + 1, p + q):
            reduced[j] -= reduced[k] * factor[k, k] * factor[k, j]
    y, s, work = reduced[p:], np.empty((q, q)), np.empty((2, q))
    trace = unadjusted = 0.0
    for g in range(q):
        for h in range(q):
            s[g, h] = factor[p + min(g, h), p + max(g, h)]
            y[g] += s[g, h] * effects[h]
        trace += s[g, g]
        unadjusted += information[p + g, p + g]
    if not trace > 1e-8 * unadjusted:  # strata or covariates absorb the clusters
        return 0.0
    _tridiagonalise(s, y, work)

    # Secant steps, kept within the bracket found so far.
    low, high = -1.0, np.inf
    last = last_excess = np.nan
    for _ in range(200):
        excess = _reml_excess(s, y, theta, work)
        if excess < 0.0:
            low = theta
        else:
            high = theta
        if high == 0.0 or low == LARGEST_VARIANCE or excess == 0.0:
            break
        reach = theta + q / trace
        slope = (excess - last_excess) / (theta - last)
        step = -excess / slope if slope > 0.0 else -excess / (1.0 + excess) * reach
        last, last_excess = theta, excess
        theta = min(max(theta + min(step, 10.0 * reach), 0.0), LARGEST_VARIANCE)
        if abs(step) < 1e-12 * reach:
            break
        if not low < theta < high:
            theta = 0.5 * (max(low, 0.0) + high)
    return theta
