"""The marginal log-likelihood of a parametric shared frailty model, and its derivatives.

The working parameters are (b, log γ, phi): those of the `ModelFrame`, then those of the `Law`.
The kernels' arrays are:

z, exposure, cluster : (rows, slopes), (rows, intervals) and (rows,)
    As in `ModelFrame`. b has one entry for each slope, and γ one for each interval.
risk, rates : (rows,) and (intervals,)
    exp(z'b) and γ.
hazard : (clusters,)
    Each cluster's total cumulative hazard A.
direction : (clusters, slopes + intervals)
    The gradient of log A in (b, log γ).

``parameters``, ``gradient`` and ``hessian`` run over all the working parameters.
"""

import math

import numpy as np

from simstudy._arrays import Floats, Integers
from simstudy._jit import kernel
from simstudy.survival._parametric import _integrals
from simstudy.survival._parametric._integrals import PHI, Integrals, U
from simstudy.survival._parametric._laws import Law
from simstudy.survival._parametric._model_frame import ModelFrame

_TINY = 1e-300  # stands in for a cluster's hazard where that underflows


def log_likelihood(frame: ModelFrame, law: Law, parameters: Floats) -> tuple[float, Floats, Floats]:
    """Σ_events (log h0(t) + x'β) + Σ_clusters log I(d, A), with its gradient and Hessian."""
    size = len(frame.event_totals)
    risk, rates, hazard, direction = _hazards(
        frame.z, frame.exposure, frame.cluster, len(frame.events), parameters
    )
    integrals = law.integrals(frame.events, np.log(hazard), parameters[size:])
    value, gradient, hessian = _chain_rule(
        frame.z, frame.exposure, frame.cluster, risk, rates, hazard, direction, integrals
    )
    value += _add_events(frame.event_totals, frame.breaks is None, parameters, gradient, hessian)
    return value + frame.offset, gradient, hessian


@kernel
def _add_events(
    totals: Floats, weibull: bool, parameters: Floats, gradient: Floats, hessian: Floats
) -> float:
    """Σ_events (log h0(t) + x'β) but for the frame's offset.

    ``totals`` is the frame's ``event_totals``. The derivatives are added to ``gradient`` and
    ``hessian`` in place.
    """
    value = 0.0
    for a in range(len(totals)):
        value += totals[a] * parameters[a]
        gradient[a] += totals[a]
    if weibull:
        # h0(t) = shape H0(t)/t adds log shape for each event. The shape is the last slope, and
        # the one interval after it holds all the events.
        a, events = len(totals) - 2, totals[-1]
        value += events * math.log(parameters[a]) if parameters[a] > 0 else -math.inf
        gradient[a] += events / parameters[a]
        hessian[a, a] -= events / parameters[a] ** 2
    return value


@kernel
def _hazards(
    z: Floats, exposure: Floats, cluster: Integers, clusters: int, parameters: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return ``risk``, ``rates``, ``hazard`` and ``direction``, for this many ``clusters``."""
    rows, slopes = z.shape
    intervals = exposure.shape[1]
    risk, rates = np.zeros(rows), np.zeros(intervals)
    hazard, direction = np.zeros(clusters), np.zeros((clusters, slopes + intervals))
    for k in range(intervals):
        rates[k] = math.exp(parameters[slopes + k])
    for j in range(rows):
        i = cluster[j]
        predictor = total = 0.0
        for a in range(slopes):
            predictor += z[j, a] * parameters[a]
        risk[j] = math.exp(predictor)
        for k in range(intervals):
            part = risk[j] * exposure[j, k] * rates[k]
            direction[i, slopes + k] += part
            total += part
        for a in range(slopes):
            direction[i, a] += total * z[j, a]
        hazard[i] += total
    for i in range(clusters):
        hazard[i] += _TINY
        for a in range(slopes + intervals):
            direction[i, a] /= hazard[i]
    return risk, rates, hazard, direction


@kernel(calls=[_integrals])
def _chain_rule(
    z: Floats,
    exposure: Floats,
    cluster: Integers,
    risk: Floats,
    rates: Floats,
    hazard: Floats,
    direction: Floats,
    integrals: Integrals,
) -> tuple[float, Floats, Floats]:
    """Σ log I and its derivatives in (b, log γ, phi), from each cluster's in (log A, phi).

    With L = log I, u = log A and m = ∇u, the Hessian's block of (b, log γ) is
    Σ_clusters (L_uu - L_u) m m' + L_u ∇²A / A. Returns the value, ``gradient`` and ``hessian``.
    """
    log_integral, first, second = integrals
    slopes, size, extra = z.shape[1], direction.shape[1], first.shape[1] - PHI
    value = 0.0
    gradient, hessian = np.zeros(size + extra), np.zeros((size + extra, size + extra))
    for i in range(len(hazard)):
        value += log_integral[i]
        for a in range(size):
            gradient[a] += first[i, U] * direction[i, a]
            weight = (second[i, U, U] - first[i, U]) * direction[i, a]
            for b in range(a + 1):
                hessian[a, b] += weight * direction[i, b]
        for a in range(extra):
            gradient[size + a] += first[i, PHI + a]
            for b in range(size):
                hessian[size + a, b] += second[i, U, PHI + a] * direction[i, b]
            for b in range(a + 1):
                hessian[size + a, size + b] += second[i, PHI + a, PHI + b]
    for j in range(len(risk)):
        weight = first[cluster[j], U] / hazard[cluster[j]] * risk[j]
        total = 0.0
        for k in range(len(rates)):
            part = weight * exposure[j, k] * rates[k]
            total += part
            for b in range(slopes):
                hessian[slopes + k, b] += part * z[j, b]
        for a in range(slopes):
            for b in range(a + 1):
                hessian[a, b] += total * z[j, a] * z[j, b]
    for a in range(slopes, size):
        hessian[a, a] += gradient[a]  # A is linear in γ, so ∂²A/∂(log γ)² = ∂A/∂(log γ)
    for a in range(size + extra):
        for b in range(a):
            hessian[b, a] = hessian[a, b]
    return value, gradient, hessian
