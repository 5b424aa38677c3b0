"""Scorers. A ratio from one sample is biased, so ratios are taken of totals over the replicates."""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

Scores = Iterator[dict[str, Any]]
_TERTILES = ("early", "middle", "late")


def rmse(replicates: "pd.DataFrame", truth: Mapping[str, float]) -> Scores:
    """The root mean squared error of each estimand."""
    for estimand, value in truth.items():
        for method, (estimates,) in _outputs(replicates, f"{estimand}.estimate"):
            figure = _root_mean_square(estimates - value, np.ones(len(estimates)))
            yield {"measure": "rmse", "method": method, "output": estimand, **figure}


def local_association(replicates: "pd.DataFrame") -> Scores:
    """Concordance against theory in each bin of `concordance`.

    ``odds`` is concordant/discordant, and ``odds_bias`` its excess over Σp/Σ(1 − p). One sample
    may have no discordant match in a bin, so ``rmse`` is of the concordant share instead, with
    samples weighted by their matches there.
    """
    for method, counts in _outputs(replicates, "matches", "concordant", "expected"):
        for cell, (matches, concordant, expected) in enumerate(np.transpose(counts, (2, 0, 1))):
            odds = [concordant, matches - concordant, expected, matches - expected]
            errors = (concordant - expected) / np.maximum(matches, 1)
            figures = {
                "odds": _pooled(lambda c, d: c / d, np.array(odds[:2])),
                "odds_bias": _pooled(lambda c, d, p, q: c / d - p / q, np.array(odds)),
                "rmse": _root_mean_square(errors, matches),
            }
            output = f"{_TERTILES[cell // 3]}_{_TERTILES[cell % 3]}"
            for measure, figure in figures.items():
                yield {"measure": measure, "method": method, "output": output, **figure}


def survivor_association(replicates: "pd.DataFrame") -> Scores:
    """The cross-ratio and the frailties' correlation at (0.5, 1), from `survivor_moments`.

    By equation 3.1 the cross-ratio is E(ab) / (E a · E b), where a and b are the hazards of a
    surviving pair. Neither figure uses a Laplace transform, so they check the formulas that do.
    """

    def cross_ratio(n: Any, a: Any, b: Any, ab: Any, aa: Any, bb: Any) -> Any:
        return n * ab / (a * b)

    def correlation(n: Any, a: Any, b: Any, ab: Any, aa: Any, bb: Any) -> Any:
        return (n * ab - a * b) / np.sqrt((n * aa - a**2) * (n * bb - b**2))

    for method, (hazards, frailties) in _outputs(replicates, "hazards", "frailties"):
        for measure, output, figure in [
            ("cross_ratio", "hazards", _pooled(cross_ratio, hazards.T)),
            ("correlation", "frailties", _pooled(correlation, frailties.T)),
        ]:
            yield {"measure": measure, "method": method, "output": output, **figure}


def _outputs(replicates: "pd.DataFrame", *names: str) -> Iterator[tuple[str, list[np.ndarray]]]:
    """Each method that gave these outputs, with an array of each that has a row per replicate."""
    if all(name in replicates for name in names):
        for method, rows in replicates.dropna(subset=list(names)).groupby("method", observed=True):
            yield str(method), [np.array(rows[name].tolist(), dtype=float) for name in names]


def _root_mean_square(errors: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    return _pooled(lambda total, n: np.sqrt(total / n), np.array([weights * errors**2, weights]))


def _pooled(function: Callable[..., Any], terms: np.ndarray) -> dict[str, Any]:
    """A function of the totals of each row of `terms`, with a jackknife error over its columns."""
    count = terms.shape[1]
    totals = terms.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        value = function(*totals)
        without_one = function(*(totals[:, None] - terms))
        mcse = np.sqrt((count - 1) * np.var(without_one)) if count > 1 else np.nan
    return {"value": value if np.isfinite(value) else np.nan, "mcse": mcse, "replicates": count}
