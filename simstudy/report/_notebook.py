"""How a run shows in a notebook."""

from simstudy.report._console import overview
from simstudy.report._published import count_verdicts
from simstudy.report._render._html import fill
from simstudy.report._selection import NothingToShow
from simstudy.report._tables import progress
from simstudy.scoring._run_folder import RunFolder


def to_html(folder: RunFolder) -> str:
    lines = [progress(folder)]
    try:
        tables, is_cut = overview(folder)
    except NothingToShow as reason:
        tables, is_cut, lines = [], False, [str(reason)]
    if is_cut:
        lines.append("For the rest, call .summary() or simstudy.report.format_table.")
    if (cells := folder.comparison()) is not None and len(cells):
        lines.append(f"Against the published figures: {count_verdicts(cells['verdict'])}")
    return fill(
        "notebook.html",
        name=folder.manifest.name,
        folder=folder.path,
        tables=tables,
        lines=filter(None, lines),
    )
