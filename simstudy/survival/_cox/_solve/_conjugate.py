"""Conjugate gradients for the effects' block of the penalised information, compiled.

That block is A = diag(e + ridge) - M, where e holds the clusters' ``expected`` events, and M sums
over the steps the outer product of the clusters' shares of the risk. It is never formed, as a
product with M costs only O(rows). The preconditioner is P = diag(e + ridge) - e e'/Σe, which would
be A itself if each cluster kept the same share of every risk set.

Vectors have one entry for each cluster. The arguments from ``cluster`` on are those of `_kernels`,
with ``work`` as `evaluate` left it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from simstudy._arrays import Codes, Floats, Integers
from simstudy._jit import kernel
from simstudy.survival import _fastmath
from simstudy.survival import _linear_algebra as algebra
from simstudy.survival._cox import _kernels as kernels
from simstudy.survival._cox import _sums as sums
from simstudy.survival._cox._extras import Extras
from simstudy.survival._cox._kernels import HAZARD, MEAN, RISK, SCRATCH

_MOST_STEPS = 2000
_CONVERGED = 1e-20  # the residual's squared length, as a share of its first value

_compiled = partial(kernel, fastmath=_fastmath.REGROUP, calls=[kernels, *kernels.CALLS])


class Preconditioner(NamedTuple):
    """P, and what Sherman and Morrison's formula needs for P⁻¹ = diag(inverse) + pull s s'.

    Here s is expected × inverse, the share of each effect that is fixed by the data.
    """

    expected: Floats
    diagonal: Floats
    inverse: Floats
    pull: float


@_compiled
def add_mixing(
    v: Floats,
    scale: float,
    out: Floats,
    cluster: Codes,
    bounds: Integers,
    tied: Integers,
    efron: float,
    work: Floats,
    extras: Extras | None,
) -> None:
    """Add scale × M v to ``out``, in one sweep forwards and one backwards."""
    whole = extras is not None and len(extras.moves)
    cuts = sums.cut(bounds, tied, len(cluster) if whole else kernels.BLOCK_ROWS)
    before = after = 0.0
    for b in range(len(cuts) - 1):
        block = sums.block_at(cuts, b, bounds, tied, efron)
        rows = slice(block.first, block.stop)
        risk, hazard, own = work[RISK][rows], work[HAZARD][rows], cluster[rows]
        steps, scratch = work[MEAN][rows], work[SCRATCH][: len(risk)]
        for i in range(len(risk)):
            scratch[i] = risk[i] * v[own[i]]
        before = sums.over_rows(scratch, block, extras, before, steps)
        for i in range(len(risk)):
            steps[i] *= scale * hazard[i] * hazard[i]
        if extras is not None:  # a hazard is 1/Σ risk times its step's mass
            inverse_mass = extras.inverse_mass[rows]
            for i in range(len(inverse_mass)):
                steps[i] *= inverse_mass[i]
    for b in range(len(cuts) - 2, -1, -1):
        block = sums.block_at(cuts, b, bounds, tied, efron)
        rows = slice(block.first, block.stop)
        risk, own = work[RISK][rows], cluster[rows]
        scratch = work[SCRATCH][: len(risk)]
        after = sums.over_steps(work[MEAN][rows], block, extras, after, scratch)
        for i in range(len(risk)):
            out[own[i]] += risk[i] * scratch[i]


@_compiled
def solve(
    right: Floats,
    t: float,
    floor: float,
    preconditioner: Preconditioner,
    cross: Floats,
    factor: Floats,
    cluster: Codes,
    bounds: Integers,
    tied: Integers,
    efron: float,
    work: Floats,
    extras: Extras | None,
) -> Floats:
    """Solve with P - t(P - A) - C'H⁻¹C, or give NaN.

    H and C are the covariates' own block and their block with the effects: ``cross`` is H beside C,
    and ``factor`` is that of H. With t = 1 and no covariates, the matrix is A. It ends when the
    residual's squared length, r'P⁻¹r, is below ``floor``, or the solution has ten digits.
    """
    expected, diagonal, inverse, pull = preconditioner
    p, q = len(factor), len(right)
    solution, direction, product = np.zeros(q), np.zeros(q), np.zeros(q)
    residual, moments = right.copy(), np.empty(p)
    length, last = 0.0, 1.0
    for step in range(_MOST_STEPS):
        size = level = 0.0
        for g in range(q):
            solution[g] += length * direction[g]
            residual[g] -= length * product[g]
            size += residual[g] * inverse[g] * residual[g]
            level += residual[g] * inverse[g] * expected[g]
        size += pull * level * level
        if not size < np.inf:
            break
        floor = floor if step else max(floor, _CONVERGED * size)
        if size <= floor:
            return solution

        level, kept, total, mean = pull * level, size / last, 0.0, 0.0
        for g in range(q):
            direction[g] = (residual[g] + expected[g] * level) * inverse[g] + kept * direction[g]
            product[g] = diagonal[g] * direction[g]
            total += expected[g]
            mean += expected[g] * direction[g]
        add_mixing(direction, -t, product, cluster, bounds, tied, efron, work, extras)
        if t != 1.0:
            _subtract((1.0 - t) * mean / total, expected, product)
        for j in range(p):
            moments[j] = algebra.dot(cross[j][p:], direction)
        coefficients = algebra.solve(factor, moments)
        for j in range(p):
            _subtract(coefficients[j], cross[j][p:], product)
        length, last = size / algebra.dot(direction, product), size
    algebra.fill(solution, np.nan)
    return solution


@_compiled(inner=True, allocates=False)
def _subtract(scale: float, v: Floats, out: Floats) -> None:
    for g in range(len(v)):
        out[g] -= scale * v[g]
