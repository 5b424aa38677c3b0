"""Print a data frame for a terminal, Markdown, LaTeX, CSV or JSON."""

import csv
import io
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from rich.cells import cell_len

from simstudy._errors import InputError, suggestion
from simstudy.report._render import _escape
from simstudy.report._render._latex import latex
from simstudy.report._render._table import Table
from simstudy.report._render._terminal import pad, terminal
from simstudy.store._spreadsheet import guarded

FORMATS = ("terminal", "markdown", "latex", "csv", "json")
MACHINE_READABLE = ("csv", "json")


def render(
    frame: pd.DataFrame, format: str = "terminal", *, title: str = "", digits: int = 4
) -> str:
    """Return the frame, without its index, as text with no final line end.

    CSV and JSON (a list of records) keep every digit and leave out `title`. The other formats show
    floats to `digits` significant figures.
    """
    check_format(format)
    names = [str(name) for name in frame.columns]
    rows = [[_plain(value) for value in row] for row in frame.itertuples(index=False, name=None)]
    if format == "csv":
        return _csv([names, *rows])
    if format == "json":
        return dump_json([dict(zip(names, row, strict=True)) for row in rows])
    cells = [[label(value, digits) for value in row] for row in rows]
    table = Table([(name,) for name in names], cells, stub=min(1, len(names)), title=title)
    return render_table(table, format)


def render_table(table: Table, format: str) -> str:
    """Return a table in one of the formats that people read."""
    return {"terminal": terminal, "markdown": _markdown, "latex": latex}[format](table)


def render_text(lines: Sequence[str], format: str) -> str:
    """Return lines of prose to go with tables of the same format."""
    if format == "markdown":
        return "\n".join(f"- {_escape.markdown(line.strip())}" for line in lines)
    if format == "latex":
        return "\n\n".join(_escape.latex(line.strip()) for line in lines)
    return "\n".join(map(_escape.printable, lines))


def check_format(format: str) -> None:
    if format not in FORMATS:
        raise InputError(f"There is no format {format!r}. {suggestion(format, FORMATS)}")


def dump_json(value: Any) -> str:
    """Return strict JSON: a missing value is null, and an infinite one is text."""
    return json.dumps(_finite(_plain(value)), indent=2, allow_nan=False)


def label(value: Any, digits: int = 12) -> str:
    """Return a value as people write it: 2.0 as 2, and a missing one as nothing."""
    value = _plain(value)
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.0f}" if 10**digits <= abs(value) < 1e15 else f"{value + 0.0:.{digits}g}"
    if isinstance(value, list):
        return f"[{', '.join(label(item, digits) for item in value)}]"
    return str(value)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if pd.isna(value):
        return None
    return value if isinstance(value, int | float | str) else str(value)


def _finite(value: Any) -> Any:
    if isinstance(value, list):
        return [_finite(item) for item in value]
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return json.dumps(value) if isinstance(value, float) and math.isinf(value) else value


def _csv(rows: list[list[Any]]) -> str:
    lines = []
    for row in rows:
        # The writer quotes a carriage return only if that is part of its line end.
        csv.writer(line := io.StringIO(), lineterminator="\r\n").writerow(
            guarded(value) if isinstance(value, str) else value for value in row
        )
        lines.append(line.getvalue().removesuffix("\r\n"))
    return "\n".join(lines)


def _markdown(table: Table) -> str:
    header = [", ".join(filter(None, heading)) for heading in table.headings]
    rows = [
        [_escape.markdown(cell.strip()) for cell in row] for row in [header, *table.marked_rows()]
    ]
    widths = [max(3, *map(cell_len, column)) for column in zip(*rows, strict=True)]
    right = [table.is_numeric(j) for j in range(len(header))]
    rule = ["-" * (w - 1) + (":" if r else "-") for w, r in zip(widths, right, strict=True)]
    body = "\n".join(
        f"| {' | '.join(map(pad, row, widths, right))} |" for row in [rows[0], rule, *rows[1:]]
    )
    title = f"**{_escape.markdown(table.title.strip())}**" if table.title else ""
    return "\n\n".join(filter(None, [title, body, _escape.markdown(table.note)]))
