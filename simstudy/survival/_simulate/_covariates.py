"""Cluster sizes, covariates and entry times, from their descriptions in a config."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simstudy._arrays import Floats, Integers
from simstudy.survival._parameters import check_integer, check_number

MAX_ROWS = 50_000_000
RESERVED = ("time", "event", "cluster", "effect", "perturbed")

ClusterSize = int | Sequence[int] | Mapping[str, Any] | Callable[..., ArrayLike]
Covariates = Mapping[str, Mapping[str, Any]] | Callable[..., Mapping[str, ArrayLike]] | None
Entry = float | Mapping[str, Any] | Callable[..., ArrayLike] | None


def draw_sizes(
    rng: np.random.Generator, cluster_size: ClusterSize, clusters: int | None
) -> Integers:
    """The number of subjects in each cluster."""
    sizes: Any
    if clusters is not None:
        clusters = check_integer("clusters", clusters, at_least=1, at_most=MAX_ROWS)
    if isinstance(cluster_size, Collection) and not isinstance(cluster_size, Mapping | str):
        sizes = cluster_size
    elif clusters is None:
        raise ValueError("clusters is needed, unless cluster_size lists every cluster's size")
    elif isinstance(cluster_size, Mapping):
        sizes = np.maximum(np.rint(_draw(rng, "cluster_size", cluster_size, clusters)), 1)
    elif callable(cluster_size):
        sizes = cluster_size(rng, clusters)
    else:
        size = check_integer("cluster_size", cluster_size, at_least=1, at_most=MAX_ROWS)
        _check_rows(size * clusters)
        return np.full(clusters, size)

    sizes = np.asarray(sizes)
    numeric = sizes.ndim == 1 and len(sizes) > 0 and sizes.dtype.kind in "iuf"
    if not (numeric and ((sizes >= 1) & (sizes == np.floor(sizes))).all()):
        raise ValueError(f"cluster_size must give whole numbers of at least 1; got {sizes}")
    if clusters not in (None, len(sizes)):
        raise ValueError(f"cluster_size gives {len(sizes)} sizes, but clusters is {clusters}")
    _check_rows(sizes.sum(dtype=float))
    return sizes.astype(np.int64)


def draw_covariates(
    rng: np.random.Generator, covariates: Covariates, cluster: Integers
) -> dict[str, Floats]:
    """One column per covariate, for subjects whose sorted cluster indices are given."""
    if covariates is None:
        return {}
    if callable(covariates):
        columns = _check_columns(covariates(rng, cluster), len(cluster))
    elif isinstance(covariates, Mapping):
        columns = {name: _column(rng, name, spec, cluster) for name, spec in covariates.items()}
    else:
        raise ValueError(
            "covariates must be a function or a mapping such as {age: {distribution: normal}}; "
            f"got {covariates!r}"
        )
    for name in columns:
        if name in RESERVED:
            raise ValueError(f"a covariate cannot be called {name!r}: the data have that column")
    return columns


def draw_entry(rng: np.random.Generator, delayed_entry: Entry, subjects: int) -> Floats:
    """When each subject comes under observation. An entry before the origin counts as 0."""
    if isinstance(delayed_entry, Mapping):
        entry = _draw(rng, "delayed_entry", delayed_entry, subjects)
    elif callable(delayed_entry):
        entry = np.asarray(delayed_entry(rng, subjects))
    else:
        entry = np.full(subjects, check_number("delayed_entry", delayed_entry, at_least=0))
    if entry.shape != (subjects,) or entry.dtype.kind not in "iuf" or not np.isfinite(entry).all():
        raise ValueError(f"delayed_entry must give one finite time for each of {subjects} subjects")
    return np.maximum(entry.astype(float), 0.0)


def _check_rows(rows: float) -> None:
    if rows > MAX_ROWS:
        raise ValueError(f"a data set may have {MAX_ROWS:,} rows; this one has {rows:,.0f}")


def _check_columns(columns: Any, rows: int) -> dict[str, Floats]:
    if not hasattr(columns, "items"):
        raise ValueError("the covariates function must return a mapping of names to columns")
    checked = {}
    for name, values in columns.items():
        column = np.asarray(values)
        if column.shape != (rows,) or column.dtype.kind not in "biuf":
            raise ValueError(f"covariate {name!r} must hold one number for each of {rows} subjects")
        if not np.isfinite(column).all():
            raise ValueError(f"covariate {name!r} has missing or infinite values")
        checked[name] = column.astype(float)
    return checked


def _column(
    rng: np.random.Generator, name: str, spec: Mapping[str, Any], cluster: Integers
) -> Floats:
    subject = f"covariate {name!r}"
    if not isinstance(spec, Mapping):
        raise ValueError(f"{subject} must be like {{distribution: normal, sd: 2}}; got {spec!r}")
    law = dict(spec)
    per_cluster = law.pop("per_cluster", False)
    if not isinstance(per_cluster, bool):
        raise ValueError(f"{subject}: per_cluster must be true or false; got {per_cluster!r}")
    if per_cluster:
        return _draw(rng, subject, law, cluster[-1] + 1)[cluster]
    return _draw(rng, subject, law, len(cluster))


def _draw(rng: np.random.Generator, subject: str, spec: Mapping[str, Any], size: int) -> Floats:
    """Draw from a law written as ``{distribution: name, parameter: value, ...}``."""
    parameters = dict(spec)
    name = parameters.pop("distribution", None)
    if not isinstance(name, str) or name not in _DISTRIBUTIONS:
        known = ", ".join(_DISTRIBUTIONS)
        raise ValueError(f"{subject}: distribution must be one of {known}; got {name!r}")
    try:
        return _DISTRIBUTIONS[name](rng, size, **parameters)
    except ValueError as error:
        raise ValueError(f"{subject}: {error}") from None
    except TypeError:
        takes = " and ".join(list(inspect.signature(_DISTRIBUTIONS[name]).parameters)[2:])
        raise ValueError(f"{subject}: {name} takes {takes}; got {parameters}") from None


def _bernoulli(rng: np.random.Generator, size: int, *, p: float = 0.5) -> Floats:
    return (rng.random(size) < check_number("p", p, at_least=0, at_most=1)).astype(float)


def _normal(rng: np.random.Generator, size: int, *, mean: float = 0.0, sd: float = 1.0) -> Floats:
    mean, sd = check_number("mean", mean), check_number("sd", sd, at_least=0)
    # The same numbers, in two thirds of the time.
    return rng.standard_normal(size) if (mean, sd) == (0, 1) else rng.normal(mean, sd, size)


def _lognormal(
    rng: np.random.Generator, size: int, *, meanlog: float = 0.0, sdlog: float = 1.0
) -> Floats:
    check_number("sdlog", sdlog, at_least=0)
    return rng.lognormal(check_number("meanlog", meanlog), sdlog, size)


def _uniform(rng: np.random.Generator, size: int, *, low: float = 0.0, high: float = 1.0) -> Floats:
    return rng.uniform(check_number("low", low), check_number("high", high, at_least=low), size)


def _integers(rng: np.random.Generator, size: int, *, low: int, high: int) -> Floats:
    low = check_integer("low", low, at_least=-(10**9), at_most=10**9)
    high = check_integer("high", high, at_least=low, at_most=10**9)
    return rng.integers(low, high, size, endpoint=True).astype(float)


def _poisson(rng: np.random.Generator, size: int, *, mean: float) -> Floats:
    return rng.poisson(check_number("mean", mean, at_least=0), size).astype(float)


_DISTRIBUTIONS: dict[str, Callable[..., Floats]] = {
    "bernoulli": _bernoulli,
    "normal": _normal,
    "lognormal": _lognormal,
    "uniform": _uniform,
    "integers": _integers,
    "poisson": _poisson,
}
