"""Repeated responses reduced to one value per subject, as the isotonic model needs them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simstudy._arrays import Floats, Integers
from simstudy.survival._input import Columns

_MAX_TIMES = 2_000


@dataclass(frozen=True, eq=False)
class Subjects:
    """One entry per subject, sorted by covariate.

    ``value`` is the subject's mean response less the baseline, standardised by ``mean`` and
    ``scale`` so that tolerances do not depend on the response's units. ``level`` indexes the
    distinct ``covariate_values``, and ``cluster`` the labels in ``clusters``.
    """

    value: Floats
    level: Integers
    cluster: Integers
    mean: float
    scale: float
    covariate_values: Floats
    clusters: NDArray[Any]
    sizes: Floats
    times: Floats
    baseline: Floats


def read_subjects(
    data: Any,
    *,
    response: str,
    cluster: str,
    covariate: str | None,
    subject: str | None,
    time: str | None,
) -> Subjects:
    """Check the columns, take out the baseline, and average each subject's rows."""
    if time is not None and subject is None:
        raise ValueError("with time, also give subject: the column that says whose row each is")
    columns = Columns(data)
    y = columns.finite(response)
    clusters, group = columns.labels(cluster)
    x = np.zeros(len(y)) if covariate is None else columns.finite(covariate)
    if len(clusters) < 2:
        raise ValueError(f"clustering needs at least 2 clusters; {cluster!r} has {len(clusters)}")

    rounding = 1e-13 * np.abs(y).max()
    times, baseline = np.empty(0), np.empty(0)
    if subject is not None:
        # Subjects are nested: the same label in two clusters is two subjects.
        labels, label = columns.labels(subject)
        _, first, owner = np.unique(
            group * len(labels) + label, return_index=True, return_inverse=True
        )
        changed = np.flatnonzero(x != x[first][owner])
        if len(changed):
            row = changed[0]
            raise ValueError(
                f"{covariate!r} must be constant within a subject, but changes for subject "
                f"{labels[label[row]]} of cluster {clusters[group[row]]}"
            )
        if time is not None:
            times, visit = np.unique(columns.finite(time), return_inverse=True)
            baseline = _baseline(y, owner, visit, times)
            y = y - baseline[visit]
        y, x, group = _means(y, owner), x[first], group[first]

    if len(y) == len(clusters):
        raise ValueError("every cluster has a single subject, so the two cannot be told apart")
    mean, scale = float(y.mean()), float(y.std())
    if not scale > rounding:
        raise ValueError(f"{response!r} does not vary between subjects")

    order = np.argsort(x, kind="stable")
    covariate_values, level = np.unique(x[order], return_inverse=True)
    return Subjects(
        value=(y[order] - mean) / scale,
        level=level.astype(np.int64),
        cluster=group[order].astype(np.int64),
        mean=mean,
        scale=scale,
        covariate_values=covariate_values,
        clusters=clusters,
        sizes=np.bincount(group).astype(float),
        times=times,
        baseline=baseline,
    )


def _baseline(y: Floats, owner: Integers, visit: Integers, times: Floats) -> Floats:
    """Least-squares time effects beside a free level for each subject, averaging 0 over the rows.

    With complete follow-up these are the centred means at each time. Otherwise those means would
    be biased by who is missing, as when one cluster drops out early.
    """
    from scipy.sparse import csgraph, csr_array

    if len(times) > _MAX_TIMES:
        raise ValueError(
            f"the baseline takes at most {_MAX_TIMES:,} distinct times, not {len(times):,}: "
            "group the times into visits"
        )
    rows = np.bincount(owner)
    shares = csr_array((1 / np.sqrt(rows[owner]), (owner, visit)))
    links = shares.T @ shares
    pieces, piece = csgraph.connected_components(links, directed=False)
    if pieces > 1:
        raise ValueError(
            f"no chain of subjects links time {times[0]:g} to time "
            f"{times[np.argmax(piece != piece[0])]:g}, so the baseline cannot be estimated: "
            "group the times into visits"
        )
    counts = np.bincount(visit)
    # The outer product adds the constraint counts @ baseline = 0 to the singular normal equations.
    normal = np.diag(counts) - links.toarray() + np.outer(counts, counts) / len(y)
    return np.linalg.solve(normal, np.bincount(visit, y - _means(y, owner)[owner]))


def _means(values: Floats, group: Integers) -> Floats:
    return np.bincount(group, values) / np.bincount(group)
