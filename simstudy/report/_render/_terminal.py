"""Lay out a table in columns of plain text."""

import math
import re
import shutil
import sys
import textwrap
from dataclasses import replace
from itertools import accumulate

from rich.cells import cell_len

from simstudy.report._render._escape import printable
from simstudy.report._render._table import Table

_GAP = "  "
_PROSE = 100


def terminal(table: Table, width: float = math.inf, *, lines: float = math.inf) -> str:
    """Fit a table to the screen, or to `width` where there is none.

    A table that is too wide has its headings wrapped, and then continues below, as far as
    it can in so many `lines`.
    """
    if sys.stdout.isatty():
        width = shutil.get_terminal_size().columns
    table = replace(
        table,
        headings=[tuple(map(printable, heading)) for heading in table.headings],
        rows=[list(map(printable, row)) for row in table.marked_rows()],
    )
    layout = _Layout(table, wrap=False)
    if layout.width(list(range(len(table.headings)))) > width:
        layout = _Layout(table, wrap=True)
    blocks = table.blocks(lambda columns: width == math.inf or layout.width(columns) <= width)
    texts = [layout.text(block) for block in blocks]
    shown = max(1, sum(end <= lines for end in accumulate(text.count("\n") + 2 for text in texts)))
    if left_out := sum(len(block) - table.stub for block in blocks[shown:]):
        table.note = f"Columns left out: {left_out}. {table.note}"
    title, note = (
        textwrap.fill(printable(text), int(min(width, _PROSE)))
        for text in (table.title, table.note)
    )
    return "\n".join(filter(None, [title, "\n\n".join(texts[:shown]), note]))


def pad(text: str, width: int, right: bool) -> str:
    space = " " * (width - cell_len(text))
    return space + text if right else text + space


class _Layout:
    """The widths and header lines of any choice of a table's columns."""

    def __init__(self, table: Table, *, wrap: bool) -> None:
        self._table = table
        self._names: list[list[str]] = []
        self._natural: list[int] = []
        for j, heading in enumerate(table.headings):
            cells = max((cell_len(row[j]) for row in table.rows), default=0)
            lines = _wrapped(heading[-1], max(cells, 8)) if wrap else [heading[-1]]
            self._names.append(lines)
            self._natural.append(max(cells, *map(cell_len, lines)))

    def width(self, columns: list[int]) -> int:
        return _room(self._widths(columns))

    def text(self, columns: list[int]) -> str:
        widths = self._widths(columns)
        right = [self._table.is_numeric(j) for j in columns]

        def spanning(text: str, first: int, count: int) -> str:
            room = _room(widths[first : first + count])
            if count == 1 or not text or room < cell_len(text) + 4:
                return pad(text, room, right[first])
            return f" {text} ".center(room + len(text) - cell_len(text), "-")

        depth = max((len(self._names[j]) for j in columns), default=0)
        names = [[""] * (depth - len(self._names[j])) + self._names[j] for j in columns]
        rule = ["-" * width for width in widths]
        rows = [
            *zip(*names, strict=True),
            rule,
            *([r[j] for j in columns] for r in self._table.rows),
        ]
        lines = [[spanning(*span) for span in line] for line in self._table.spans(columns)[:-1]]
        lines += [list(map(pad, row, widths, right)) for row in rows]
        return "\n".join(_GAP.join(line).rstrip() for line in lines)

    def _widths(self, columns: list[int]) -> list[int]:
        widths = [self._natural[j] for j in columns]
        for line in reversed(self._table.spans(columns)[:-1]):
            for text, first, count in line:
                for extra in range(cell_len(text) - _room(widths[first : first + count])):
                    widths[first + extra % count] += 1
        return widths


def _room(widths: list[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _wrapped(name: str, width: int) -> list[str]:
    """Break a name after its separators, into lines of `width` where that can be done."""
    lines = [""]
    for piece in re.split(r"(?<=[_/ ])", name):
        if lines[-1] and (lines[-1].endswith("/") or cell_len(lines[-1] + piece.rstrip()) > width):
            lines.append("")
        lines[-1] += piece
    return [line.rstrip() for line in lines]
