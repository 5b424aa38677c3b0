"""Tables of a study's measures."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from simstudy._errors import InputError, suggestion
from simstudy.report._pivot import Pivot
from simstudy.report._render._rounding import with_errors
from simstudy.report._render._table import Table
from simstudy.report._selection import (
    QUALIFIERS,
    QUANTITY,
    REJECTIONS,
    NothingToShow,
    Selection,
    Where,
    capital,
    combinations,
    describe,
    groups,
    heading,
    independent,
    levels,
    select,
)
from simstudy.scoring._run_folder import RunFolder

_WIDE = 6  # columns of figures that a default layout may have
_FAILED = "†"


def summary_tables(
    run: RunFolder,
    where: Where = None,
    *,
    measures: Sequence[str] | None = None,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    limit: int | None = None,
) -> list[Table]:
    """Return the tables for people to read. Each has at most `limit` rows."""
    selection = _selection(run, where, measures, rows, columns)
    if rows or columns:
        layouts = [(selection, *_chosen_layout(selection, rows, columns))]
    else:
        layouts = [(each, [], *_default_layout(each)) for each in _default_split(selection)]
    return [
        _table(replace(whole, cells=cells), down, across, limit)
        for whole, split, down, across in layouts
        for _, cells in groups(whole.cells, split)
    ]


def summary_frame(
    run: RunFolder,
    where: Where = None,
    *,
    measures: Sequence[str] | None = None,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Return the figures unrounded: rows of the summary, or pivoted if a layout is given."""
    summary = run.summary()
    if not (rows or columns):
        return summary.loc[select(run, measures, where, main=False, elements=True).cells.index]
    selection = _selection(run, where, measures, rows, columns)
    split, down, across = _chosen_layout(selection, rows, columns)
    cells = selection.cells
    pivot = Pivot.of(cells, split + down, across)
    first = cells.index[pivot.index.max(axis=1)]
    wide = [
        ("measure", list(cells.loc[first, name]))
        if name == QUANTITY
        else (name, list(summary.loc[first, name]))
        for name in split + down
    ]
    figures = cells[["value", "mcse"]].reset_index(drop=True)
    for labels, found in zip(pivot.columns, pivot.index.T, strict=True):
        name = ", ".join(filter(None, map(heading, across, labels)))
        column = figures.reindex(found)
        wide.append((name or "value", list(column["value"])))
        wide.append((f"{name}, mcse" if name else "mcse", list(column["mcse"])))
    return pd.concat([pd.Series(values, name=name, dtype=object) for name, values in wide], axis=1)


def _selection(
    run: RunFolder,
    where: Where,
    measures: Sequence[str] | None,
    rows: Sequence[str] | None,
    columns: Sequence[str] | None,
) -> Selection:
    placed = [*(rows or ()), *(columns or ())]
    valid = [*run.manifest.axes, "method", "measure", *QUALIFIERS, "scenario"]
    for name in placed:
        if name not in valid:
            raise NothingToShow(f"There is no {name!r} to lay out by. {suggestion(name, valid)}")
        if placed.count(name) > 1:
            raise InputError(f"{name!r} is given twice among the rows and columns.")
    return select(run, measures, where, elements=bool(measures), apart=placed).with_size_as_power()


def _chosen_layout(
    selection: Selection, rows: Sequence[str] | None, columns: Sequence[str] | None
) -> tuple[list[str], list[str], list[str]]:
    """Return what splits the tables, the rows and the columns. Nothing is averaged over."""
    down, across = (
        [QUANTITY if name == "measure" else name for name in names or ()]
        for names in (rows, columns)
    )
    rest = selection.varying([QUANTITY, *selection.axes, "method"])
    rest = [name for name in rest if name not in down + across]
    if not down:
        return [], sorted(rest, key=lambda name: name == QUANTITY), across
    rest = independent(selection.cells, rest, down + across)
    return (rest, down, across) if across else ([], down, rest)


def _default_split(selection: Selection) -> list[Selection]:
    """Put as many measures in each table as fit beside each other."""
    cells = selection.cells
    if cells["scenario"].nunique() == 1:
        return [selection]
    if _is_turned(selection):
        return [replace(selection, cells=rows) for _, rows in groups(cells, [QUANTITY])]
    batches: list[list[pd.DataFrame]] = []
    width, last = 0, None
    for _, rows in groups(cells, [QUANTITY]):
        scenarios, methods = set(rows["scenario"]), rows["method"].nunique()
        if scenarios != last or width + methods > _WIDE:
            batches.append([])
            width, last = 0, scenarios
        batches[-1].append(rows)
        width += methods
    return [replace(selection, cells=pd.concat(batch)) for batch in batches]


def _is_turned(selection: Selection) -> bool:
    """Say whether the methods are too many for the columns, and the scenarios few enough."""
    return selection.cells["scenario"].nunique() <= _WIDE < selection.cells["method"].nunique()


def _default_layout(selection: Selection) -> tuple[list[str], list[str]]:
    cells = selection.cells
    down = selection.varying(selection.axes)
    across = selection.varying([QUANTITY, "method"])
    if not down:
        few = cells["method"].nunique() <= _WIDE
        return ([QUANTITY], ["method"]) if few else (["method"], [QUANTITY])
    if _is_turned(selection):
        return ["method"], down
    width = combinations(cells, across)
    if width > 2 * _WIDE:
        return [*down, "method"], [QUANTITY]
    # A long, narrow table is folded on the last axis that is crossed with all the others.
    scenarios = cells["scenario"].nunique()
    for axis in reversed(down) if scenarios > 8 and len(down) > 1 else ():
        others = [name for name in down if name != axis]
        count = cells[axis].nunique()
        if width * count <= _WIDE and combinations(cells, others) * count == scenarios:
            return others, [*across, axis]
    return down, across or [QUANTITY]


def _table(selection: Selection, rows: list[str], columns: list[str], limit: int | None) -> Table:
    cells, notes = selection.cells, []
    if limit is not None and (count := combinations(cells, rows)) > limit:
        cells = cells[cells.groupby(rows, observed=True).ngroup() < limit]
        notes.append(f"These are the first {limit:,} of {count:,} rows.")
    texts = pd.Series("", index=cells.index, dtype=object)
    for _, alike in groups(cells, [QUANTITY]):
        texts[alike.index] = with_errors(list(alike["value"]), list(alike["mcse"]))
    marks = [_FAILED if failures > 0 else "" for failures in cells["failures"].fillna(0)]
    table = Pivot.of(cells, rows, columns).table({"": list(texts)}, marks)

    placed = rows + columns
    subject = [QUANTITY, "method"] if len(selection.run.manifest.methods) > 1 else [QUANTITY]
    subject = [name for name in subject if name not in placed and cells[name].nunique() == 1]
    parts = [describe({name: cells[name].iloc[0] for name in subject}), selection.constants(placed)]
    table.title = ", ".join(filter(None, parts))
    if QUANTITY in subject:
        table.title = capital(table.title)
    table.is_cut = len(cells) < len(selection.cells)
    table.note = " ".join(filter(None, [table.note, *notes, *_notes(selection, cells, any(marks))]))
    return table


def _notes(selection: Selection, cells: pd.DataFrame, has_failures: bool) -> list[str]:
    notes = []
    if cells["mcse"].notna().any():
        counts = (cells["replicates"] + cells["failures"].fillna(0)).dropna()
        span = dict.fromkeys(f"{count:,.0f}" for count in (counts.min(), counts.max()))
        basis = (
            f"; {' to '.join(span)} replicate{'s' * bool(counts.max() != 1)}" if len(counts) else ""
        )
        notes.append(f"Monte Carlo standard errors in parentheses{basis}.")
    if len(alphas := [alpha for alpha in levels(cells["alpha"]) if alpha]) == 1:
        is_partial = (cells["measure"].isin(REJECTIONS) & (cells["alpha"] == "")).any()
        notes.append(f"α = {alphas[0]}{' for the methods that take a level' * bool(is_partial)}.")
    null_when = selection.run.manifest.config.get("null_when")
    if {"size", "power"} <= set(levels(cells["measure"])) and isinstance(null_when, dict):
        notes.append(f"Size where {describe(null_when)}.")
    if has_failures:
        notes.append(f"{_FAILED} Some replicates failed, and are left out.")
    return notes
