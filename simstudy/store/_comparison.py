"""``comparison.csv``: the published cells as printed, then ours, mcse and verdict."""

import re
from pathlib import Path

import pandas as pd

from simstudy._errors import InputError
from simstudy.store._atomic import atomic
from simstudy.store._folder import COMPARISON
from simstudy.store._spreadsheet import guarded, unguarded

FIGURES = ["ours", "mcse"]
ADDED = [*FIGURES, "verdict"]


def printed_decimals(text: str) -> int:
    """Return the place of a printed figure's last digit: 2 for 0.50, and 4 for 1.5e-3."""
    number = re.fullmatch(r"\D?\d*(?:[.,](\d*))?(?:[eE]([-+]?\d+))?", text)
    return len(number[1] or "") - int(number[2] or 0) if number else 0


def write_comparison(run: Path, comparison: pd.DataFrame) -> None:
    safe = comparison.copy()
    for name in safe.columns.difference(FIGURES):
        safe[name] = safe[name].fillna("").map(guarded)
    with atomic(run / COMPARISON) as temporary:
        safe.rename(columns=guarded).to_csv(temporary, index=False, lineterminator="\n")


def read_comparison(run: Path) -> pd.DataFrame | None:
    path = run / COMPARISON
    if not path.is_file():
        return None
    try:
        cells = pd.read_csv(path, dtype=str, keep_default_na=False)
        cells = cells.fillna("").map(unguarded).rename(columns=unguarded)
        for name in FIGURES:
            cells[name] = cells[name].replace("", "nan").astype(float)
        cells["verdict"] = cells["verdict"].astype(str)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{path} is damaged ({error}). Delete it and run the study again to rewrite it."
        ) from None
    return cells


def join_comparisons(run: Path, parts: list[Path]) -> None:
    """Write one comparison for a paper from those of its parts."""
    joined = pd.concat(map(read_comparison, parts), ignore_index=True)
    write_comparison(run, joined[[*joined.columns.drop(ADDED), *ADDED]])
