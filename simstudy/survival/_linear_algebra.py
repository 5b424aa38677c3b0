"""Compiled linear algebra for small symmetric matrices, where a LAPACK call is mostly overhead.

A ``factor`` is what `factorise` returns. It is complete if every column has been eliminated.
No routine here but `fill` writes to its arguments.
"""

import math

import numpy as np

from simstudy._arrays import Floats
from simstudy._jit import kernel
from simstudy.survival import _fastmath

HOLD = math.inf  # as a pivot, it keeps its parameter at 0 in every solution

_compiled = kernel(fastmath=_fastmath.REGROUP, calls=[_fastmath])


@kernel(fastmath=_fastmath.REGROUP, calls=[_fastmath], allocates=False)
def dot(u: Floats, v: Floats) -> float:
    """Σuv, for two vectors of one length."""
    total = 0.0
    for k in range(len(u)):
        total += u[k] * v[k]
    return total


@kernel(fastmath=_fastmath.REGROUP, calls=[_fastmath], allocates=False, inner=True)
def fill(v: Floats, value: float) -> None:
    """v[:] = value, which numba takes far longer to compile."""
    for k in range(len(v)):
        v[k] = value


@_compiled
def factorise(
    matrix: Floats, ridge: Floats, columns: int, floor: float, substitute: float
) -> Floats:
    """Eliminate the first columns of matrix + diag(ridge), as in L D L'.

    Parameters
    ----------
    matrix : (m, m)
        Symmetric; only its upper triangle is read.
    ridge : (columns,) or longer
        Added to each pivot. An infinite entry holds its parameter, as `HOLD` does.
    columns
        How many columns to eliminate: m, for a complete factor.
    floor, substitute
        A pivot that is not above ``floor``, or is NaN, is replaced by ``substitute``. `HOLD`
        leaves that parameter out, and a small number gives it a large variance.

    Returns
    -------
    factor : (m, m)
        1/D on the diagonal, which is therefore 0 for a held parameter, and D L' above it. The upper
        triangle of the remaining block holds the Schur complement, without its ridge.
    """
    m = np.uint64(len(matrix))
    factor = matrix.copy()
    for k in range(columns):
        pivot = factor[k, k] + ridge[k]
        inverse = 1.0 / (pivot if pivot > floor else substitute)
        factor[k, k] = inverse
        for i in range(np.uint64(k + 1), m if inverse else np.uint64(0)):
            multiplier = factor[k, i] * inverse
            for j in range(i, m):
                factor[i, j] -= multiplier * factor[k, j]
    return factor


@_compiled
def solve(factor: Floats, right: Floats) -> Floats:
    """A⁻¹ right, from a complete factor of A and a vector as long."""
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


@_compiled
def inverse_block(factor: Floats, size: int) -> Floats:
    """The leading size × size block of A⁻¹, from a complete factor of A."""
    block, unit = np.empty((size, size)), np.empty(len(factor))
    for k in range(size):
        for j in range(len(unit)):
            unit[j] = j == k
        column = solve(factor, unit)
        for j in range(k + 1):
            block[j, k] = block[k, j] = column[j]
    return block
