"""Round figures to the digits that their Monte Carlo errors support."""

import math
import statistics
from collections.abc import Sequence
from decimal import Decimal

from simstudy.report._render._table import MISSING


def with_errors(values: Sequence[float], errors: Sequence[float]) -> list[str]:
    """Return each figure as ``value (error)``, both rounded to the same place.

    Every error shows one or two significant digits. Within that, all figures get the place of the
    median error's first digit, or of its second if the first is 1 or 2, so that they line up.
    A value with no error gets four significant digits, and at least two decimals.
    """
    positive = [error for error in errors if 0 < error < math.inf]
    # Rates that are all 0 or 1 have no error to go by, and are not to look exact.
    common = 3 if all(value in (0, 1) or math.isnan(value) for value in values) else None
    if positive:
        median = statistics.median_low(positive)
        common = _first_place(median) + (f"{median:e}"[0] in "12")
    return [_with_error(*figure, common) for figure in zip(values, errors, strict=True)]


def significant(value: float, digits: int = 4) -> str:
    """Return a value with trailing zeros kept, unless it is a whole number."""
    if math.isnan(value):
        return MISSING
    if math.isinf(value) or (abs(value) < 1e9 and float(value).is_integer()):
        return f"{value + 0.0:.0f}"
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    return fixed(value, max(0, _first_place(abs(value)) + digits - 1))


def fixed(value: float, place: int) -> str:
    """Return a value to `place` decimals, or to tens or hundreds if that is negative."""
    return f"{round(value, place) + 0.0:.{max(place, 0)}f}"


def _first_place(x: float) -> int:
    return -int(f"{x:e}".partition("e")[2])


def _with_error(value: float, error: float, common: int | None) -> str:
    if not (math.isfinite(value) and 0 <= error < math.inf):
        # Log-likelihoods and the like differ in their decimals.
        return fixed(value, 2) if 100 <= abs(value) < 1e6 and value % 1 else significant(value)
    # What is left of the error of a constant is rounding in the sum, and supports nothing.
    if error <= 1e-13 * abs(value):
        if common is not None and 0 <= common <= 6 and abs(value) < 1e9:
            text = fixed(value, common)
            if math.isclose(float(text), value):
                return f"{text} ({fixed(0, common)})"
        return f"{significant(value)} (0)"
    first = _first_place(float(f"{error:.0e}"))
    place = first if common is None else min(max(common, first), first + 1)
    if -4 <= place <= 7:
        return f"{fixed(value, place)} ({fixed(error, place)})"
    exponent = -_first_place(max(abs(value), error))
    scaled = (float(Decimal(x).scaleb(-exponent)) for x in (value, error))
    return "{}e{exponent} ({}e{exponent})".format(
        *(fixed(x, place + exponent) for x in scaled), exponent=exponent
    )
