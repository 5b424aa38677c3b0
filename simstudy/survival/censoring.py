"""Ways to censor event times: the options of the config group ``censoring``.

Each function takes ``(rng, time)`` and returns the observed times and the event flags. One that
has a parameter `effect` also receives each subject's cluster effect b. One may return a third
item, a mapping of further columns for the data.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from simstudy.survival import _roots
from simstudy.survival._parameters import check_number

__all__ = [
    "Target",
    "administrative",
    "exponential",
    "independent_flag",
    "informative",
    "none",
    "staggered",
    "uniform",
]

_Observed = tuple[NDArray[np.float64], NDArray[np.bool_]]


def none(rng: np.random.Generator, time: NDArray[np.float64]) -> _Observed:
    """Every event is seen.

    Returns the observed times and the event flags.
    """
    return time, np.ones(len(time), dtype=bool)


def independent_flag(
    rng: np.random.Generator, time: NDArray[np.float64], *, event_probability: float
) -> _Observed:
    """Flag each time as an event with a fixed probability, and leave it as it is (Kaombe, 2020).

    This multiplies the hazard of an event by `event_probability`. Hazard ratios are unchanged.

    Returns the observed times and the event flags.
    """
    check_number("event_probability", event_probability, above=0, at_most=1)
    return time, rng.random(len(time)) < event_probability


def administrative(
    rng: np.random.Generator, time: NDArray[np.float64], *, follow_up: float
) -> _Observed:
    """Everybody is followed until the time `follow_up`.

    Returns the observed times and the event flags.
    """
    return _censor(time, check_number("follow_up", follow_up, above=0))


def uniform(rng: np.random.Generator, time: NDArray[np.float64], *, follow_up: float) -> _Observed:
    """Censoring times are uniform between 0 and `follow_up`, as under steady recruitment.

    Returns the observed times and the event flags.
    """
    check_number("follow_up", follow_up, above=0)
    return _censor(time, follow_up * (1 - rng.random(len(time))))


def exponential(
    rng: np.random.Generator, time: NDArray[np.float64], *, dropout_rate: float
) -> _Observed:
    """Censoring times are exponential, with hazard `dropout_rate`.

    Returns the observed times and the event flags.
    """
    if check_number("dropout_rate", dropout_rate, at_least=0) == 0:
        return none(rng, time)
    return _censor(time, rng.exponential(1 / dropout_rate, len(time)))


def staggered(
    rng: np.random.Generator,
    time: NDArray[np.float64],
    *,
    accrual: float,
    follow_up: float,
    dropout_rate: float = 0.0,
) -> tuple[NDArray[np.float64], NDArray[np.bool_], dict[str, NDArray[np.float64]]]:
    """Recruitment is uniform over `accrual`, and the study ends `follow_up` after that period.

    Times count from each subject's recruitment, whose date is the further column ``recruited``.
    Subjects also drop out, with hazard `dropout_rate`.

    Returns the observed times, the event flags, and a mapping with ``recruited``.
    """
    check_number("accrual", accrual, at_least=0)
    check_number("follow_up", follow_up, at_least=0)
    if accrual + follow_up == 0:
        raise ValueError("accrual and follow_up cannot both be 0")
    recruited = accrual * rng.random(len(time))
    time, stayed = exponential(rng, time, dropout_rate=dropout_rate)
    time, in_time = _censor(time, accrual - recruited + follow_up)
    return time, stayed & in_time, {"recruited": recruited}


def informative(
    rng: np.random.Generator,
    time: NDArray[np.float64],
    effect: NDArray[np.float64],
    *,
    dropout_rate: float,
    dependence: float,
    follow_up: float | None = None,
) -> _Observed:
    """Subjects drop out with the hazard dropout_rate · exp(dependence · b).

    With a positive `dependence`, frail clusters lose their subjects sooner. Those who stay are
    followed until `follow_up`, if it is given.

    Returns the observed times and the event flags.
    """
    log_rate = math.log(check_number("dropout_rate", dropout_rate, above=0))
    log_hazard = log_rate + check_number("dependence", dependence) * effect
    limit = rng.standard_exponential(len(time)) * np.exp(-np.clip(log_hazard, -700, 700))
    if follow_up is not None:
        limit = np.minimum(limit, check_number("follow_up", follow_up, above=0))
    return _censor(time, limit)


def _censor(time: NDArray[np.float64], limit: float | NDArray[np.float64]) -> _Observed:
    return np.minimum(time, limit), time <= limit


# P(C < T) for each law, as a function of T / s, where s is the follow-up or 1 / dropout rate.
_CHANCE_CENSORED = {
    "administrative": lambda ratio: ratio > 1,
    "uniform": lambda ratio: np.minimum(ratio, 1),
    "exponential": lambda ratio: -np.expm1(-ratio),
}


@dataclass(frozen=True)
class Target:
    """Censor an expected share of the subjects, by solving for the parameter of a law.

    Pass it to `simulate` as `censoring`. The parameter is solved once for each design, on about
    200,000 event times drawn with a fixed seed and no perturbation, so a perturbed scenario is
    censored like its null twin. The expected share is met to about 0.001.
    """

    censored_share: float
    law: Literal["administrative", "uniform", "exponential"] = "uniform"

    def __post_init__(self) -> None:
        check_number("censored_share", self.censored_share, at_least=0, below=1)
        if self.law not in tuple(_CHANCE_CENSORED):
            raise ValueError(f"law must be one of {', '.join(_CHANCE_CENSORED)}; got {self.law!r}")

    def solve(self, time: NDArray[np.float64]) -> Callable[..., _Observed]:
        """Return the censoring under which these event times lose the share, on average."""
        never = np.isinf(time).mean()
        if never == self.censored_share == 0:
            return none
        if never >= self.censored_share:
            raise ValueError(
                f"censored_share {self.censored_share:g} is out of reach: "
                f"{never:.1%} of the subjects never fail"
            )

        def excess(log_scale: float) -> float:
            with np.errstate(over="ignore"):
                ratio = time / math.exp(log_scale)
            return _CHANCE_CENSORED[self.law](ratio).mean() - self.censored_share

        if not excess(-700) > 0 > excess(700):
            raise ValueError("the event times are too extreme to solve for censored_share")
        scale = math.exp(_roots.between(excess, -700, 700, within=1e-7))
        if self.law == "exponential":
            return partial(exponential, dropout_rate=1 / scale)
        return partial(uniform if self.law == "uniform" else administrative, follow_up=scale)
