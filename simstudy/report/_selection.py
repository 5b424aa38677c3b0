"""Choose the rows of a run's summary that a table or a plot shows, and label them."""

import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from simstudy._errors import InputError, suggestion
from simstudy.report._render._formats import label
from simstudy.scoring._run_folder import Run, RunFolder, opened
from simstudy.study._scenario import Scenario

logger = logging.getLogger(__name__)

Where = Mapping[str, Any] | None
T = TypeVar("T")
#: One thing for each part of a paper, by its name. A study on its own is not a part, so has None.
ByPart = dict[str | None, T]

#: The column that says in words what a figure is, such as "bias of beta". No axis has a space.
QUANTITY = "the measure"
QUALIFIERS = ("output", "alpha", "reference")
REJECTIONS = ("size", "power", "rejection_rate")

# Standard measures that are shown on request only.
_SECONDARY = (
    "relative_bias",
    "model_se",
    "relative_error_model_se",
    "mse",
    "relative_precision",
    "bias_eliminated_coverage",
    "size_adjusted_power",
)
_PERCENT = ("relative_error_model_se", "relative_precision")
_FIRST = (*REJECTIONS, "bias", "empirical_se", "coverage")


class NothingToShow(InputError):
    """The run is sound, but lacks what was asked for."""


@dataclass(frozen=True)
class Selection:
    """Rows of one study's summary. Whatever names a figure is a categorical column of labels."""

    run: RunFolder
    cells: pd.DataFrame
    remark: str = ""

    @property
    def axes(self) -> list[str]:
        return list(self.run.manifest.axes)

    @property
    def methods(self) -> list[str]:
        """Return every method of the summary, selected or not."""
        return list(self.cells["method"].cat.categories)

    def varying(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if self.cells[name].nunique() > 1]

    def constants(self, shown: Sequence[str] = ()) -> str:
        """Describe the axes that have one value here but others elsewhere in the study."""
        scenarios = self.run.manifest.scenarios
        return describe(
            {
                axis: self.cells[axis].iloc[0]
                for axis in self.axes
                if axis not in shown
                and self.cells[axis].nunique() == 1
                and any(each.axes.get(axis) != scenarios[0].axes.get(axis) for each in scenarios)
            }
        )

    def is_numeric(self, axis: str) -> bool:
        labels = [level for level in levels(self.cells[axis]) if level]
        return bool(labels) and all(math.isfinite(number(level)) for level in labels)

    def first(self, count: int) -> "Selection":
        """Keep the first few quantities, with a remark if there were more."""
        if len(names := levels(self.cells[QUANTITY])) <= count:
            return self
        cells = self.cells[self.cells[QUANTITY].isin(names[:count])]
        return Selection(self.run, cells, f"The first {count} of {len(names):,} measures")

    def by_rule(self) -> "Selection":
        """Where many methods are named ``method/rule``, make the rule part of the quantity."""
        cells = self.cells
        method = cells["method"].map(lambda name: name.rpartition("/")[0] or name).astype(str)
        rule = cells["method"].map(lambda name: name.rpartition("/")[2] * ("/" in name)).astype(str)
        if cells["method"].nunique() <= max(4, method.nunique()):
            return self
        quantity = (cells[QUANTITY].astype(str) + ", " + rule).str.removesuffix(", ")
        order = quantity[cells.sort_values([QUANTITY, "method"]).index].unique()
        changes = {"method": categories(method), QUANTITY: pd.Categorical(quantity, order)}
        return Selection(self.run, cells.assign(**changes))

    def title(self) -> str:
        """Say what a plot's axes and legend do not."""
        shown = levels(self.cells["method"])
        method = shown[0] if len(shown) == 1 < len(self.methods) else ""
        return "; ".join(filter(None, [method, self.constants(), self.remark]))

    def with_values(self) -> "Selection":
        """Keep the quantities that have something to draw."""
        figures = self.cells[["value", "mcse"]]
        cells = self.cells.assign(**figures.where(figures.abs() < 1e300))
        cells = cells[cells[QUANTITY].isin(cells.loc[cells["value"].notna(), QUANTITY])]
        if cells.empty:
            raise NothingToShow("Every value is missing, so there is nothing to draw.")
        return Selection(self.run, cells)

    def with_size_as_power(self) -> "Selection":
        """Give size and power one name if no scenario has both, since they fill one column."""
        cells = self.cells
        rates = cells[cells["measure"].isin(["size", "power"])]
        kinds = rates.drop_duplicates(["scenario", "measure"])
        if kinds["measure"].nunique() < 2 or kinds.duplicated("scenario").any():
            return self
        names = {
            name: "size or power" + name.removeprefix(measure)
            for name, measure in rates[[QUANTITY, "measure"]].drop_duplicates().to_numpy()
        }
        order = dict.fromkeys(names.get(name, name) for name in levels(cells[QUANTITY]))
        merged = pd.Categorical(cells[QUANTITY].astype(str).replace(names), list(order))
        return Selection(self.run, cells.assign(**{QUANTITY: merged}))


def each_part(run: Run, where: Where, make: Callable[[RunFolder, Where], T]) -> ByPart[T]:
    """Apply `make` to a study, or to those parts of a paper that have what it needs."""
    return dict(_made(opened(run), where, make))


def first_part(run: Run, where: Where, make: Callable[[RunFolder, Where], T]) -> T:
    """Apply `make` to a study, or to the first part of a paper that has what it needs."""
    name, made = next(_made(opened(run), where, make))
    if name is not None and "part" not in (where or {}):
        logger.warning(f"This shows the part {name}. Filter by part to choose another.")
    return made


def _made(
    run: RunFolder, where: Where, make: Callable[[RunFolder, Where], T]
) -> Iterator[tuple[str | None, T]]:
    if not run.parts:
        yield None, make(run, where)
        return
    where, names = dict(where or {}), list(run.parts)
    if "part" in where:
        names = matching(names, where.pop("part"), "part")
    refusals = []
    for name in names:
        try:
            yield name, make(run.parts[name], where)
        except NothingToShow as refusal:
            refusals.append(f"Part {name}: {refusal}")
    if len(refusals) == len(names):
        raise NothingToShow("\n".join(refusals))


def select(
    run: RunFolder,
    measures: str | Sequence[str] | None = None,
    where: Where = None,
    *,
    main: bool = True,
    elements: bool = False,
    apart: Sequence[str] = (),
) -> Selection:
    """Return the rows of some measures, by default the `main` ones or else all.

    Scores of single `elements`, such as ``x[0]``, give way to that of ``x`` unless asked for.
    The `QUANTITY` column leaves out the qualifiers that the caller shows `apart`.
    """
    summary = run.summary()
    if summary.empty:
        require_results(run)
        raise NothingToShow(
            f"{run.path} has no measures: its methods return no numbers, and no scorer has run."
        )
    names = ["scenario", *run.manifest.axes, "method", "measure", *QUALIFIERS]
    cells = summary.assign(**{name: categories(summary[name]) for name in names})
    cells = filtered(cells, where, names)
    if measures:
        wanted = matching(levels(cells["measure"]), measures, "measure")
    elif "measure" in (where or {}) or not main:
        wanted = levels(cells["measure"])
    else:
        cells = _main(cells)
        wanted = sorted(levels(cells["measure"]), key=_rank)
    cells = cells[cells["measure"].isin(wanted)]
    cells = cells.assign(measure=cells["measure"].cat.set_categories(wanted))
    if not (elements or "output" in apart or "output" in (where or {})):
        outputs = set(levels(cells["output"]))
        single = [each for each in outputs if "[" in each and each.rpartition("[")[0] in outputs]
        cells = cells[~cells["output"].isin(single)]
    return Selection(run, cells.assign(**{QUANTITY: _quantities(run, cells, where, apart)}))


def select_scenarios(run: RunFolder, where: Where) -> tuple[list[Scenario], dict[str, Any]]:
    """Return the scenarios that pass the filters on axes, and the other filters."""
    axes, scenarios = list(run.manifest.axes), run.manifest.scenarios
    columns = {axis: [each.axes.get(axis) for each in scenarios] for axis in axes}
    columns["scenario"] = [each.id for each in scenarios]
    grid = pd.DataFrame({name: categories(pd.Series(columns[name])) for name in columns})
    rest = dict(where or {})
    others: dict[str, Any] = {name: rest.pop(name) for name in ("method", "output") if name in rest}
    return [scenarios[i] for i in filtered(grid, rest, [*columns, "method"]).index], others


def require_results(run: RunFolder) -> None:
    stored = (
        part.stored.parts(scenario.id)
        for part in run.studies
        for scenario in part.manifest.scenarios
    )
    if not any(stored) and run.summary().empty:
        raise NothingToShow(f"{run.path} has no results yet. Run the study to fill it.")


def filtered(frame: pd.DataFrame, where: Where, names: Sequence[str]) -> pd.DataFrame:
    keep = np.ones(len(frame), bool)
    for name, wanted in (where or {}).items():
        if name not in names:
            raise NothingToShow(f"There is no {name!r} to filter by. {suggestion(name, names)}")
        keep &= frame[name].isin(matching(levels(frame[name]), wanted, name)).to_numpy()
    if where and not keep.any():
        raise NothingToShow("Nothing passes all of these filters at once.")
    return frame[keep]


def matching(known: Sequence[str], wanted: Any, name: str) -> list[str]:
    """Return the labels that `wanted` names: a value, a list, text with commas, or a pattern."""
    found: list[str] = []
    listed = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    for text in map(label, wanted if listed else [wanted]):
        same = [text] if text in known else [each for each in known if _same(each, text)]
        if not same and "," in text:
            same = matching(known, [piece.strip() for piece in text.split(",")], name)
        if not same and "*" in text:
            same = [each for each in known if fnmatchcase(each, text.replace("[", "[[]"))]
        if not same:
            offered = [each for each in known if each]
            hint = suggestion(text if math.isnan(number(text)) else "", offered)
            raise NothingToShow(f"There is no {name} {text!r} here. {hint}")
        found += same
    if not found:
        raise InputError(f"The list of values for {name} is empty.")
    return list(dict.fromkeys(found))


def categories(column: pd.Series) -> pd.Categorical:
    """Label a column. The labels keep their order of appearance, unless numbers are jumbled."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    labels = [label(value) for value in values]
    order = list(dict.fromkeys(labels))
    steps = np.diff([number(each) for each in order if each])
    if (steps > 0).any() and (steps < 0).any() and not np.isnan(steps).any():
        order.sort(key=lambda each: number(each) if each else -math.inf)
    return pd.Categorical.from_codes(pd.Index(order).get_indexer(labels)[codes], order)


def levels(column: pd.Series) -> list[str]:
    return list(column.drop_duplicates().sort_values())


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def describe(values: Mapping[str, Any]) -> str:
    return ", ".join(filter(None, (heading(name, label(value)) for name, value in values.items())))


def in_words(measure: str) -> str:
    return " ".join(word.upper() if word in ("se", "mse") else word for word in measure.split("_"))


def capital(text: str) -> str:
    """Start with a capital, unless the first word is a symbol or an identifier."""
    return re.sub(r"^[a-z](?=[a-z]{2,}\b)", lambda match: match[0].upper(), text)


def heading(name: str, level: str) -> str:
    """Return ``n = 10`` for an axis, and the bare label of a method or a measure."""
    return level if name in ("method", QUANTITY) or not level else f"{name} = {level}"


def independent(cells: pd.DataFrame, names: Sequence[str], given: Sequence[str] = ()) -> list[str]:
    """Drop each name that those before it and the `given` ones settle, as a tied axis is."""
    kept = list(given)
    count = combinations(cells, kept)
    for name in names:
        if (finer := combinations(cells, [*kept, name])) > count:
            kept.append(name)
            count = finer
    return kept[len(given) :]


def combinations(cells: pd.DataFrame, names: Sequence[str]) -> int:
    return int((~cells.duplicated(list(names))).sum()) if names else 1


def groups(cells: pd.DataFrame, names: Sequence[str]) -> list[tuple[dict[str, str], pd.DataFrame]]:
    """Split by some columns, which may be none, in the order of their labels."""
    if not names:
        return [({}, cells)]
    split = cells.groupby(list(names), observed=True, sort=True)
    return [(dict(zip(names, key, strict=True)), rows) for key, rows in split]


def _same(known: str, text: str) -> bool:
    return number(known) == number(text) or (known in ("true", "false") and known == text.lower())


def _rank(measure: str) -> tuple[bool, int]:
    return measure == "mean", _FIRST.index(measure) if measure in _FIRST else len(_FIRST)


def _main(cells: pd.DataFrame) -> pd.DataFrame:
    measure = cells["measure"].astype(str)
    differences = [f"{each}_difference" for each in (*_FIRST, "mse", "mean")]
    with_bias = cells["output"].isin(cells.loc[measure == "bias", "output"])
    main = cells[~(measure.isin([*_SECONDARY, *differences]) | ((measure == "mean") & with_bias))]
    return main if len(main) else cells


def _quantities(
    run: RunFolder, cells: pd.DataFrame, where: Where, apart: Sequence[str]
) -> pd.Categorical:
    keys = ["measure", *QUALIFIERS]
    figure = ["scenario", "method", "alpha", "reference"]
    # Tests by p-value and by estimate share a column, unless some method has both.
    unnamed = cells[cells["output"].isin(["", "estimate", "p_value"])]
    both = set(unnamed.loc[unnamed.duplicated([*figure, "measure"]), "measure"])
    kinds = cells.groupby(keys, observed=True, sort=True)
    has_levels = len(set(levels(cells["alpha"])) - {""}) > 1
    scored = set(levels(cells.loc[cells["measure"] != "mean", "output"])) - {""}
    named = scored - {"estimate", "p_value"} if len(scored) > 1 or "output" in (where or {}) else ()
    names = []
    for measure, output, alpha, reference in kinds.size().index:
        name = in_words(measure)
        is_named = output in named or measure in {"mean", *both}
        if output and is_named and "output" not in apart:
            is_exact = measure == "mean" and run.manifest.config.get("exact")
            name = output if is_exact else f"{name} of {output}"
        if reference and "reference" not in apart:
            name += f" against {reference}"
        if alpha and "alpha" not in apart and has_levels:
            name += f" at α = {alpha}"
        names.append(name + " (%)" * (measure in _PERCENT))
    order = list(dict.fromkeys(names))
    return pd.Categorical.from_codes(pd.Index(order).get_indexer(names)[kinds.ngroup()], order)
