"""Reading and checking the columns that a model is fitted to."""

import difflib
import sys
from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from simstudy._arrays import Flags, Floats, Integers

MOST_COVARIATES = 2000

_LARGEST = sys.float_info.max
_MISSING = {"nan", "None", "<NA>", "NaT"}


def covariate_names(covariates: str | Iterable[str]) -> tuple[str, ...]:
    try:
        names = (covariates,) if isinstance(covariates, str) else tuple(covariates)
    except TypeError:
        raise ValueError(f"covariates must be a list of column names, not {covariates!r}") from None
    if len(names) > MOST_COVARIATES:
        raise ValueError(f"at most {MOST_COVARIATES} covariates are supported, not {len(names)}")
    return names


class Columns:
    """Copies columns out of a data frame or a mapping; a bad value is reported with its row."""

    def __init__(self, data: Any) -> None:
        self._data = data
        self._length: int | None = None

    def times(self, name: str) -> Floats:
        values = self._numbers(name).astype(float)
        if not _within(values, 0, _LARGEST):
            self._refuse(name, ~((values >= 0) & (values <= _LARGEST)), "finite times of 0 or more")
        return values

    def events(self, name: str) -> Flags:
        values = self._numbers(name)
        flags = values.astype(bool)
        if np.count_nonzero(wrong := values != flags):
            self._refuse(name, wrong, "1 or True for an event, 0 or False for a censored time")
        if not np.count_nonzero(flags):
            raise ValueError(f"column {name!r} has no events: every time is censored")
        return flags

    def finite(self, name: str) -> Floats:
        """Not a copy, if the column already holds floats."""
        values = self._numbers(name).astype(float, copy=False)
        if not _within(values, -1e150, 1e150):
            self._refuse(name, ~(np.abs(values) <= 1e150), "finite numbers (up to 1e150 in size)")
        return values

    def covariates(self, names: tuple[str, ...]) -> Floats:
        """One row for each covariate."""
        assert self._length is not None
        x = np.empty((len(names), self._length))
        for j, name in enumerate(names):
            x[j] = self.finite(name)
        return x

    def labels(self, name: str | None) -> tuple[NDArray[Any], Integers]:
        """The sorted distinct labels, and the position among them of each row's label."""
        assert self._length is not None
        if name is None:
            return np.empty(0, np.int64), np.zeros(self._length, np.int64)
        values = self._column(name)
        if values.dtype.kind in "iu" and _within(values, 0, 4 * len(values)):
            codes = values.astype(np.int64)
            present = np.bincount(codes).nonzero()[0]
            if present[-1] >= len(present):
                position = np.empty(present[-1] + 1, np.int64)
                position[present] = np.arange(len(present))
                codes = position[codes]
            return present.astype(values.dtype), codes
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
        if not hasattr(self._data, "keys"):
            return f"found no column {name!r}: data must be a data frame or a mapping of arrays"
        known = [str(key) for key in self._data]
        if close := difflib.get_close_matches(str(name), known, n=1):
            return f"the data have no column {name!r}; did you mean {close[0]!r}?"
        return f"the data have no column {name!r}, only {', '.join(map(repr, known[:20]))}"

    def _refuse(self, name: str, wrong: Flags, wanted: str) -> NoReturn:
        row, count = int(wrong.argmax()), int(wrong.sum())
        value = self._column(name)[row]
        shown = repr(str(value)[:40]) if isinstance(value, str) else str(value)[:40]
        others = f"; {count} rows are affected" if count > 1 else ""
        raise ValueError(
            f"column {name!r} must hold {wanted}, but row {row} (counting from 0) "
            f"has {'a missing value' if shown in _MISSING else shown}{others}"
        )


def _within(values: NDArray[Any], low: float, high: float) -> bool:
    """False for NaN too. On short arrays, argmin takes a fraction of the time of min."""
    return low <= values.item(values.argmin()) and values.item(values.argmax()) <= high


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return not isinstance(value, str | bytes)
