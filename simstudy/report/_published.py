"""Our figures beside the published ones: the paper's tables, and how well they agree."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simstudy._datafile import to_numbers
from simstudy._errors import InputError
from simstudy.report._pivot import Pivot
from simstudy.report._render._rounding import fixed, significant, with_errors
from simstudy.report._render._table import Table
from simstudy.report._selection import (
    NothingToShow,
    Where,
    categories,
    combinations,
    describe,
    filtered,
    groups,
    independent,
)
from simstudy.scoring._run_folder import RunFolder
from simstudy.store._comparison import ADDED, printed_decimals
from simstudy.store._folder import COMPARISON

COMPARED = ("agrees", "disagrees")
_DISAGREES = "*"
_WORST = 5
_NUMBERED = re.compile(r"[A-Z\d][A-Z\d.-]*[a-z]?")


@dataclass(frozen=True)
class Comparison:
    """One study's published cells, and the columns that lay them out."""

    cells: pd.DataFrame
    value: str
    citation: str
    notes: list[str]
    split: list[str]
    rows: list[str]
    columns: list[str]
    label: str  # what the figures are, if not a paper's

    @classmethod
    def of(cls, run: RunFolder, where: Where = None) -> "Comparison":
        cells, about = run.comparison(), run.manifest.comparison
        if cells is None or cells.empty or not isinstance(about, dict):
            raise NothingToShow(
                f"{run.path} has no comparison: the study has no published cells, "
                "or its run has not finished."
            )
        value = str(about.get("value"))
        if value not in cells:
            raise InputError(f"{run.path / COMPARISON} has lost its column {value!r}.")
        names = [name for name in cells if name not in (value, *ADDED)]
        cells = cells.assign(**{name: categories(cells[name]) for name in [*names, "verdict"]})
        layout = given if isinstance(given := about.get("layout"), dict) else {}
        split, rows, columns = (
            [name for name in _listed(layout.get(key)) if name in names]
            for key in ("table", "rows", "columns")
        )
        if not rows:
            rows = independent(cells, names, split + columns)
        cells = filtered(cells, where, [*names, "verdict"])
        notes = _listed(about.get("notes"))
        citation, label = (str(about.get(key) or "") for key in ("citation", "label"))
        return cls(cells, value, citation, notes, split, rows, columns, label)

    @cached_property
    def published(self) -> pd.Series:
        return to_numbers(self.cells[self.value])

    @property
    def compared(self) -> pd.Series:
        figures = np.isfinite(self.published) & np.isfinite(self.cells["ours"])
        return self.cells["verdict"].isin(COMPARED) & figures

    def tables(self) -> list[Table]:
        return [self._table(key, cells) for key, cells in groups(self.cells, self.split)]

    def verdict(self) -> list[str]:
        """Say how many cells agree, the mean absolute error, the worst cells, and the notes."""
        compared = self.cells[self.compared]
        gaps = (compared["ours"] - self.published[compared.index]).abs()
        lines = [count_verdicts(self.cells["verdict"])]
        if len(gaps):
            mean = significant(gaps.mean(), 3)
            lines.append(f"Mean absolute error: {mean}, in the units of the tables.")
        worst = gaps[compared["verdict"] == "disagrees"].nlargest(_WORST).index
        if len(worst):
            lines.append("The cells that disagree most:")
            for (_, cell), ours in zip(
                compared.loc[worst].iterrows(), self._ours(compared.loc[worst]), strict=True
            ):
                where = [f"{name}={cell[name]}" for name in self.rows + self.columns if cell[name]]
                place = ", ".join(filter(None, [name_table(dict(cell[self.split])), *where]))
                lines.append(
                    f"  {self.label or 'published'} {cell[self.value]}, ours {ours}: {place}"
                )
        return lines + self.notes

    def _ours(self, cells: pd.DataFrame) -> list[str]:
        texts = with_errors(list(cells["ours"]), list(cells["mcse"]))
        printed = [printed_decimals(text) for text in cells[self.value]]
        usual = max(set(printed), key=printed.count)
        rows = zip(printed, cells["ours"], cells["mcse"], cells["verdict"], strict=True)
        for k, (decimals, ours, mcse, verdict) in enumerate(rows):
            if math.isnan(ours):
                texts[k] = verdict
            elif math.isnan(mcse) and math.isfinite(ours) and max(decimals, usual):
                # A figure without error is shown as finely as the paper shows its figures.
                texts[k] = fixed(ours, min(max(decimals, usual), 15))
        return texts

    def _table(self, key: dict[str, str], cells: pd.DataFrame) -> Table:
        # What is the same throughout this table goes in its title.
        same = [name for name in self.rows + self.columns if combinations(cells, [name]) == 1]
        rows, columns = (
            [name for name in names if name not in same] for names in (self.rows, self.columns)
        )
        source = self.label if self.label not in ("", "ours") else "paper"
        marks = [_DISAGREES if verdict == "disagrees" else "" for verdict in cells["verdict"]]
        texts: dict[str, Sequence[str]] = {
            source: list(cells[self.value]),
            "ours": self._ours(cells),
        }
        table = Pivot.of(cells, rows, columns, sort=False).table(texts, marks)
        constants = describe({name: cells[name].iloc[0] for name in same})
        table.title = ", ".join(filter(None, [name_table(key), constants])) or self.citation
        notes = [table.note] if table.note else []
        if cells["mcse"].notna().any():
            notes.append("Monte Carlo standard errors in parentheses.")
        if any(marks):
            notes.append(f"{_DISAGREES} Disagrees with the {source}.")
        table.note = " ".join(notes)
        return table


def has_comparison(run: RunFolder) -> bool:
    return any(
        part.manifest.comparison and (part.path / COMPARISON).is_file() for part in run.studies
    )


def count_verdicts(verdicts: Iterable[str]) -> str:
    counts = Counter(verdicts)
    agree, disagree = (counts[verdict] for verdict in COMPARED)
    others = [f"{n:,} {verdict}" for verdict, n in counts.items() if verdict not in COMPARED]
    if not agree + disagree:
        return f"No cell could be compared: {', '.join(others)}."
    text = f"{agree:,} of {agree + disagree:,} cells agree"
    return f"{text}; not compared: {', '.join(others)}." if others else f"{text}."


def name_table(key: dict[str, str]) -> str:
    names = [
        f"Table {level}"
        if name == "table" and _NUMBERED.fullmatch(level)
        else describe({name: level})
        for name, level in key.items()
    ]
    return ", ".join(filter(None, names))


def _listed(value: Any) -> list[str]:
    return [str(each) for each in (value if isinstance(value, list) else [value]) if each]
