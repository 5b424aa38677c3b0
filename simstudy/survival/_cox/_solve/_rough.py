"""Cheap stand-ins for `cluster_information`, for the early steps of a fit, compiled.

The clusters' block of the information is diag(e) - Σ_s π[s] π[s]', where e holds their expected
events, and π[s] their shares of the risk in step s. These let a run of steps have its mean shares.
Each fills the clusters' rows of ``information``, once the covariates' rows have been filled.
"""

import numpy as np

from simstudy._arrays import Codes, Floats
from simstudy._jit import kernel
from simstudy.survival import _fastmath
from simstudy.survival._cox import _kernels as kernels
from simstudy.survival._cox._kernels import EXPECTED, RISK

_RUNS = 16  # of the full length; shorter ones come first, where small risk sets change quickly
_SHORTEST_RUN = 16

_inner = kernel(fastmath=_fastmath.REGROUP, calls=[_fastmath, kernels], inner=True)


@_inner
def as_one_run(
    gradient: Floats, events_by_cluster: Floats, events: float, information: Floats
) -> None:
    """diag(e) - e e'/Σe, which is right to some percent, and does not read the rows.

    The expected events e are each cluster's events less its ``gradient``, and sum to ``events``.
    """
    q = len(events_by_cluster)
    p = len(gradient) - q
    residuals = gradient[p:]
    for g in range(q):
        row, expected = information[p + g][p:], events_by_cluster[g] - residuals[g]
        share = expected / events
        for h in range(q):
            row[h] = share * (residuals[h] - events_by_cluster[h])
        row[g] += expected
        for j in range(p):
            information[p + g, j] = information[j, p + g]


@_inner
def by_runs(cluster: Codes, work: Floats, q: int, information: Floats) -> None:
    """Right to about three digits, in O(rows + clusters²), for one stratum without entry times."""
    n, p = len(cluster), len(information) - q
    risk, expected = work[RISK], work[EXPECTED]
    own, earlier = np.zeros((q, 2)), np.zeros(q)  # Σ risk and Σ expected in a run; Σ risk before it
    shares = np.empty(q)  # Σ π[s] over a run
    for g in range(q):
        row = information[p + g]
        for h in range(p + q):
            row[h] = information[h, p + g] if h < p else 0.0
    first, hazard = 0, 0.0
    while first < n:
        stop = min(first + max(min(first, n // _RUNS), _SHORTEST_RUN), n)
        for i in range(np.uint64(first), np.uint64(stop)):
            own[cluster[i], 0] += risk[i]
            own[cluster[i], 1] += expected[i]
        # The cumulative hazards at the two ends of the run.
        later, total = expected[stop] / risk[stop] if stop < n else 0.0, 0.0
        for g in range(q):
            shares[g] = (hazard - later) * earlier[g] + own[g, 1] - later * own[g, 0]
            total += shares[g]
            earlier[g] += own[g, 0]
            own[g, 0] = own[g, 1] = 0.0
        for g in range(q if total > 0.0 else 0):
            row, share = information[p + g][p:], shares[g] / total
            for h in range(q):
                row[h] -= share * shares[h]
            row[g] += shares[g]
        first, hazard = stop, later
