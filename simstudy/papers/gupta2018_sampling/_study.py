"""The efficiency study. A replicate is a whole population: its variances are exact."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd

from simstudy._arrays import Floats

from ._design import SystematicDesign


def random_population(
    rng: np.random.Generator,
    population: Literal["uniform", "normal", "gamma"],
    pop_size: int,
    a: float = 0.0,
    b: float = 1.0,
    mean: float = 0.0,
    sd: float = 1.0,
    shape: float = 1.0,
    scale: float = 1.0,
) -> Floats:
    """Independent draws from Uniform(a, b), Normal(mean, sd) or Gamma(shape, scale)."""
    positive = {"pop_size": pop_size, "b − a": b - a, "sd": sd, "shape": shape, "scale": scale}
    for name, value in positive.items():
        if not 0 < value < np.inf:
            raise ValueError(f"{name} must be positive and finite, not {value}")
    parameters = {"uniform": (a, b), "normal": (mean, sd), "gamma": (shape, scale)}[population]
    return getattr(rng, population)(*parameters, pop_size)


def linear_trend(pop_size: int) -> Floats:
    """1, 2, ..., N. Efficiency does not depend on the trend's intercept or slope."""
    return np.arange(1.0, pop_size + 1)


def design_variances(values: Floats, sample_size: int, sort: bool) -> dict[str, float]:
    """The variance of Ŝ² under simple random sampling, and under the modified systematic design."""
    systematic = SystematicDesign(len(values), sample_size)
    simple = SystematicDesign(len(values), sample_size, starts=sample_size)
    return {
        "simple": simple.variance_of_variance(values),
        "systematic": systematic.variance_of_variance(np.sort(values) if sort else values),
    }


def exact_efficiency(values: Floats, sample_size: int) -> dict[str, float]:
    """The design's efficiency on one population, relative to simple random sampling."""
    return {"efficiency": SystematicDesign(len(values), sample_size).efficiency(values)}


def ratio_of_averages(replicates: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Efficiency e = mean(a)/mean(b), for variances a (simple) and b (systematic).

    By the delta method its Monte Carlo error is sd(a − e b) / (mean(b) √R).
    """
    for method, rows in replicates.groupby("method"):
        a, b = rows.reindex(columns=["simple", "systematic"]).dropna().to_numpy(float).T
        if not b.any():
            continue
        ratio = a.mean() / b.mean()
        spread = np.std(a - ratio * b, ddof=1) if len(a) > 1 else np.nan
        yield {
            "measure": "efficiency",
            "method": method,
            "value": ratio,
            "mcse": spread / (b.mean() * np.sqrt(len(a))),
            "replicates": len(a),
            "failures": len(rows) - len(a),
        }


def locate_exact(cell: dict[str, Any]) -> dict[str, Any] | None:
    """Table 2 rests on two populations that the paper does not print."""
    return {"measure": "mean", "output": "efficiency"} if cell["population"] == "linear" else None
