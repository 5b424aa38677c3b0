"""The paper's tables. Only ranks matter, so each case is a sample with the stated ranks."""

from typing import Any, Literal

import numpy as np

from simstudy._arrays import Floats

from ._reproducibility import Reproducibility, precedence_test, quantile_test


def sample_with_count(n: int, k: int) -> Floats:
    """n distinct values, of which k are negative."""
    if not 0 <= k <= n:
        raise ValueError(f"k must be from 0 to n = {n}, not {k}")
    return np.arange(n, dtype=np.float64) - k + 0.5


def quantile_bounds(
    sample: Floats, p: float, level: float, rule: Literal["exact", "normal"]
) -> dict[str, Any]:
    """The decision of `quantile_test`, and the bounds on its reproducibility, as outputs."""
    result = quantile_test(sample, p=p, quantile=0.0, alpha=level, r=rule)
    return _outputs(result, threshold=result.r)


def samples_in_order(ordering: str, nx: int, ny: int) -> tuple[Floats, Floats]:
    """Two samples whose failures begin as in `ordering`, such as XXYXY; the rest still run."""
    if set(ordering) - {"X", "Y"} or ordering.count("X") > nx or ordering.count("Y") > ny:
        raise ValueError(f"ordering must have at most {nx} X and {ny} Y only, not {ordering!r}")
    x, y = np.full(nx, np.inf), np.full(ny, np.inf)
    for times, letter in (x, "X"), (y, "Y"):
        times[: ordering.count(letter)] = [i for i, unit in enumerate(ordering) if unit == letter]
    return x, y


def precedence_bounds(samples: tuple[Floats, Floats], r: int, level: float) -> dict[str, Any]:
    """The decision of `precedence_test`, and the bounds on its reproducibility, as outputs."""
    result = precedence_test(*samples, r=r, alpha=level)
    return _outputs(result, threshold=result.k)


def _outputs(result: Reproducibility, threshold: int) -> dict[str, Any]:
    # Outputs called `lower` and `upper` would be scored as a confidence interval.
    return {
        "lower_rp": result.lower,
        "upper_rp": result.upper,
        "reject": result.reject,
        "threshold": threshold,
        "test_size": result.size,
    }
