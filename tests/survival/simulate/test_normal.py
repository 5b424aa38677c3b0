"""The compiled normal sampler must never change the data that a seed gives."""

import numpy as np
import pytest

from simstudy.survival._simulate import _normal


@pytest.mark.parametrize("bits", ["PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64"])
def test_the_numbers_and_the_generators_state_are_numpys(bits):
    ours, numpys = (np.random.Generator(getattr(np.random, bits)(7)) for _ in range(2))
    for size in 10, 5_000, 300_001:
        assert _normal.standard_normal(ours, size).tobytes() == numpys.normal(size=size).tobytes()
        # This leaves half of a 64-bit number waiting in the generator.
        assert ours.random(dtype=np.float32) == numpys.random(dtype=np.float32)


def test_a_subclass_of_the_generator_draws_for_itself():
    class Antithetic(np.random.Generator):
        def standard_normal(self, size):
            return -super().standard_normal(size)

    found = _normal.standard_normal(Antithetic(np.random.PCG64(7)), 9_000)
    np.testing.assert_array_equal(found, -np.random.default_rng(7).standard_normal(9_000))


def test_a_sampler_that_rounds_its_tails_differently_is_not_used(monkeypatch):
    def fill(rng, values):
        drawn = rng.standard_normal(len(values))
        values[:] = np.where(abs(drawn) > 3.7, np.nextafter(drawn, 0), drawn)

    monkeypatch.setattr(_normal, "_fill", fill)
    monkeypatch.setattr(_normal, "_agrees_with_numpy", _normal._agrees_with_numpy.__wrapped__)
    found = _normal.standard_normal(np.random.default_rng(7), 100_000)
    np.testing.assert_array_equal(found, np.random.default_rng(7).standard_normal(100_000))
