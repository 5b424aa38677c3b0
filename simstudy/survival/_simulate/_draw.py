"""Clustered survival data from a proportional hazards model with swappable parts."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simstudy._arrays import Flags, Floats, Integers
from simstudy.survival._parameters import check_number, check_numbers
from simstudy.survival._simulate._covariates import (
    ClusterSize,
    Covariates,
    draw_covariates,
    draw_sizes,
)
from simstudy.survival.baseline import exponential
from simstudy.survival.censoring import Target
from simstudy.survival.censoring import none as no_censoring
from simstudy.survival.frailty import none as no_frailty
from simstudy.survival.perturbation import none as no_perturbation

_PILOT_ROWS = 200_000
_SHORTEST_TIME = np.finfo(float).tiny


def simulate(
    rng: np.random.Generator,
    *,
    cluster_size: ClusterSize,
    clusters: int | None = None,
    covariates: Covariates = None,
    coef: Sequence[float] | float = (),
    frailty: Callable[..., Any] = no_frailty,
    baseline: Callable[..., Any] = exponential,
    censoring: Callable[..., Any] | Target = no_censoring,
    perturbation: Callable[..., Any] = no_perturbation,
    time_step: float | None = None,
) -> dict[str, NDArray[Any]]:
    """Draw one data set in which a subject of cluster j has hazard h0(t) · exp(x'β + b_j).

    Event times are exact: T = H0⁻¹(E · exp(−x'β − b_j)), with E standard exponential.

    Parameters
    ----------
    rng
        The source of all randomness.
    cluster_size
        One size for all, a list of sizes, a law such as ``{"distribution": "poisson", "mean": 20}``
        (rounded, and at least 1), or a function of ``(rng, clusters)``.
    clusters
        The number of clusters. A list of sizes makes it optional.
    covariates
        A law for each name, or one function of ``(rng, cluster)`` that returns a mapping of
        columns. The laws are ``bernoulli(p)``, ``normal(mean, sd)``, ``lognormal(meanlog, sdlog)``,
        ``uniform(low, high)``, ``integers(low, high)`` and ``poisson(mean)``. With
        ``"per_cluster": True``, a cluster's subjects share one value.
    coef
        β, in the order of the covariates.
    frailty, baseline, censoring, perturbation
        A function from the module of that name, or your own, with its parameters bound by
        `functools.partial`. The defaults are a unit exponential baseline and none of the others.
    time_step
        Round observed times up to multiples of this, which makes ties.

    Returns
    -------
    dict of arrays
        One value per subject, in order of cluster: ``time``, ``event``, ``cluster`` (from 0), the
        covariates, ``effect`` (the cluster's true b) and ``perturbed``.

    Examples
    --------
    >>> from functools import partial
    >>> from simstudy.survival import censoring, frailty
    >>> data = simulate(
    ...     np.random.default_rng(1),
    ...     clusters=20,
    ...     cluster_size=30,
    ...     covariates={"treated": {"distribution": "bernoulli", "p": 0.5}},
    ...     coef=[-0.5],
    ...     frailty=partial(frailty.gamma, variance=0.5),
    ...     censoring=censoring.Target(censored_share=0.3),
    ... )
    >>> list(data)
    ['time', 'event', 'cluster', 'treated', 'effect', 'perturbed']
    """
    _check_parts(frailty=frailty, baseline=baseline, perturbation=perturbation)
    beta = check_numbers("coef", coef)
    if isinstance(censoring, Target):
        censoring = _solve(
            censoring, _Population(cluster_size, clusters, covariates, beta, frailty, baseline)
        )
    _check_parts(censoring=censoring)

    sizes = draw_sizes(rng, cluster_size, clusters)
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    columns = draw_covariates(rng, covariates, cluster)
    predictor = _linear_predictor(columns, beta, len(cluster))
    effects = _draw_effects(rng, frailty, len(sizes))

    change = _read_change(perturbation(rng, effects.copy(), beta.copy()), effects, beta)
    effects[change.clusters] = change.effect
    effect = np.repeat(effects, sizes)
    predictor += effect
    position = np.full(len(sizes), -1)
    position[change.clusters] = np.arange(len(change.clusters))
    perturbed = np.repeat(position >= 0, sizes)
    rows = np.flatnonzero(perturbed)
    own = position[cluster[rows]]
    for column, shift in zip(columns.values(), (change.coef - beta).T, strict=True):
        if shift.any():
            predictor[rows] += shift[own] * column[rows]

    with np.errstate(over="ignore"):
        hazard = _draw_hazard(rng, predictor)
        if (change.shape_ratio != 1).any():
            hazard[rows] **= 1 / change.shape_ratio[own]
        time = _event_times(baseline, hazard)
    time, event = _observe(rng, censoring, time)
    if time_step is not None:
        time = _round_up(time, check_number("time_step", time_step, above=0))
    return {
        "time": time,
        "event": event,
        "cluster": cluster,
        **columns,
        "effect": effect,
        "perturbed": perturbed,
    }


def _check_parts(**parts: object) -> None:
    for group, part in parts.items():
        if not callable(part):
            raise ValueError(
                f"{group} must be a function, such as those in simstudy.survival.{group}; "
                f"got {part!r}"
            )


def _linear_predictor(columns: Mapping[str, Floats], coef: Floats, rows: int) -> Floats:
    if len(coef) != len(columns):
        raise ValueError(
            f"coef needs one value for each of the covariates {list(columns)}; got {coef.tolist()}"
        )
    predictor = np.zeros(rows)
    for column, slope in zip(columns.values(), coef, strict=True):
        predictor += slope * column
    return predictor


def _draw_effects(rng: np.random.Generator, frailty: Callable[..., Any], clusters: int) -> Floats:
    effects = np.array(frailty(rng, clusters), dtype=float)
    if effects.shape != (clusters,) or not np.isfinite(effects).all():
        raise ValueError(f"frailty must return one finite effect for each of {clusters} clusters")
    return effects


def _draw_hazard(rng: np.random.Generator, predictor: Floats) -> Floats:
    """The cumulative baseline hazard at which each subject fails."""
    hazard = rng.standard_exponential(len(predictor))
    hazard *= np.exp(-predictor)
    return hazard


def _event_times(baseline: Callable[..., Any], hazard: Floats) -> Floats:
    time = np.asarray(baseline(hazard), dtype=float)
    if time.shape != hazard.shape or not time.min() >= 0:
        raise ValueError("baseline must return one time, at least 0, for each cumulative hazard")
    return np.maximum(time, _SHORTEST_TIME)


def _observe(
    rng: np.random.Generator, censoring: Callable[..., Any], time: Floats
) -> tuple[Floats, Flags]:
    result = censoring(rng, time)
    if not isinstance(result, tuple) or [np.shape(part) for part in result] != [time.shape] * 2:
        raise ValueError("censoring must return (time, event), with one value each per subject")
    observed, event = np.asarray(result[0], dtype=float), np.asarray(result[1])
    if event.dtype != bool and not np.isin(event, (0, 1)).all():
        raise ValueError("censoring must return event flags that are true or false")
    if not observed.min() >= 0:
        raise ValueError("censoring returned a negative or missing time")
    if observed.max() == np.inf:
        raise ValueError(
            "some subjects never fail under this baseline and frailty; "
            "use a censoring that ends their follow-up, such as administrative"
        )
    return observed, event.astype(bool, copy=False)


def _round_up(time: Floats, step: float) -> Floats:
    # The factor keeps a time that is already a multiple, such as 2.1 in steps of 0.3, where it is.
    return np.maximum(np.ceil(time / step * (1 - 1e-14)), 1) * step


@dataclass(frozen=True)
class _Change:
    """What a perturbation returned, with a row for each perturbed cluster."""

    clusters: Integers
    coef: Floats
    effect: Floats
    shape_ratio: Floats


def _read_change(change: Any, effects: Floats, coef: Floats) -> _Change:
    keys = {"clusters", "coef", "effect", "shape_ratio"}
    if not isinstance(change, Mapping) or not {"clusters"} <= change.keys() <= keys:
        raise ValueError(
            "perturbation must return a mapping of 'clusters' and any of 'coef', 'effect' and "
            f"'shape_ratio'; got {change!r}"
        )
    chosen = np.asarray(change["clusters"])
    if chosen.shape == (0,):
        chosen = chosen.astype(int)
    if (
        chosen.ndim != 1
        or chosen.dtype.kind not in "iu"
        or len({j for j in chosen.tolist() if 0 <= j < len(effects)}) < len(chosen)
    ):
        raise ValueError(
            f"the perturbed clusters must be different indices from 0 to {len(effects) - 1}; "
            f"got {change['clusters']!r}"
        )

    def values(key: str, default: Any, *width: int) -> Floats:
        filled = np.empty((len(chosen), *width))
        try:
            filled[:] = change.get(key, default)
        except (TypeError, ValueError):
            filled[:] = np.nan
        if not np.isfinite(filled).all():
            raise ValueError(
                f"the perturbation's {key!r} must be finite, and hold one value for all the "
                f"perturbed clusters or one for each; got {change[key]!r}"
            )
        return filled

    shape_ratio = values("shape_ratio", 1.0)
    if (shape_ratio <= 0).any():
        raise ValueError(f"shape_ratio must be above 0; got {change['shape_ratio']!r}")
    return _Change(
        chosen, values("coef", coef, len(coef)), values("effect", effects[chosen]), shape_ratio
    )


class _Population:
    """The unperturbed model, equal to any other with the same content so that it can key a cache.

    A worker unpickles new objects for each chunk, so identity would not do.
    """

    def __init__(
        self,
        cluster_size: ClusterSize,
        clusters: int | None,
        covariates: Covariates,
        coef: Floats,
        frailty: Callable[..., Any],
        baseline: Callable[..., Any],
    ) -> None:
        self.cluster_size, self.clusters = cluster_size, clusters
        self.covariates, self.coef = covariates, coef
        self.frailty, self.baseline = frailty, baseline
        sizes = (cluster_size, clusters) if callable(covariates) else None
        self._content = _content((sizes, covariates, coef, frailty, baseline))

    def __hash__(self) -> int:
        return hash(self._content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Population) and self._content == other._content

    def draw_times(self, rng: np.random.Generator) -> Floats:
        """Event times from the marginal law: every subject gets an effect of its own."""
        predictors: list[Floats] = []
        rows = 0
        while rows < _PILOT_ROWS:
            if callable(self.covariates):  # it may rely on the real layout, as in matched pairs
                sizes = draw_sizes(rng, self.cluster_size, self.clusters)
                cluster = np.repeat(np.arange(len(sizes)), sizes)
            else:
                cluster = np.arange(_PILOT_ROWS)
            columns = draw_covariates(rng, self.covariates, cluster)
            predictors.append(_linear_predictor(columns, self.coef, len(cluster)))
            rows += len(cluster)
        predictor = np.concatenate(predictors) + _draw_effects(rng, self.frailty, rows)
        with np.errstate(over="ignore"):
            return _event_times(self.baseline, _draw_hazard(rng, predictor))


@lru_cache(maxsize=1024)
def _solve(target: Target, population: _Population) -> Callable[..., Any]:
    return target.solve(population.draw_times(np.random.default_rng(0)))


def _content(value: Any) -> object:
    """A hashable stand-in for a part's function and parameters."""
    if isinstance(value, partial):
        return _content(value.func), _content(value.args), _content(value.keywords)
    if isinstance(value, Mapping):
        return tuple((key, _content(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(_content(item) for item in value)
    if value is None or isinstance(value, str | int | float | FunctionType):
        return value
    try:
        return type(value), pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return type(value), id(value)  # the cache keeps the object alive, so its id is not reused
