"""How a run shows in a notebook."""

from simstudy.report._console import overview
from simstudy.report._published import count_verdicts
from simstudy.report._render._html import fill
from simstudy.report._selection import NothingToShow
from simstudy.report._tables import progress
from simstudy.scoring._results import Results


def to_html(results: Results) -> str:
    lines = [progress(results)]
    try:
        tables, is_cut = overview(results)
    except NothingToShow as reason:
        tables, is_cut, lines = [], False, [str(reason)]
    if is_cut:
        lines.append("For the rest, call .summary() or simstudy.report.format_table.")
    if (cells := results.comparison()) is not None and len(cells):
        lines.append(f"Against the published figures: {count_verdicts(cells['verdict'])}")
    return fill(
        "notebook.html",
        name=results._manifest.name,
        folder=results.folder,
        tables=tables,
        lines=filter(None, lines),
    )
