"""``simstudy diagnose``: a frailty fit and cluster diagnostics for a user's own data."""

import logging
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from simstudy._errors import InputError
from simstudy.cli._file_options import DecimalOption, EncodingOption, MissingOption, SheetOption
from simstudy.cli._options import Format, FormatOption

if TYPE_CHECKING:
    from simstudy._datafile import Cohort
    from simstudy.survival._diagnostics._review import Review

log = logging.getLogger(__name__)

_SHOWN = 10  # clusters in a table for people, unless more are flagged


class Frailty(StrEnum):
    gaussian = "gaussian"
    gamma = "gamma"


class Ties(StrEnum):
    efron = "efron"
    breslow = "breslow"


def diagnose(
    file: Annotated[
        Path, typer.Argument(help="CSV, TSV, xlsx, Stata or Parquet; one row per subject.")
    ],
    time: Annotated[str, typer.Option(metavar="COLUMN", help="Time to the event or to censoring.")],
    event: Annotated[
        str, typer.Option(metavar="COLUMN", help="Event indicator: 0/1, TRUE/FALSE or yes/no.")
    ],
    cluster: Annotated[str, typer.Option(metavar="COLUMN", help="The cluster of each row.")],
    covariates: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B", help="Columns, or terms such as log(age), I(x**2), a:b, C(stage)."
        ),
    ] = None,
    event_value: Annotated[
        list[str] | None,
        typer.Option(
            metavar="VALUE",
            help="The value that means an event; all others are censored. May be repeated.",
        ),
    ] = None,
    frailty: Annotated[
        Frailty, typer.Option(help="Law of the cluster effects.")
    ] = Frailty.gaussian,
    ties: Annotated[Ties, typer.Option(help="Rule for tied event times.")] = Ties.efron,
    alpha: Annotated[
        float,
        typer.Option(metavar="LEVEL", help="Chance of flagging any cluster when none is unusual."),
    ] = 0.05,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save an index plot: .png, .svg or .pdf.")
    ] = None,
    format: FormatOption = Format.terminal,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    missing: MissingOption = None,
) -> None:
    """Fit a Cox frailty model to your data, and test each cluster for being unusual."""
    from simstudy._datafile import ReadOptions, read_cohort
    from simstudy.report._files import image_format
    from simstudy.report._render._formats import dump_json, render

    if not 0 < alpha < 1:
        raise InputError(f"--alpha must lie between 0 and 1, as 0.05 does; got {alpha:g}.")
    if plot is not None:
        image_format(plot)
    cohort = read_cohort(
        file,
        time=time,
        event=event,
        cluster=cluster,
        covariates=covariates or [],
        event_values=event_value or [],
        options=ReadOptions(encoding, decimal, sheet, tuple(missing or ())),
    )

    from simstudy.survival._diagnostics._review import review

    try:
        found = review(
            cohort.time,
            cohort.event,
            cohort.cluster,
            cohort.x,
            frailty=frailty.value,
            ties=ties.value,
            alpha=alpha,
        )
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None
    for warning in found.warnings:
        log.warning("%s", warning)

    if format == Format.json:
        print(dump_json(_as_record(cohort, found, alpha)))
    elif format == Format.csv:
        print(render(found.clusters, format))
    else:
        print(_for_people(cohort, found, alpha, format))
    if plot is not None:
        from simstudy.report._plots._index import save_index_plot

        save_index_plot(
            found.clusters.sort_index(), plot, name=str(cohort.cluster.name), alpha=alpha
        )


def _as_record(cohort: "Cohort", found: "Review", alpha: float) -> dict[str, Any]:
    def by_covariate(values: Any) -> dict[str, float]:
        return dict(zip(found.fit.covariates, values, strict=False))

    without = found.without
    return {
        "rows": len(cohort.time),
        "dropped": cohort.dropped,
        "events": cohort.event.sum(),
        "frailty": found.fit.frailty,
        "ties": found.fit.ties,
        "alpha": alpha,
        "coef": by_covariate(found.fit.coef),
        "se": by_covariate(found.fit.se),
        "theta": found.fit.theta,
        "approximate": found.fit.approximate,
        "warnings": found.warnings,
        "clusters": found.clusters.to_dict("records"),
        "without_flagged": None
        if without is None
        else {
            "coef": by_covariate(without["coef"]),
            "se": by_covariate(without["se"]),
            "theta": without["theta"].iloc[0],
        },
    }


def _for_people(cohort: "Cohort", found: "Review", alpha: float, format: Format) -> str:
    from simstudy.report._render._formats import render, render_text

    fit, clusters, without = found.fit, found.clusters, found.without
    flagged = clusters.loc[clusters["flagged"], "cluster"].tolist()
    dropped = f" {cohort.dropped:,} incomplete row(s) dropped." if cohort.dropped else ""
    opening = [
        f"{len(cohort.time):,} rows, {cohort.event.sum():,} events ({cohort.event_rule}), "
        f"{len(clusters):,} clusters.{dropped}",
        f"Cox model with {fit.frailty} frailty and {fit.ties.title()} ties: "
        f"frailty variance {fit.theta:.4g}{' (approximate)' if fit.approximate else ''}.",
    ]
    parts = [render_text(opening, format)]
    if fit.covariates:
        title = f"Coefficients, and hazard ratios with {100 * (1 - alpha):g}% limits"
        parts.append(render(found.coefficients, format, title=title))

    shown = clusters.head(max(_SHOWN, len(flagged)))
    columns = ["cluster", "size", "events", "effect", "slope_p", "level_p", "p_value", "departure"]
    title = (
        f"The {len(shown):,} most unusual of {len(clusters):,} clusters; "
        "p_value is adjusted for testing them all"
    )
    parts.append(render(shown[columns], format, title=title, digits=3))

    verdict = [f"No cluster is flagged at level {alpha:g}."]
    if flagged:
        verdict = [f"Flagged at level {alpha:g}: {', '.join(map(str, flagged))}."]
    if without is not None:
        verdict.append(
            f"Without {'it' if len(flagged) == 1 else 'them'}, the frailty variance is "
            f"{without['theta'].iloc[0]:.4g}."
        )
    parts.append(render_text(verdict, format))
    if without is not None and fit.covariates:
        columns = ["covariate", "coef", "se", "p_value", "coef_change"]
        table = without[columns].assign(change_in_ses=without["coef_change"] / fit.se)
        parts.append(render(table, format, title="Coefficients without the flagged clusters"))
    return "\n\n".join(parts)
