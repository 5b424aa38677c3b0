"""The factorisation that the Cox fit and the cluster tests share, against numpy.linalg."""

import numpy as np
import pytest

from simstudy.survival._linear_algebra import HOLD, factorise, inverse_block, solve


def gram(size, repeated=None):
    x = np.random.default_rng(size).normal(size=(3 * size, size))
    if repeated is not None:
        x[:, repeated] = x[:, 0]
    return x.T @ x


@pytest.mark.parametrize("size", [1, 3, 40])
def test_solution_and_inverse_are_numpys(size):
    matrix, ridge, right = gram(size), np.linspace(0, 1, size), np.arange(1.0, size + 1)
    factor = factorise(matrix, ridge, size, 0.0, HOLD)
    inverse = np.linalg.inv(matrix + np.diag(ridge))
    np.testing.assert_allclose(solve(factor, right), inverse @ right, atol=1e-12)
    np.testing.assert_allclose(inverse_block(factor, size), inverse, atol=1e-12)
    np.testing.assert_array_equal(matrix, gram(size))


def test_a_partial_factor_holds_the_schur_complement():
    matrix = gram(5)
    factor = factorise(matrix, np.zeros(2), 2, 0.0, HOLD)
    schur = np.linalg.inv(np.linalg.inv(matrix)[2:, 2:])
    np.testing.assert_allclose(np.triu(factor[2:, 2:]), np.triu(schur))


@pytest.mark.parametrize(
    ("matrix", "ridge"), [(gram(4, repeated=2), 0.0), (gram(4), np.inf)], ids=["pivot", "ridge"]
)
def test_a_held_parameter_gives_numpys_inverse_without_it(matrix, ridge):
    factor = factorise(matrix, np.array([0, 0, ridge, 0]), 4, 1e-9, HOLD)
    others = np.ix_([0, 1, 3], [0, 1, 3])
    inverse = np.zeros((4, 4))
    inverse[others] = np.linalg.inv(matrix[others])
    assert factor[2, 2] == 0
    np.testing.assert_allclose(inverse_block(factor, 4), inverse, atol=1e-12)


def test_a_substitute_for_a_zero_pivot_acts_as_a_ridge_on_that_parameter():
    matrix = gram(4, repeated=2)
    factor = factorise(matrix, np.zeros(4), 4, 1e-9, 1e-3)
    inverse = np.linalg.inv(matrix + np.diag([0, 0, 1e-3, 0]))
    np.testing.assert_allclose(inverse_block(factor, 4), inverse, atol=1e-7)
