"""NumPy's standard normal numbers, drawn in a third of the time by numba's copy of its sampler."""

import functools

import numpy as np

from simstudy._arrays import Floats
from simstudy._jit import kernel

_FEWEST = 5_000  # draws, for the gain to repay handing the generator to compiled code
_COMPARED = 2**19  # enough for over a hundred draws from the tails, which have a formula apart


def standard_normal(rng: np.random.Generator, size: int) -> Floats:
    """What ``rng.standard_normal(size)`` gives, bit for bit, leaving ``rng`` in the same state."""
    if size < _FEWEST or type(rng) is not np.random.Generator or not _agrees_with_numpy():
        return rng.standard_normal(size)
    values = np.empty(size)
    with rng.bit_generator.lock:
        _fill(rng, values)
    return values


@functools.cache
def _agrees_with_numpy() -> bool:
    """The two may round differently, as where only one of them fuses a product with a sum."""
    values = np.empty(_COMPARED)
    _fill(np.random.default_rng(0), values)
    return np.array_equal(values, np.random.default_rng(0).standard_normal(_COMPARED))


@kernel
def _fill(rng: np.random.Generator, values: Floats) -> None:
    for i in range(len(values)):
        values[i] = rng.standard_normal()
