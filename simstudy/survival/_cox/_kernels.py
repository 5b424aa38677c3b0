"""Compiled loops over the rows of a Cox model. They trust their input.

Rows are sorted by stratum, then by falling time, with events last among equal times, so that a
risk set is a prefix of its stratum. Each event row owns one step s of the partial likelihood, in
which row i has the weight w[i, s]: 0 outside the risk set, 1 - j/k for the k tied events in step
j of Efron's rule, and otherwise 1. Everything follows from the two running sums in `_sums`,
over rows (w'v) and over steps (wv). With entry times a row also leaves the risk set, and
`_entry` does the summing. A case weight is part of its row's risk, and makes a step count ``mass``
times.

With n rows, p covariates and q clusters (0 for a model without effects), the arguments are:

x : (p, n)
    The standardised covariates of the sorted rows.
cluster, event : (n,)
    Each sorted row's cluster, counting from 0, and whether it is an event.
bounds : (strata + 1,)
    The first row of each stratum, and then n.
tied : (sets, 2)
    For each set of two or more tied events, its first row and the row after its last.
efron
    1.0 for Efron's rule, or 0.0 for Breslow's.
work : (WORK_ROWS, n)
    Values for each sorted row, named below. `evaluate` fills the first three, which the other
    kernels read; any kernel may overwrite the rest.
extras
    The entry times, weights and offsets as an `Extras`, or None.
parameters, gradient : (p + q,)
    The coefficients and then the effects; the log partial likelihood's derivatives in them.
information : (p + q, p + q)
    Minus its Hessian, in the same order and without the penalty.
"""

import math
from functools import partial

import numpy as np

from simstudy._arrays import Codes, Flags, Floats, Integers
from simstudy._jit import kernel
from simstudy.survival import _fastmath
from simstudy.survival import _linear_algebra as algebra
from simstudy.survival._cox import _entry as entry
from simstudy.survival._cox import _sums as sums
from simstudy.survival._cox import _vectorised as vectorised
from simstudy.survival._cox._extras import Extras
from simstudy.survival._cox._sums import ROW, STRATUM, Block
from simstudy.survival._cox._vectorised import TOGETHER

# The rows of ``work``.
RISK = 0  # exp(linear predictor - shift)
HAZARD = 1  # mass / Σ_i w[i, s] risk[i] at the row that owns step s, and 0 at a censored row
EXPECTED = 2  # the row's expected events, risk[i] Σ_s w[i, s] hazard[s]
SCRATCH = 3
MEAN = 4  # the means that `curve` finds on its way
CURVED = 5  # the result of `curve`; `evaluate` has TOGETHER such rows
WORK_ROWS = CURVED + TOGETHER

BLOCK_ROWS = 1024
_LARGEST_PREDICTOR = 300.0  # the square of a sum of risks up to exp(this) is still finite
_LARGEST_HAZARD = 1e140  # likewise for the square of a hazard
_FACTORS = 64  # of the likelihood, that share one logarithm
_SMALLEST_PRODUCT = 1e-290  # of those; not far below, floats start to lose digits

CALLS = [algebra, sums, *sums.CALLS]
_compiled = partial(kernel, fastmath=_fastmath.REGROUP, calls=CALLS)
_inner = _compiled(inner=True, allocates=False)
_inlined = _compiled(inline="always")  # numba would optimise a callee again in each caller


@_compiled
def evaluate(
    parameters: Floats,
    x: Floats,
    cluster: Codes,
    event: Flags,
    bounds: Integers,
    tied: Integers,
    efron: float,
    work: Floats,
    extras: Extras | None,
    derivatives: Floats,
) -> tuple[float, float]:
    """Return the log partial likelihood and the risks' shift, and fill in ``derivatives``.

    That has p + q columns. Its rows are none, or the gradient, or the gradient and then the
    covariates' rows of the information, which cost O(rows × covariates²).

    Fills the RISK, HAZARD and EXPECTED rows of ``work``. If the predictors are too far apart, the
    likelihood is -inf, and only the risks mean anything.

    Large data come from memory only twice. A sweep forwards finds the risks, and the running sums
    that each block starts from. A sweep backwards does all the rest, block by block.
    """
    (p, n), (count, size) = x.shape, derivatives.shape
    # Rows that leave their risk sets, or a shift, reach across blocks: then one block holds all.
    for rows in (n if extras is not None and len(extras.moves) else BLOCK_ROWS), n:
        cuts = sums.cut(bounds, tied, rows)
        before = np.zeros((len(cuts), max(count, 1)))
        shift = _sweep_forwards(parameters, x, cluster, bounds, extras, cuts, work[RISK], before)
        if shift == 0.0 or len(cuts) == 2:
            break

    loglik, after = 0.0 if extras is None else -extras.log_weights, np.zeros(1 + p)
    by_covariate = np.zeros((count, p))
    by_cluster = np.zeros((-(-count // TOGETHER), TOGETHER * (size - p)))
    for b in range(len(cuts) - 2, -1, -1):
        block = sums.block_at(cuts, b, bounds, tied, efron)
        term, after[0] = _take_steps(block, event, work, extras, before[b, 0], after[0])
        loglik += term
        if term == -np.inf:
            return term, shift
        _add_derivatives(
            block, x, cluster, event, work, extras, before[b], after, by_covariate, by_cluster
        )

    for j in range(count):
        for k in range(p):
            derivatives[j, k] = by_covariate[k + 1, j - 1] if 0 < j <= k else by_covariate[j, k]
        for g in range(size - p):
            derivatives[j, p + g] = by_cluster[j // TOGETHER, g * TOGETHER + j % TOGETHER]
    return loglik, shift


@_compiled(allocates=False)
def curve(
    v: Floats, bounds: Integers, tied: Integers, efron: float, work: Floats, extras: Extras | None
) -> None:
    """Multiply v (n,) by minus the Hessian in the linear predictor, into work[CURVED].

    Leaves the risk-weighted mean of v in each step in work[MEAN], which is 0 at censored rows.
    """
    everybody = Block(bounds[0], bounds[-1], bounds, tied, efron)
    _curve(v, everybody, work, extras, 0.0, 0.0, work[CURVED])


@_inlined
def _sweep_forwards(
    parameters: Floats,
    x: Floats,
    cluster: Codes,
    bounds: Integers,
    extras: Extras | None,
    cuts: Integers,
    risk: Floats,
    before: Floats,
) -> float:
    """Fill in the risks, but stop at a block that needs a shift. Returns that shift, or else 0.

    ``before`` comes as zeros. For each block, it receives the sum of the risks over the earlier
    rows of its first stratum, and then those of risk × covariate, as far as it has columns.
    """
    shift, level = 0.0, extras is None  # level risks are those of a fit's start
    for value in parameters:
        level &= value == 0.0
    for b in range(1, len(cuts)):
        first, stop = cuts[b - 1, ROW], cuts[b, ROW]
        risks = risk[first:stop]
        if level:
            for i in range(len(risks)):
                risks[i] = 1.0
        else:
            shift = _risks(parameters, x, cluster, extras, first, risks)
        if shift != 0.0 or stop == len(risk):
            break
        start = max(bounds[cuts[b, STRATUM]], first)
        risks = risk[start:stop]
        for i in range(len(risks)):
            before[b, 0] += risks[i]
        for j in range(1, before.shape[1]):
            before[b, j] = algebra.dot(risks, x[j - 1][start:stop])
        for j in range(before.shape[1] if start == first else 0):
            before[b, j] += before[b - 1, j]
    return shift


@_inlined
def _risks(
    parameters: Floats, x: Floats, cluster: Codes, extras: Extras | None, first: int, out: Floats
) -> float:
    """Fill ``out`` with exp(linear predictor - shift) from row ``first`` on; return the shift.

    The shift keeps the squares of sums of risks in range, for predictors up to 600 apart.
    """
    p, n = len(x), len(out)
    effects, clusters = parameters[p:], cluster[first:]
    for i in range(n):
        out[i] = effects[clusters[i]] if len(effects) else 0.0
    if extras is not None:
        offset = extras.offset[first : first + n]
        for i in range(len(offset)):
            out[i] += offset[i]
    for j in range(p):
        coefficient, column = parameters[j], x[j][first:]
        for i in range(n):
            out[i] += coefficient * column[i]
    extreme = 0
    for i in range(n):
        extreme += abs(out[i]) > _LARGEST_PREDICTOR
    if not extreme:
        vectorised.exponentiate(out)
        return 0.0
    shift = -np.inf
    for i in range(n):
        shift = max(shift, out[i] - _LARGEST_PREDICTOR)
    for i in range(n):
        out[i] = math.exp(out[i] - shift)
    return shift


@_inner
def _take_steps(
    block: Block, event: Flags, work: Floats, extras: Extras | None, before: float, after: float
) -> tuple[float, float]:
    """Fill in a block's hazards and expected events. Returns its log-likelihood, and ``after``.

    ``before`` is the sum of the risks, and ``after`` that of the hazards, as in `_sums`.
    """
    rows = slice(block.first, block.stop)
    risk, hazard, expected = work[RISK][rows], work[HAZARD][rows], work[EXPECTED][rows]
    events, factors = event[rows], work[SCRATCH][: len(risk)]
    if extras is not None and len(extras.moves):
        if not entry.sum_risks(risk, events, block.bounds, extras, hazard):
            return -np.inf, after
        sums.allow_for_ties(risk, block, hazard)
    else:
        sums.over_rows(risk, block, extras, before, hazard)
    out_of_range = 0
    for i in range(len(risk)):
        inverse = 1.0 / hazard[i]
        hazard[i] = inverse if events[i] else 0.0
        factors[i] = risk[i] * inverse if events[i] else 1.0
        out_of_range += hazard[i] > _LARGEST_HAZARD
    if out_of_range:
        return -np.inf, after

    if extras is not None and len(extras.counts):
        loglik = _weigh_steps(factors, extras.counts[rows], extras.mass[rows], hazard)
    else:
        loglik = _log_product(factors)
    after = sums.over_steps(hazard, block, extras, after, expected)
    for i in range(len(risk)):
        expected[i] *= risk[i]
    return loglik, after


@_inner
def _log_product(factors: Floats) -> float:
    """One logarithm serves many factors, or fewer once their product has underflowed."""
    total, first, count = 0.0, 0, _FACTORS
    while first < len(factors):
        some, product = factors[first : first + count], 1.0
        for i in range(len(some)):
            product *= some[i]
        if product > _SMALLEST_PRODUCT or count == 1:
            total, first = total + math.log(product), first + count
        else:
            count //= 2
    return total


@_inner
def _weigh_steps(factors: Floats, count: Floats, mass: Floats, hazard: Floats) -> float:
    """Return Σ count log(risk) + mass log(hazard), and then multiply ``hazard`` by ``mass``.

    ``factors`` is risk × hazard. The count and the mass differ only among tied events.
    """
    total = 0.0
    for i in range(len(count)):
        if count[i]:
            total += count[i] * math.log(factors[i])
            if mass[i] != count[i]:
                total += (mass[i] - count[i]) * math.log(hazard[i])
            hazard[i] *= mass[i]
    return total


@_inner
def _add_derivatives(
    block: Block,
    x: Floats,
    cluster: Codes,
    event: Flags,
    work: Floats,
    extras: Extras | None,
    before: Floats,
    after: Floats,
    by_covariate: Floats,
    by_cluster: Floats,
) -> None:
    """Add a block's part to each row of `evaluate`'s derivatives, and update ``after``.

    Each is one vector over the rows, times the covariates and summed by cluster. The vector is the
    residuals for the gradient, and the `curve` of a covariate for its row of the information. Of
    the covariates' own block, ``by_covariate`` gets only the lower triangle. ``by_cluster`` has a
    row for every TOGETHER vectors, laid out as in `add_by_cluster`.
    """
    rows, n = slice(block.first, block.stop), block.stop - block.first
    for j in range(len(by_covariate)):
        vector = work[CURVED + j % TOGETHER][:n]
        if j:
            after[j] = _curve(x[j - 1][rows], block, work, extras, before[j], after[j], vector)
        else:
            events, expected = event[rows], work[EXPECTED][rows]
            for i in range(n):
                vector[i] = (1.0 if events[i] else 0.0) - expected[i]
            if extras is not None:
                counts = extras.counts[rows]
                for i in range(len(counts)):
                    vector[i] = counts[i] - expected[i]
        for k in range(j if j else len(x)):
            by_covariate[j, k] += algebra.dot(vector, x[k][rows])
        waiting = j % TOGETHER + 1
        if by_cluster.size and (waiting == TOGETHER or j + 1 == len(by_covariate)):
            vectors = work[CURVED : CURVED + waiting]
            vectorised.add_by_cluster(cluster[rows], vectors, by_cluster[j // TOGETHER])


@_inlined
def _curve(
    v: Floats,
    block: Block,
    work: Floats,
    extras: Extras | None,
    before: float,
    after: float,
    out: Floats,
) -> float:
    """`curve` for one block, with ``before`` and ``after`` as in `_sums`. Returns the new after."""
    rows, n = slice(block.first, block.stop), len(v)
    risk, hazard, expected = work[RISK][rows], work[HAZARD][rows], work[EXPECTED][rows]
    mean, scratch = work[MEAN][:n], work[SCRATCH][:n]
    for i in range(n):
        scratch[i] = risk[i] * v[i]
    sums.over_rows(scratch, block, extras, before, mean)
    if extras is not None:  # a hazard is 1/Σ risk times its step's mass
        inverse_mass = extras.inverse_mass[rows]
        for i in range(len(inverse_mass)):
            mean[i] *= inverse_mass[i]
    for i in range(n):
        mean[i] *= hazard[i]
        scratch[i] = mean[i] * hazard[i]
    after = sums.over_steps(scratch, block, extras, after, out)
    for i in range(n):
        out[i] = expected[i] * v[i] - risk[i] * out[i]
    return after
