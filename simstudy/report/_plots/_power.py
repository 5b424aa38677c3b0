"""Power curves."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy._errors import suggestion
from simstudy.report._plots import _style as style
from simstudy.report._plots._targets import target
from simstudy.report._selection import (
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
    in_words,
    independent,
    levels,
    number,
    select,
)
from simstudy.scoring._run_folder import Run, RunFolder
from simstudy.scoring._standard import is_rate


def plot_power(
    run: Run,
    *,
    x: str | None = None,
    measures: str | Sequence[str] | None = None,
    where: Where = None,
) -> Figure:
    """Draw power against one axis, with bands of ±1.96 Monte Carlo standard errors.

    Each method has a curve, and each combination of the other axes a panel. With a single method,
    another axis takes the colours. The null scenarios' size is part of the curve.

    Parameters
    ----------
    run : Results or path
    x : str, optional
        The horizontal axis. By default, of the numeric axes and those in ``null_when``, the one
        with most values.
    measures : str or list of str, optional
        Other measures to draw in the same way.
    where : mapping, optional
        The value, or list of values, to keep of an axis, ``method``, ``output`` or ``alpha``.
    """
    return style.drawn(run, where, partial(_draw, x=x, measures=measures))


def curves(
    run: RunFolder, where: Where, x: str | None, measures: str | Sequence[str] | None
) -> tuple[Selection, str, str, list[str]]:
    """Return the figures, and what goes along the horizontal, in the colours and in the panels."""
    selection = select(run, measures, where, main=False)
    if not measures and "measure" not in (where or {}):
        rates = [each for each in REJECTIONS if each in levels(selection.cells["measure"])]
        if not rates:
            raise NothingToShow(
                "This run has no power or rejection rate. Name another measure to draw: "
                f"{', '.join(levels(selection.cells['measure']))}."
            )
        selection = select(run, rates, where)
    selection = selection.with_size_as_power().with_values().by_rule()
    x = x or _horizontal(selection)
    if x not in selection.axes:
        raise NothingToShow(f"There is no axis {x!r}. {suggestion(x, selection.axes)}")
    if selection.is_numeric(x) and (lacks := selection.cells[x] == "").any():
        selection = Selection(run, selection.cells[~lacks], f"Scenarios that have the axis {x}")
    cells = selection.cells
    others = independent(cells, selection.axes, [x])
    colour = "method"
    few = [axis for axis in others if cells[axis].nunique() <= len(style.COLOURS)]
    if cells["method"].nunique() == 1 and few:
        colour = max(few, key=lambda axis: cells[axis].nunique())
        others.remove(colour)
    return selection, x, colour, selection.varying([QUANTITY]) + others


def _horizontal(selection: Selection) -> str:
    if not (varying := selection.varying(selection.axes)):
        raise NothingToShow("A curve needs an axis with two or more values. Try the lollipop plot.")
    null_when = selection.run.manifest.config.get("null_when")
    cells = selection.cells
    alternatives = cells[cells["measure"] != "size"] if cells["measure"].nunique() > 1 else cells

    def merit(axis: str) -> tuple[bool, int, bool]:
        is_effect = isinstance(null_when, dict) and axis in null_when
        count = len(set(levels((cells if is_effect else alternatives)[axis])) - {""})
        return count > 1 and (is_effect or selection.is_numeric(axis)), count, is_effect

    return max(varying, key=merit)


def _draw(
    run: RunFolder, where: Where, x: str | None, measures: str | Sequence[str] | None
) -> Figure:
    selection, x, colour, facets = curves(run, where, x, measures)
    cells, is_numeric = selection.cells, selection.is_numeric(x)
    split = groups(cells, facets)
    labels = levels(cells[x])
    is_power = set(levels(cells["measure"])) <= set(REJECTIONS)
    titles = [describe(key) for key, _ in split]
    if is_power and QUANTITY in facets:  # The vertical axis says that much.
        titles = [
            re.sub("^(size or power|power|rejection rate),? (of )?", "", each) for each in titles
        ]
    figure, panels = style.panels(
        titles,
        selection.title(),
        aspect=1 if len(split) == 3 else 0.8,
        columns=_columns(cells, facets),
    )
    places = {each: number(each) if is_numeric else float(k) for k, each in enumerate(labels)}
    series = style.looks(levels(cells[colour]), selection.methods if colour == "method" else ())
    for axes, (_, rows) in zip(panels, split, strict=True):
        for key, curve in groups(rows, [colour]):
            at = np.array([places[each] for each in curve[x]])
            if not is_numeric:
                at += 0.6 * ((list(series).index(key[colour]) + 0.5) / len(series) - 0.5)
            _curve(axes, at, curve, series[key[colour]], is_numeric)
        if (nominal := target(selection, rows)) is not None:
            axes.axhline(nominal, color=style.GREY, linewidth=0.7, linestyle=(0, (4, 3)), zorder=1)
        _ticks(axes, places, is_numeric, figure.get_figwidth() / min(len(split), 5) ** 0.9)
        if all(map(is_rate, levels(rows["measure"]))) and "power" in levels(cells["measure"]):
            axes.set_ylim(-0.03, 1.03)
    if panels[0].get_xticklabels()[0].get_rotation():
        figure.set_figheight(figure.get_figheight() + 0.06 * min(max(map(len, labels)), 24))
    style.share(panels, "x")
    if QUANTITY not in facets or is_power:
        style.share(panels, "y")
    else:
        for quantity in levels(cells[QUANTITY]):
            alike = [
                a for a, (key, _) in zip(panels, split, strict=True) if key[QUANTITY] == quantity
            ]
            style.share(alike, "y", outer=False)
    quantity = cells[QUANTITY].iloc[0]
    if QUANTITY in facets:
        quantity = in_words(levels(cells["measure"])[-1]) if is_power else ""
    style.name_axes(figure, x, capital(quantity.replace("size or power", "power", 1)))
    entries = style.keys(series, **({} if is_numeric else {"linestyle": ""}))
    style.legend(figure, {heading(colour, name) or "none": key for name, key in entries.items()})
    return figure


def _columns(cells: pd.DataFrame, facets: list[str]) -> int | None:
    """Return a number of columns by which the inner facets line up from row to row."""
    counts = [combinations(cells, facets[k:]) for k in range(len(facets) - 1, 0, -1)]
    fitting = (columns for count in counts for columns in (4, 3, 5) if count % columns == 0)
    return next(fitting, None)


def _curve(
    axes: Axes, at: np.ndarray, rows: pd.DataFrame, look: dict[str, Any], is_joined: bool
) -> None:
    order = np.argsort(at)
    at, value = at[order], rows["value"].to_numpy(float)[order]
    margin = style.Z * rows["mcse"].fillna(0).to_numpy(float)[order]
    if is_joined and len(at) > 1:
        axes.fill_between(at, value - margin, value + margin, color=look["color"], alpha=0.2, lw=0)
        axes.plot(at, value, **look, markersize=3.5 if len(at) <= 15 else 0)
    else:
        axes.vlines(at, value - margin, value + margin, color=look["color"], linewidth=0.9)
        axes.plot(at, value, color=look["color"], marker=look["marker"], linestyle="")


def _ticks(axes: Axes, places: dict[str, float], is_numeric: bool, inches: float) -> None:
    labels = [style.plain(each, 24, 1) for each in places]
    if not is_numeric:
        axes.set_xticks(list(places.values()), labels)
        axes.set_xlim(-0.5, len(places) - 0.5)
        if max(map(len, labels)) * len(labels) > 12 * inches:
            axes.tick_params("x", labelrotation=90)
        return
    at = np.sort(list(places.values()))
    # Values that grow by factors, as sample sizes do, get a logarithmic scale.
    if len(at) > 2 and at[0] > 0 and at[-1] >= 8 * at[0] and _evenness(np.log(at)) > _evenness(at):
        axes.set_xscale("log")
        axes.minorticks_off()
        at = np.log(at)
    step = 1
    while len(at) > step and _evenness(at, step) * inches < 0.09 * max(map(len, labels)):
        step += 1
    if step == 1 or axes.get_xscale() == "log":
        ticks = sorted(zip(places.values(), labels, strict=True))[::step]
        axes.set_xticks([place for place, _ in ticks], [text for _, text in ticks])


def _evenness(at: np.ndarray, step: int = 1) -> float:
    """Return the smallest gap between every `step`-th place, as a share of the whole range."""
    return float(np.diff(at[::step]).min() / (at[-1] - at[0]))
