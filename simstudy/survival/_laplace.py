"""Frailty laws whose Laplace transform L stays in the family when raised to a power.

Given survival to an exposure s, the frailty has mean m(s) = −(log L)′(s) and variance
V(s) = (log L)″(s). Each law gives log L, m, and the relative variance V/m², which unlike V does not
underflow in the tail. ``draw_log`` draws log Y for a Y whose transform is L^weight.
"""

import math
from dataclasses import dataclass

import numpy as np

from simstudy._arrays import Floats
from simstudy.survival import frailty


@dataclass(frozen=True)
class Gamma:
    """L(s) = (1 + vs)^(−1/v)."""

    variance: float

    def log_laplace(self, s: Floats) -> Floats:
        return -np.log1p(self.variance * s) / self.variance

    def mean(self, s: Floats) -> Floats:
        return 1 / (1 + self.variance * s)

    def relative_variance(self, s: Floats) -> Floats:
        return np.full_like(s, self.variance)

    def draw_log(self, rng: np.random.Generator, size: int, weight: float) -> Floats:
        return math.log(weight) + frailty.gamma(rng, size, variance=self.variance / weight)


@dataclass(frozen=True)
class InverseGaussian:
    """L(s) = exp((1 − √(1 + 2vs)) / v)."""

    variance: float

    def log_laplace(self, s: Floats) -> Floats:
        return -2 * s / (1 + np.sqrt(1 + 2 * self.variance * s))

    def mean(self, s: Floats) -> Floats:
        return 1 / np.sqrt(1 + 2 * self.variance * s)

    def relative_variance(self, s: Floats) -> Floats:
        return self.variance * self.mean(s)

    def draw_log(self, rng: np.random.Generator, size: int, weight: float) -> Floats:
        unit = frailty.inverse_gaussian(rng, size, variance=self.variance / weight)
        return math.log(weight) + unit


@dataclass(frozen=True)
class PositiveStable:
    """L(s) = exp(−s^a)."""

    index: float

    def log_laplace(self, s: Floats) -> Floats:
        return -(s**self.index)

    def mean(self, s: Floats) -> Floats:
        return self.index * s ** (self.index - 1)

    def relative_variance(self, s: Floats) -> Floats:
        return (1 - self.index) / (self.index * s**self.index)

    def draw_log(self, rng: np.random.Generator, size: int, weight: float) -> Floats:
        return math.log(weight) / self.index + frailty.positive_stable(rng, size, index=self.index)


Law = Gamma | InverseGaussian | PositiveStable
