"""The value that a measure should have, and how a plot shows it."""

import numpy as np
import pandas as pd

from simstudy.report._plots._style import Z
from simstudy.report._selection import Selection, levels, number

BAND_LABEL = "nominal band (95%)"
_ZERO = ("bias", "relative_bias", "relative_error_model_se", "relative_precision")


def target(selection: Selection, cells: pd.DataFrame) -> float | None:
    """Return the nominal value of the measure of `cells`, if it has one."""
    measures = levels(cells["measure"])
    if all(each in _ZERO or each.endswith("_difference") for each in measures):
        return 0.0
    alphas = [number(each) for each in levels(cells["alpha"]) if each]
    if "size" in measures:
        return alphas[0] if len(alphas) == 1 else None
    if measures[0] in ("coverage", "bias_eliminated_coverage"):
        # A method's own interval states no level, and is taken to be at the study's.
        stated = alphas or selection.run.manifest.config.get("alpha")
        if isinstance(stated, list) and len(stated) == 1 and isinstance(stated[0], float):
            return 1 - stated[0]
    return None


def band(nominal: float | None, cells: pd.DataFrame) -> pd.Series | None:
    """Return, by scenario, the half-width of the range that holds 95% of a true nominal rate."""
    if not nominal or "power" in levels(cells["measure"]):
        return None
    counts = cells["replicates"].where(cells["replicates"] > 0)
    fewest = counts.groupby(cells["scenario"], observed=True).min()
    return Z * np.sqrt(nominal * (1 - nominal) / fewest)
