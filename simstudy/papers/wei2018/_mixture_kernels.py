"""Full conditionals of the labels, their weights, and the laws of x, u and w.

The arguments that recur are described in `_compiled`.
"""

import math

import numpy as np
from numpy.random import Generator

from simstudy._arrays import Codes, Floats, Integers

from ._compiled import VARIANCE_FLOOR, kernel

# Concentrations, τ and κ are Gamma(_SHAPE, _RATE); B0 and μ0 are N(0, 1/_CENTRE_PRECISION).
_SHAPE = 0.5
_RATE = 0.5
_CENTRE_PRECISION = 0.1
# A weight of exp(−300) is never drawn, and smaller ones would underflow, which is slow.
_LEAST_LOG_WEIGHT = -300.0
# η is IG(_VARIANCE_SHAPE, e), and e is Gamma(1, 1).
_VARIANCE_SHAPE = 2


@kernel
def add_categorical(scores: Floats, codes: Codes, log_probabilities: Floats) -> None:
    """scores[k, i] += Σ_j log_probabilities[k, codes[j, i]]."""
    for k in range(len(scores)):
        for j in range(len(codes)):
            for i in range(scores.shape[1]):
                scores[k, i] += log_probabilities[k, codes[j, i]]


@kernel
def add_normal(scores: Floats, u: Floats, means: Floats, variances: Floats) -> None:
    """scores[k, i] += Σ_j log N(u[j, i]; means[k, j], variances[k, j]), up to a constant."""
    for k in range(len(scores)):
        for j in range(len(u)):
            mean, weight = means[k, j], 0.5 / variances[k, j]
            height = 0.5 * math.log(weight)
            for i in range(scores.shape[1]):
                scores[k, i] += height - weight * (u[j, i] - mean) * (u[j, i] - mean)


@kernel
def subtract_largest(scores: Floats) -> None:
    """Shift each record's log weights to end at 0, and keep them clear of slow underflow."""
    components, n = scores.shape
    largest = np.empty(n)  # of each record's scores
    for i in range(n):
        largest[i] = scores[0, i]
    for k in range(1, components):
        for i in range(n):
            largest[i] = scores[k, i] if scores[k, i] > largest[i] else largest[i]
    for k in range(components):
        for i in range(n):
            shifted = scores[k, i] - largest[i]
            scores[k, i] = shifted if shifted > _LEAST_LOG_WEIGHT else _LEAST_LOG_WEIGHT


@kernel
def pick_labels(labels: Codes, weights: Floats, uniforms: Floats) -> None:
    """Draw labels[i] ∝ weights[:, i] by inversion, with no branch in the loops over records.

    `weights` is K × n and need not sum to 1. There is one of the `uniforms` for each record.
    """
    components, n = weights.shape
    left = np.empty(n)  # each record's total weight, and then what is left of its uniform share
    for i in range(n):
        left[i] = 0.0
        labels[i] = 0
    for k in range(components):
        for i in range(n):
            left[i] += weights[k, i]
    for i in range(n):
        left[i] *= uniforms[i]
    for k in range(components - 1):
        for i in range(n):
            left[i] -= weights[k, i]
            labels[i] += left[i] >= 0.0


@kernel
def propose_labels(out: Codes, weights: Floats, classes: Codes, uniforms: Floats) -> None:
    """Draw out[i] from row classes[i] of `weights`.

    `classes` holds each record's class z, and each row of `weights` (classes × K) sums to 1.
    """
    for i in range(len(out)):
        k, left = 0, uniforms[i] - weights[classes[i], 0]
        while left >= 0 and k < weights.shape[1] - 1:
            k += 1
            left -= weights[classes[i], k]
        out[i] = k


@kernel
def swap_components(order: Codes, counts: Integers, concentration: float, uniforms: Floats) -> None:
    """Offer each pair of neighbouring components a Metropolis swap, with the sticks integrated out.

    A row's labels have a probability proportional to Π_l 1/(c + Σ_{t≥l} counts_t), times a factor
    that depends on the order only through the last component, which stays put. Without this move a
    large component keeps its place among the sticks for many thousands of sweeps. If that place is
    late it holds c high, which keeps spurious small components alive.

    `counts` (classes × K) holds the records of each class in each component, and `order` (K) the
    components' numbers; both are permuted. `concentration` is c. There are K `uniforms`.
    """
    rows, components = counts.shape
    later = np.empty(rows)  # c and the counts beyond the pair in hand
    for z in range(rows):
        later[z] = concentration + counts[z, components - 1]
    for k in range(components - 2, 0, -1):
        log_ratio = 0.0
        for z in range(rows):
            if counts[z, k] != counts[z, k - 1]:
                log_ratio += math.log((later[z] + counts[z, k]) / (later[z] + counts[z, k - 1]))
        if math.log(1 - uniforms[k]) <= log_ratio:
            order[k - 1], order[k] = order[k], order[k - 1]
            for z in range(rows):
                counts[z, k - 1], counts[z, k] = counts[z, k], counts[z, k - 1]
        for z in range(rows):
            later[z] += counts[z, k]


@kernel
def _log_gamma(rng: Generator, shape: float) -> float:
    """The logarithm of a Gamma(shape, 1) draw, finite however small the shape."""
    if shape >= 1:
        return math.log(rng.standard_gamma(shape))
    return math.log(rng.standard_gamma(shape + 1)) + math.log(1 - rng.random()) / shape


@kernel
def _log_sum(a: float, b: float) -> float:
    """log(exp(a) + exp(b)), without overflow."""
    return (a if a > b else b) + math.log(1 + math.exp(-abs(a - b)))


@kernel
def draw_sticks(
    rng: Generator, log_weights: Floats, concentration: Floats, counts: Integers
) -> None:
    """Draw rows of stick-breaking weights, and then the concentration c that they share.

    V_l ~ Beta(1 + counts_l, c + Σ_{t>l} counts_t), for all but the last stick of each row;
    c ~ Gamma(½ + the number of those sticks, ½ − Σ log(1 − V)).

    `counts` (classes × K) holds the records of each class in each component. The draws overwrite
    `log_weights`, of the same shape, and `concentration`, an array that holds c alone.
    """
    rows, components = counts.shape
    rate = _RATE
    for z in range(rows):
        later = 0
        for k in range(components):
            later += counts[z, k]
        log_left = 0.0
        for k in range(components - 1):
            later -= counts[z, k]
            if later + counts[z, k] == 0:
                # The usual case, and a cheap one: under the prior, −c log(1 − V) is exponential.
                log_rest = math.log(1 - rng.random()) / concentration[0]
                log_stick = math.log(-math.expm1(log_rest))
            else:
                taken = _log_gamma(rng, 1.0 + counts[z, k])
                rest = _log_gamma(rng, concentration[0] + later)
                whole = _log_sum(taken, rest)
                log_stick, log_rest = taken - whole, rest - whole
            log_weights[z, k] = log_left + log_stick
            log_left += log_rest
        log_weights[z, components - 1] = log_left
        rate -= log_left
    concentration[0] = rng.standard_gamma(_SHAPE + rows * (components - 1)) / rate


@kernel
def draw_probabilities(
    rng: Generator, log_probabilities: Floats, codes: Codes, starts: Codes, labels: Codes
) -> None:
    """Draw ψ (or ω) from Dirichlet(1/d_j + the counts of variable j's levels in the component)."""
    counts = np.zeros(log_probabilities.shape)  # records, by component and level
    for j in range(len(codes)):
        for i in range(len(labels)):
            counts[labels[i], codes[j, i]] += 1
    for k in range(len(counts)):
        for j in range(len(codes)):
            prior = 1 / (starts[j + 1] - starts[j])
            whole = -np.inf
            for level in range(starts[j], starts[j + 1]):
                log_probabilities[k, level] = _log_gamma(rng, prior + counts[k, level])
                whole = _log_sum(whole, log_probabilities[k, level])
            for level in range(starts[j], starts[j + 1]):
                log_probabilities[k, level] -= whole


@kernel
def draw_normals(
    rng: Generator,
    means: Floats,
    variances: Floats,
    scales: Floats,
    centres: Floats,
    tightness: Floats,
    u: Floats,
    labels: Codes,
) -> None:
    """Draw each variable's μ, then η, then e.

    μ is normal with precision p = κ + n_k/η and mean (κ μ0 + Σ u/η)/p;
    η ~ IG(2 + n_k/2, e + ½ Σ (u − μ)²); e ~ Gamma(1 + 2K, 1 + Σ_k 1/η_k).

    The draws overwrite `means`, `variances` and `scales`, which holds each variable's e.
    """
    components = len(means)
    counts = np.zeros(components)  # n_k
    for i in range(len(labels)):
        counts[labels[i]] += 1
    for j in range(len(u)):
        sums = np.zeros(components)  # Σ u
        for i in range(len(labels)):
            sums[labels[i]] += u[j, i]
        for k in range(components):
            precision = tightness[j] + counts[k] / variances[k, j]
            shift = tightness[j] * centres[0, j] + sums[k] / variances[k, j]
            means[k, j] = shift / precision + rng.standard_normal() / math.sqrt(precision)
        squares = np.zeros(components)  # Σ (u − μ)²
        for i in range(len(labels)):
            deviation = u[j, i] - means[labels[i], j]
            squares[labels[i]] += deviation * deviation + VARIANCE_FLOOR
        rate = 1.0
        for k in range(components):
            shape = _VARIANCE_SHAPE + counts[k] / 2
            variances[k, j] = (scales[j] + squares[k] / 2) / rng.standard_gamma(shape)
            rate += 1 / variances[k, j]
        scales[j] = rng.standard_gamma(1.0 + _VARIANCE_SHAPE * components) / rate


@kernel
def draw_hyperparameters(
    rng: Generator, centres: Floats, tightness: Floats, coefficients: Floats
) -> None:
    """Draw B0 and then τ, where B_k[p, j] ~ N(B0[p, j], 1/τ_j); likewise μ0 and κ, with one p."""
    components, terms, variables = coefficients.shape
    for j in range(variables):
        precision = components * tightness[j] + _CENTRE_PRECISION
        rate = _RATE
        for p in range(terms):
            total = 0.0
            for k in range(components):
                total += coefficients[k, p, j]
            centre = tightness[j] * total / precision + rng.standard_normal() / math.sqrt(precision)
            for k in range(components):
                rate += 0.5 * (coefficients[k, p, j] - centre) * (coefficients[k, p, j] - centre)
            centres[p, j] = centre
        tightness[j] = rng.standard_gamma(_SHAPE + components * terms / 2) / rate
