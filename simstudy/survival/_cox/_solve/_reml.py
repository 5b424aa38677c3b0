"""The Gaussian frailty's REML equation for θ, and the determinant in its likelihood, compiled.

Vectors and matrices run over the p coefficients and then the q effects, as in `_kernels`.
"""

import math
from functools import partial

import numpy as np

from simstudy._arrays import Floats
from simstudy._jit import kernel
from simstudy.survival import _fastmath
from simstudy.survival import _linear_algebra as algebra
from simstudy.survival._cox import _lanes as lanes
from simstudy.survival._cox._solve import _penalty as penalty

_ABSORBED = 1e-8  # the effects keep less than this share of their information: θ is then 0
_MOST_TRIALS = 200
# Steps in θ are measured in units of θ + q/tr(S), the variance of one cluster's crude effect.
_LONGEST_STEP = 10.0
_CONVERGED, _ROUGHLY = 1e-12, 1e-3
_NEGLIGIBLE_COLUMN = 1e-200  # a squared length below this needs no reflection, and has no inverse
_TINY = 1e-100  # keeps the excess finite where y is 0

_LANES = 16

_compiled = partial(kernel, fastmath=_fastmath.REGROUP, calls=[_fastmath, algebra, lanes, penalty])
_inner = _compiled(inner=True, allocates=False)


@_compiled
def log_determinant(factor: Floats, ridge: Floats, covariance: Floats) -> float:
    """log det of the effects' block of the penalised information, less that of their ridge.

    It is the whole determinant times that of the covariance, over the free coefficients.
    ``factor`` is the complete factor that was made with ``ridge``, and ``covariance`` is the p × p
    block of its inverse.
    """
    p = len(covariance)
    marginal = algebra.factorise(covariance, np.zeros(p), p, 0.0, algebra.HOLD)
    total = 0.0
    for k in range(len(factor)):
        ratio = factor[k, k] * (marginal[k, k] if k < p else ridge[k])
        if ratio > 0.0:
            total -= math.log(ratio)
    return total


@_inner
def _tridiagonalise(a: Floats, y: Floats, work: Floats) -> None:
    """Householder's reduction of a to Q'aQ, and of y to Q'y, both in place.

    ``a`` is q × q and symmetric, with columns of zeros added to fill whole vectors; afterwards only
    its diagonal and the one above mean anything. The two rows of ``work``, which are as wide and
    come as zeros, hold each reflection's vector v, and the w of its update a - vw' - wv'.
    """
    q, width = a.shape
    v, w = work[0], work[1]
    for k in range(q - 2):
        first, stop = np.uint64(k + 1), np.uint64(q)
        v[k] = norm = 0.0
        for j in range(first, stop):
            v[j] = a[k, j]
            norm += v[j] * v[j]
        if norm < _NEGLIGIBLE_COLUMN:
            continue
        length = math.copysign(math.sqrt(norm), v[first])
        a[k, first] = -length
        v[first] += length
        tau = 1.0 / (length * v[first])
        # The first vector also covers some finished columns, where v and w must be 0.
        start = (k + 1) // _LANES * _LANES
        for column in range(start, width, _LANES):
            total = lanes.zeros(_LANES)
            for i in range(k + 1, q):
                row = lanes.load(a, i * width + column, _LANES)
                total = lanes.add_scaled(total, v[np.uint64(i)], row)
            lanes.store(w, column, total)
        vw = vy = 0.0
        for i in range(first, stop):
            vw += v[i] * w[i]
            vy += v[i] * y[i]
        for i in range(np.uint64(start), stop):
            w[i] = tau * (w[i] - 0.5 * tau * vw * v[i]) if i >= first else 0.0
            y[i] -= tau * vy * v[i]
        for column in range(start, width, _LANES):
            vs, ws = lanes.load(v, column, _LANES), lanes.load(w, column, _LANES)
            for i in range(k + 1, q):
                row = lanes.add_scaled(
                    lanes.load(a, i * width + column, _LANES), -v[np.uint64(i)], ws
                )
                lanes.store(a, i * width + column, lanes.add_scaled(row, -w[np.uint64(i)], vs))


@_inner
def _reml_excess(t: Floats, y: Floats, theta: float, work: Floats) -> float:
    """tr(T (I + θT)⁻¹) / |(I + θT)⁻¹ y|² - 1 for tridiagonal T: nearly linear, rising in θ.

    The trace is the derivative of log det(I + θT), carried along the pivots' recurrence.
    ``t`` and ``y`` are as `_tridiagonalise` leaves them. With I + θT = L D L', the two rows of
    ``work`` (2 × q) are overwritten by 1/D and L⁻¹y.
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
    return trace / (norm + _TINY) - 1.0


@_compiled(inner=True)
def variance(
    information: Floats, gradient: Floats, effects: Floats, theta: float, rough: bool
) -> float:
    """The root of the REML equation nearest uphill of theta, were the likelihood quadratic.

    With the coefficients eliminated, let S be the effects' information and y = gradient + S b.
    The equation is |(I + θS)⁻¹ y|² = tr(S (I + θS)⁻¹). After one reduction of S to tridiagonal
    form, each trial of θ costs O(clusters). If ``rough``, S is taken to be diagonal instead.

    ``information`` and ``gradient`` are those of the partial likelihood, without the penalty, at
    the ``effects`` b. None of them is changed.
    """
    q = len(effects)
    p = len(gradient) - q
    factor = algebra.factorise(information, np.zeros(p), p, 0.0, algebra.HOLD)
    reduced = gradient.copy()
    for k in range(p):
        for j in range(k + 1, p + q):
            reduced[j] -= reduced[k] * factor[k, k] * factor[k, j]
    y, space = reduced[p:], np.zeros((q + 2, (q + _LANES - 1) // _LANES * _LANES))
    s, work = space[:q], space[q:]
    trace = unadjusted = 0.0
    for g in range(q):
        for h in range(np.uint64(g), np.uint64(g + 1 if rough else q)):
            s[g, h] = s[h, g] = factor[p + g, np.uint64(p) + h]
        y[g] += algebra.dot(effects, s[g])
        trace += s[g, g]
        unadjusted += information[p + g, p + g]
    if not trace > _ABSORBED * unadjusted:  # strata or covariates absorb the clusters
        return 0.0
    if not rough:
        _tridiagonalise(s, y, work)

    # Secant steps, kept within the bracket found so far. Its lower end starts below 0, so that
    # θ = 0 may be tried.
    low, high = -1.0, np.inf
    last = last_excess = np.nan
    for _ in range(_MOST_TRIALS):
        excess = _reml_excess(s, y, theta, work)
        if excess < 0.0:
            low = theta
        else:
            high = theta
        if high == 0.0 or low == penalty.LARGEST_VARIANCE or excess == 0.0:
            break
        reach = theta + q / trace
        slope = (excess - last_excess) / (theta - last)
        step = -excess / slope if slope > 0.0 else -excess / (1.0 + excess) * reach
        last, last_excess = theta, excess
        theta = min(max(theta + min(step, _LONGEST_STEP * reach), 0.0), penalty.LARGEST_VARIANCE)
        if abs(step) < (_ROUGHLY if rough else _CONVERGED) * reach:
            break
        if not low < theta < high:
            theta = 0.5 * (max(low, 0.0) + high)
    return theta
