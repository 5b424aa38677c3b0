"""Reading and checking the columns that a model is fitted to."""

import datetime
import difflib
import functools
import re
import sys
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simstudy._arrays import Flags, Floats, Integers
from simstudy._jit import kernel

MOST_COVARIATES = 2000

_LIGHTEST, _HEAVIEST = 1e-100, 1e12  # weights
_LARGEST_COVARIATE = 1e150
_LARGEST = sys.float_info.max
_MISSING = {"nan", "None", "<NA>", "NaT"}

# For a column's name in lower case, with underscores between its words.
_NAMED_FOR_ENTRY = re.compile(
    r"(.*_)?(t|time|age)?(start|entry|enter|begin|trunc(ation)?)(time|age)?(_.*)?|(t|time|age)_?(0|in)"
)
_NAMED_FOR_CENSORING = re.compile(r".*(cnsr|(?<!un)(?<!no[nt])(?<!no[nt]_)(censored|alive))")


def covariate_names(covariates: str | Iterable[str]) -> tuple[str, ...]:
    try:
        names = (covariates,) if isinstance(covariates, str) else tuple(covariates)
    except TypeError:
        raise ValueError(f"covariates must be a list of column names, not {covariates!r}") from None
    if len(names) > MOST_COVARIATES:
        raise ValueError(f"at most {MOST_COVARIATES} covariates are supported, not {len(names)}")
    return names


def doubts_about_names(data: Any, time: str, event: str, has_entry: bool) -> list[str]:
    """A sentence for each mistake that the columns' names suggest, and that no fit could show."""
    found = []
    if not has_entry and (start := likely_entry(data, time)) is not None:
        found.append(
            f"Column {start!r} looks like an entry time, but every row is taken to be at risk from "
            f"0 to {time!r}. If it is one, use fit_cox(..., entry={start!r}); if not, leave it out "
            "of the data or rename it."
        )
    if _names_censoring(event):
        found.append(
            f"Column {event!r} is named as if 1 meant a censored time, but 1 is taken as an event. "
            "If 1 does mean censored, pass 1 minus the column; if not, rename it."
        )
    return found


def likely_entry(data: Any, time: str) -> str | None:
    """A column that is named like an entry time, lies within 0 and ``time``, and is not all 0."""
    names = data.keys() if hasattr(data, "keys") else getattr(data, "dtype", np.dtype(float)).names
    for name in _named_for_entry(tuple(names if names is not None else ())):
        try:
            start, stop = np.asarray(data[name]), np.asarray(data[time], float)
            if start.dtype.kind not in "fiuO" or start.shape != stop.shape or name == time:
                continue
            start = start.astype(float)
        except (TypeError, ValueError):
            continue
        # A column of 0 and 1 is a flag, unless some row starts where another stops.
        is_flag = ((start == 0) | (start == 1)).all() and not (stop == 1).any()
        if (start > 0).any() and not (is_flag or (start < 0).any() or (start > stop).any()):
            return name
    return None


@functools.lru_cache(maxsize=64)
def _named_for_entry(names: tuple[Any, ...]) -> list[str]:
    found = [name for name in names if _NAMED_FOR_ENTRY.fullmatch(_words(name))]
    return found + ["time1"] * ("time1" in names and "time2" in names)  # as R's Surv has them


@functools.lru_cache(maxsize=64)
def _names_censoring(name: Any) -> bool:
    return bool(_NAMED_FOR_CENSORING.fullmatch(_words(name)))


def _words(name: Any) -> str:
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", "_", str(name)).lower()


def covariate_values(names: tuple[str, ...], given: Mapping[str, Any] | None) -> list[Floats]:
    """The chosen value or values of each covariate, for a prediction."""
    given = {} if given is None else given
    if not hasattr(given, "keys"):
        raise ValueError("covariates must map each covariate's name to its value")
    if missing := [name for name in names if name not in given]:
        raise ValueError(f"covariates must give a value for {', '.join(map(repr, missing))}")
    return [np.asarray(given[name], dtype=float) for name in names]


def prediction_points(
    names: tuple[str, ...],
    time: ArrayLike,
    covariates: Mapping[str, Any] | None,
    effect: ArrayLike | None,
) -> tuple[Floats, Floats, Floats, tuple[int, ...]]:
    """Broadcast the times, covariates (one row each) and effects; lay them flat; give the shape."""
    arrays = np.broadcast_arrays(
        np.asarray(time, dtype=float),
        np.asarray(0.0 if effect is None else effect, dtype=float),
        *covariate_values(names, covariates),
    )
    columns = np.array([array.ravel() for array in arrays])
    if not np.isfinite(columns).all() or (columns[0] < 0).any():
        raise ValueError("effects, times and covariates must be finite, and times 0 or more")
    return columns[0], columns[2:], columns[1], arrays[0].shape


class Columns:
    """Copies columns out of a data frame or a mapping; a bad value is reported with its row."""

    def __init__(self, data: Any) -> None:
        self._data = data
        self._length: int | None = None

    def times(self, name: str) -> Floats:
        values = self._numbers(name).astype(float)
        if not _within(values, 0.0, _LARGEST):
            self._refuse(name, ~((values >= 0) & (values <= _LARGEST)), "finite times of 0 or more")
        return values

    def entries(self, name: str, time: str, limits: Floats) -> Floats:
        """Times below ``limits``, which are those of the column ``time`` less their rounding."""
        values = self.times(name)
        if np.count_nonzero(wrong := values >= limits):
            advice = "A row is at risk on (entry, time], so drop or correct those with no such time"
            self._refuse(name, wrong, f"entry times before those in {time!r}", advice)
        return values

    def weights(self, name: str) -> Floats:
        values = self._numbers(name).astype(float)
        if not _within(values, _LIGHTEST, _HEAVIEST):
            wrong = ~((values >= _LIGHTEST) & (values <= _HEAVIEST))
            advice = "" if values.all() else "Drop the rows of weight 0"
            self._refuse(name, wrong, "weights above 0 (from 1e-100 to 1e12)", advice)
        return values

    def events(self, name: str) -> Flags:
        values = self._numbers(name)
        is_flags = values.dtype.kind == "b"
        flags = values.copy() if is_flags else values == 1
        count = np.count_nonzero(flags)
        if not is_flags and count != np.count_nonzero(values):
            wanted = "1 or True for an event, 0 or False for a censored time"
            self._refuse(name, values != flags, wanted)
        if not count:
            raise ValueError(f"column {name!r} has no events: every time is censored")
        return flags

    def finite(self, name: str) -> Floats:
        values = self._numbers(name).astype(float)
        if not _within(values, -_LARGEST_COVARIATE, _LARGEST_COVARIATE):
            wrong = ~(np.abs(values) <= _LARGEST_COVARIATE)
            self._refuse(name, wrong, "finite numbers (up to 1e150 in size)")
        return values

    def covariates(self, names: tuple[str, ...]) -> Floats:
        """One row for each covariate."""
        assert self._length is not None
        x = np.empty((len(names), self._length))
        for j, name in enumerate(names):
            x[j] = self._numbers(name)
        if not _within(x.ravel(), -_LARGEST_COVARIATE, _LARGEST_COVARIATE):
            for name in names:
                self.finite(name)  # which says what is wrong
        return x

    def labels(self, name: str | None) -> tuple[NDArray[Any], Integers]:
        """The sorted distinct labels, and the position among them of each row's label."""
        assert self._length is not None
        if name is None:
            return np.empty(0, np.int64), np.zeros(self._length, np.int64)
        values = self._column(name)
        if values.dtype.kind in "iu":
            codes, present = values.astype(np.int64), np.empty(len(values), np.int64)
            if count := _renumber(codes, present):
                return present[:count].astype(values.dtype), codes
        if values.dtype.kind not in "OT":
            if (missing := values != values).any():
                self._refuse(name, missing, "a label in every row")
            return np.unique(values, return_inverse=True)

        # pandas knows every spelling of a missing object, and sorts mixed labels.
        import pandas as pd

        try:
            codes, distinct = pd.factorize(values.astype(object), sort=True)
        except TypeError as error:
            raise ValueError(f"column {name!r} must hold numbers or text: {error}") from None
        if codes.min() < 0:
            self._refuse(name, codes < 0, "a label in every row")
        return distinct, codes.astype(np.int64)

    def _column(self, name: str) -> NDArray[Any]:
        if isinstance(name, (list, set)) and all(isinstance(each, str) for each in name):
            raise ValueError(
                f"one column is wanted here, not {name!r}. To group the rows by several columns, "
                "first make one with a label for each combination; nested or crossed frailties "
                "are not supported"
            )
        try:
            column = self._data[name]
        except (KeyError, IndexError, TypeError, ValueError):
            raise ValueError(self._no_column(name)) from None
        try:
            values = np.asarray(column)
        except ValueError:
            raise ValueError(f"column {name!r} must have one value in each row") from None
        if values.ndim != 1:
            raise ValueError(f"column {name!r} must have one dimension, not shape {values.shape}")
        if self._length is None:
            self._length = len(values)
        if len(values) != self._length:
            raise ValueError(
                f"column {name!r} has {len(values)} rows, but the first has {self._length}"
            )
        if not len(values):
            raise ValueError("the data have no rows")
        if values is column:
            return values
        # Conversion drops a mask, and makes the text "nan" of a NaN in a list of text.
        if hasattr(column, "recordmask") and np.ma.is_masked(column):
            return np.where(np.ma.getmaskarray(column), np.array(None), values)
        if values.dtype.kind == "U" and not isinstance(column, np.ndarray):
            return np.asarray(column, dtype=object)
        return values

    def _numbers(self, name: str) -> NDArray[Any]:
        values = self._column(name)
        if values.dtype.kind in "fiub":
            return values
        if values.dtype.kind in "mM" or isinstance(values[0], datetime.date):
            kind = "timedelta" if values.dtype.kind == "m" else "dates"
            raise ValueError(
                f"column {name!r} must hold numbers, not {kind}. Count the days from each row's "
                "origin, as with (end - start).dt.days in pandas"
            )
        if values.dtype.kind != "O":
            kind = "text" if values.dtype.kind in "UST" else str(values.dtype)
            raise ValueError(f"column {name!r} must hold numbers, not {kind}")
        numeric = np.array([_is_number(value) for value in values])
        if not numeric.all():
            self._refuse(name, ~numeric, "numbers")
        return values.astype(float)

    def _no_column(self, name: Any) -> str:
        if not isinstance(name, str | int | tuple):
            return f"columns are given by name, not as {type(name).__name__}"
        if isinstance(name, str) and re.search(r"\(.*\|.*\)", name):
            return (
                f"{name!r} is a random-effects term, not a column. A random intercept is given as "
                "cluster=; random slopes are not supported"
            )
        if not hasattr(self._data, "keys"):
            return f"found no column {name!r}: data must be a data frame or a mapping of arrays"
        known = [str(key) for key in self._data]
        if close := difflib.get_close_matches(str(name), known, n=1):
            return f"the data have no column {name!r}; did you mean {close[0]!r}?"
        return f"the data have no column {name!r}, only {', '.join(map(repr, known[:20]))}"

    def _refuse(self, name: str, wrong: Flags, wanted: str, advice: str = "") -> NoReturn:
        row, count = int(wrong.argmax()), int(wrong.sum())
        value = self._column(name)[row]
        shown = repr(str(value)[:40]) if isinstance(value, str) else str(value)[:40]
        others = f"; {count} rows are affected" if count > 1 else ""
        raise ValueError(
            f"column {name!r} must hold {wanted}, but row {row} (counting from 0) "
            f"has {'a missing value' if shown in _MISSING else shown}{others}"
            + (f". {advice}." if advice else "")
        )


@kernel(allocates=False)
def _within(values: Floats, low: float, high: float) -> bool:
    """False for NaN too."""
    inside = 0
    for i in range(len(values)):
        inside += (low <= values[i]) & (values[i] <= high)
    return inside == len(values)


@kernel
def _renumber(codes: Integers, present: Integers) -> int:
    """Put the distinct codes in ``present``, in order, and replace each by its position there.

    Returns their number. That is 0, and nothing is done, if a code is negative or too large for a
    table of them all to be cheap.
    """
    largest = np.uint64(0)
    for i in range(len(codes)):
        largest = max(largest, np.uint64(codes[i]))
    if largest > 4 * len(codes):
        return 0
    position = np.zeros(np.int64(largest) + 1, np.int64)
    for i in range(len(codes)):
        position[np.uint64(codes[i])] = 1
    count = 0
    for code in range(len(position)):
        if position[code]:
            position[code], present[count] = count, code
            count += 1
    for i in range(len(codes) if count < len(position) else 0):
        codes[i] = position[np.uint64(codes[i])]
    return count


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return not isinstance(value, str | bytes)
