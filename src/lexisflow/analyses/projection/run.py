"""`type: projection`."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from lexisflow.analyses.projection.forecast import FutureYears
from lexisflow.analyses.projection.settings import Settings
from lexisflow.analyses.result import (
    AnalysisResult,
    Caution,
    Finding,
    Release,
    ResultFigure,
    ResultSheet,
    Support,
)
from lexisflow.analyses.shared.bands import Scales, study_read, table_scales
from lexisflow.analyses.shared.groups import as_numbers, each_group, keyed, labels
from lexisflow.analyses.shared.inputs import CASES, PERSON_YEARS, Inputs
from lexisflow.analyses.shared.periods import (
    PeriodCells,
    ages_covered,
    failure_cautions,
    failure_sheets,
    group_names,
    legend_names,
    period_words,
    rate_methods,
    rate_words,
)
from lexisflow.analyses.shared.scope import outcome_words
from lexisflow.analyses.shared.standardising import MergedStandard
from lexisflow.analyses.shared.words import (
    MOST_FINDINGS,
    by_words,
    case_noun,
    cases_of,
    counted,
    joined,
    noted,
    rounded,
)
from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.labels import band_labels, label, some_of
from lexisflow.core.notes import quietly
from lexisflow.plots.shared.style import COLOURS, new_figure, ready, wrapped
from lexisflow.plots.trends import draw_forecasts
from lexisflow.rates.age_classes import AgeClasses
from lexisflow.study import Study
from lexisflow.study.names import heading
from lexisflow.surveillance.projection import POOR_FIT, ProjectionFit, band_width, fit_projection

_NO_LIMITS = (
    "A forecast has no confidence limits. It holds only if the past trend goes on as assumed and "
    "the population develops as forecast; screening or a new treatment can overturn it."
)
#: With fewer cases in the last period, chance alone often moves a forecast by a fifth or more.
_FEW_CASES = 200
#: In a release, the cases of a period or, beside a forecast, those of the last observed one.
_OBSERVED = "observed_cases"


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    cells, by, study = PeriodCells.of(settings, inputs), settings.by, inputs.labelled
    rows = cells.rows.select(*by, CASES, PERSON_YEARS, age=settings.age, period=settings.period)
    forecast = inputs.source(settings.forecast.source, settings.forecast_columns())
    ages, width = _bands(settings, rows, cells.scales, forecast)
    standard = settings.standard and MergedStandard.of(
        settings.standard, rows["age"], rows[PERSON_YEARS], ages
    )

    def named(frame: pl.DataFrame, pattern: str = "{}") -> list[str]:
        return group_names(frame, by, cells.scales, study, pattern)

    future, failed, cautions = _future(settings, rows, forecast, ages, width)
    if not future:
        why = failed[0]["failure"][0]
        raise EstimationError(f"{named(failed[0], 'No group has a fit. For {}: ')[0]}{why}")
    for key in failed:
        rows = rows.join(key, by, "anti", nulls_equal=True)
    with quietly():
        fit = fit_projection(
            rows,
            pl.concat(future),
            by=by,
            standard=standard.population if standard else None,
            open=math.isinf(ages[-1]),
            **settings.model_dump(
                include={"fit_from", "use_from", "base", "drift", "damping", "per"}
            ),
        )
    notes = [note for note in fit.notes if not any(map(note.endswith, fit.failed["failure"]))]
    fit = replace(fit, failed=pl.concat([*failed, fit.failed]))
    tables = _sheets(settings, fit, standard or None, inputs.most_cases_each(settings.to), study)
    poor = fit.model.filter(pl.col("p_fit") < POOR_FIT)
    unused = [
        f"`{x}`" for x in ("level", "limits") if x in settings.model_dump(exclude_defaults=True)
    ]
    no_limits = _NO_LIMITS + f" Setting {joined(unused, 'or')} has no effect." * bool(unused)
    return AnalysisResult(
        title=f"Forecast of the {rate_words(settings, study, unit=False)}"
        + by_words(by, study=study),
        findings=_findings(settings, fit, named(fit.estimates, " for {}"), inputs),
        methods=_methods(settings),
        details=f"The bands are {width:g} year{'s' * (width != 1)} wide, and the ages are "
        f"{band_labels([ages[0], ages[-1]])[0]}.",
        tables={**tables, **failure_sheets(fit.failed)},
        figures=figures(settings, {"estimates": fit.estimates}, study, cells.scales),
        cautions=[
            *failure_cautions(fit.failed, named(fit.failed)),
            *cautions,
            *(standard.cautions() if standard else ()),
            *_fit_cautions(fit, named(poor)),
            Caution(no_limits, no_limits),
            *noted(notes, "Some rows lack a value of `by`, or some periods have no rate."),
        ],
    )


def _bands(
    settings: Settings, rows: pl.DataFrame, scales: Scales, forecast: pl.DataFrame
) -> tuple[list[float], float]:
    """The breaks of the ages that the data have, and the width of all bands."""
    edges = {scale: np.unique(rows[scale]) for scale in ("age", "period")}
    width, ends = band_width(edges["age"], edges["period"]), {}
    for scale, column in (("age", settings.age), ("period", settings.period)):
        last = edges[scale][-1]
        ends[scale] = next((x for x in scales.get(column, ()) if x > last), last + width)
        if not math.isclose(ends[scale] - last, width) and (scale, ends[scale]) != (
            "age",
            math.inf,
        ):
            raise LexisflowError(
                f"A projection needs bands that are all {width:g} years wide, but the last of "
                f"{scale} is {band_labels([last, ends[scale]])[0]}. Leave it out with "
                f"split.{scale}."
            )
    if settings.age not in scales and forecast[settings.forecast.age].count():
        # A plain 85 in the data is the open class that the forecast says begins there.
        classes = AgeClasses.of(forecast[settings.forecast.age], settings.forecast.source)
        is_open = settings.forecast.open or classes.last_end() == math.inf
        if is_open and classes.lowest.max() == edges["age"][-1]:
            ends["age"] = math.inf
    return [*edges["age"].tolist(), float(ends["age"])], width


def _future(
    settings: Settings, rows: pl.DataFrame, forecast: pl.DataFrame, ages: list[float], width: float
) -> tuple[list[pl.DataFrame], list[pl.DataFrame], list[Caution]]:
    """Each group's future person-years, or else its `failure`; and the cautions on them."""
    start = float(rows["period"].to_numpy().max()) + width
    spelt = [labels(as_numbers(forecast[name])) for name in settings.by]
    future, failed, cautions = [], [], []
    for key, _ in each_group(rows, settings.by):
        is_own = (theirs == labels(own)[0] for own, theirs in zip(key, spelt, strict=True))
        try:
            own = forecast.filter(True, *is_own)
            found = FutureYears.of(own, settings.forecast, ages, start, width)
        except LexisflowError as error:
            failed.append(keyed(key, pl.DataFrame({"failure": str(error)})))
        else:
            future.append(keyed(key, found.cells))
            cautions += found.cautions
    return future, failed, cautions


def _sheets(
    settings: Settings,
    fit: ProjectionFit,
    standard: MergedStandard | None,
    most_each: int,
    study: Study,
) -> dict[str, ResultSheet]:
    by, cells, cases = settings.by, fit.by_age, pl.col(CASES)
    group = [*by, "lex_all"]
    sums = cells.with_columns(lex_all=0, lex_weighted=cases)
    sums = sums.group_by(*group, "period", "projected", maintain_order=True).agg(
        pl.sum("lex_weighted"),
        lex_fitted=cases.filter(
            pl.col("age") >= (settings.use_from or settings.fit_from or 0)
        ).sum(),
    )
    if standard:
        steady = standard.effective_cases(cells, "age", sums, [*by, "period"])
        sums = sums.with_columns(lex_weighted=steady)
    # A forecast starts from the last period, and may follow its step from the one before.
    last_two = pl.min_horizontal("lex_weighted", "lex_fitted").filter(~pl.col("projected")).tail(2)
    rests_on = pl.when("projected").then(last_two.min().over(group)).otherwise("lex_weighted")
    events = sums.select(rests_on.alias("lex_events")).to_series()

    counted = pl.when(~pl.col("projected")).then(cases).forward_fill()
    basis = fit.estimates.select(events, counted.over(by or pl.lit(0)).alias(_OBSERVED))

    def release(what: str, labels: list[str], rows: pl.DataFrame) -> Release:
        counts, observed = rows
        support, totals = Support.of_events(counts, most_each), [[*by, settings.period]]
        quoted = {_OBSERVED: observed}
        return Release(what, by + labels, [support], totals, steps=(), subgroups=by, quoted=quoted)

    what = f"{heading(rate_words(settings, study))}, observed and forecast"
    yearly = fit.estimates.filter("projected").select(*by, "period", estimate=cases / fit.width)
    to_come = release(
        f"Forecast of the yearly number of {cases_of(outcome_words(settings, study))}",
        ["period"],
        basis.filter(sums["projected"]),
    )
    return {
        "estimates": ResultSheet(
            fit.estimates, what, release(what, ["period", "projected"], basis)
        ),
        "yearly_cases": ResultSheet(yearly, to_come.what, to_come),
        "model": ResultSheet(fit.model, "The model that was projected"),
        "by_age": ResultSheet(cells),
    }


def _findings(
    settings: Settings, fit: ProjectionFit, names: list[str], inputs: Inputs
) -> list[str | Finding]:
    """For each group, the rate and then the cases of its last period, against the last observed."""
    rows = fit.estimates.with_row_index("lex_row").with_columns(
        lex_yearly=pl.col(CASES) / fit.width, lex_future_row=pl.col("projected").cum_sum() - 1
    )
    outcome = outcome_words(settings, inputs.labelled)
    kinds = {
        "estimates": (rate_words(settings, inputs.labelled), "estimate", "lex_row"),
        "yearly_cases": (f"yearly number of {cases_of(outcome)}", "lex_yearly", "lex_future_row"),
    }
    findings: list[str | Finding] = []
    ages, noun = ages_covered(settings, inputs), case_noun(outcome)
    for _, group in each_group(rows, settings.by):
        now, then = (x.row(-1, named=True) for x in group.partition_by("projected"))
        last = period_words(now["period"], fit.width)
        for sheet, (what, column, row) in kinds.items():
            when = period_words(then["period"], fit.width)
            subject = f"The forecast of the {what}{names[now['lex_row']]}{ages} in {when}"
            text = f"{subject} could not be made."
            if then[column] is not None:
                text = f"{subject} is {rounded(then[column])}, without limits."
            if now[column] is not None:
                cases = counted(now[CASES], noun)
                text += f" In {last} it was {rounded(now[column])}, based on {cases}."
            basis, before = f"In {last} there were {{{_OBSERVED}}} {noun}s in all.", None
            if sheet == "estimates":
                basis = (
                    f"In {last} it was {{reference_estimate}}, based on {{{_OBSERVED}}} {noun}s."
                )
                before = now[row]
            findings.append(
                Finding(text, subject, sheet, then[row], reference_row=before, released_basis=basis)
            )
    return findings if len(findings) <= 2 * MOST_FINDINGS else findings[::2]


def _fit_cautions(fit: ProjectionFit, poor: list[str]) -> list[Caution]:
    cautions = []
    if poor:
        text = (
            "The model fits poorly{}, even to the fewest periods in `base`. With many cases, small "
            "departures do that. Compare the forecast by age with the past, in by_age.csv."
        )
        which = f" for {some_of([f'({name})' for name in poor])}" if fit.by else ""
        cautions.append(Caution(text.format(which), text.format(" for some groups" * bool(which))))
    observed = fit.estimates.filter(~pl.col("projected"))
    if (observed.filter(pl.col("period") == pl.max("period"))[CASES] < _FEW_CASES).any():
        text = "A forecast starts from a period with so few cases{} that chance alone moves it far."
        cautions.append(Caution(text.format(f" (under {_FEW_CASES})"), text.format(""), True))
    if fit.width != 5:
        text = (
            "`base` and `damping` count periods, and their defaults are meant for periods of five "
            "years. With other periods, check that they say what you mean."
        )
        cautions.append(Caution(text, text))
    return cautions


def _methods(settings: Settings) -> str:
    bases, shares = sorted(set(settings.base)), [label(share) for share in settings.damping]
    periods = f"the last {joined([str(count) for count in bases], 'or')} periods"
    if len(bases) > 1:
        periods += ": the most at which its deviance passed a test at the one percent level, or "
        periods += "else the fewest"
    slopes = {
        "average": "The average drift was carried forward.",
        "recent": "The change between the last two periods was carried forward.",
        "auto": "The average drift was carried forward or, if the trend was curved at the five "
        "percent level, the change between the last two periods.",
    }
    damped = f"In each future period it was reduced by the share {shares[0]}."
    if len(shares) > 1:
        damped = (
            f"In successive future periods it was reduced by the shares {joined(shares)}, the last "
            "of which repeats."
        )
    fitted = "" if settings.fit_from is None else f" from age {label(settings.fit_from)}"
    used = settings.fit_from if settings.use_from is None else settings.use_from
    young = (
        "" if used is None else f" Ages below {label(used)} keep the mean of their last two rates."
    )
    return (
        "The fifth root of the rate was modelled as a sum of effects of age, period and birth "
        f"cohort and a linear drift. It was fitted by Poisson likelihood{fitted} to {periods}. No "
        f"more periods were fitted than were observed. {slopes[settings.drift]} "
        f"{damped if any(settings.damping) else 'It was not damped.'} Later cohorts take the "
        "effect of the youngest observed cohort among the ages that the model forecasts."
        f"{young} Future cases are those rates times the person-years of the forecast "
        f"population. {rate_methods(settings)} The forecast has no confidence limits."
    )


def figures(
    settings: Settings,
    sheets: Mapping[str, pl.DataFrame],
    study: Study | None,
    scales: Scales | None = None,
) -> dict[str, ResultFigure]:
    """The observed and the future rates. Only `reduce` knows the `scales` of a source."""
    if "estimates" not in sheets:
        return {}
    by, rows, found = settings.by, sheets["estimates"], {}
    scales = table_scales(settings, study) if scales is None else scales
    study = study_read(settings, study)
    names = legend_names(rows, by, scales, study)
    parts = rows.with_columns(lex_name=pl.Series(names)).partition_by("lex_name")
    series = [(part["lex_name"][0], part) for part in parts]
    what, step = heading(rate_words(settings, study)), len(COLOURS)
    for index, first in enumerate(range(0, len(series), step)):
        figure = new_figure()
        axes = draw_forecasts(ready(figure.subplots()), series[first : first + step])
        axes.set_ylabel(wrapped(what, 38))
        caption = (
            f"{what}{by_words(by, study=study)}: observed (solid) and forecast without limits "
            "(dashed). Each period is drawn at its start."
        )
        found[f"projection_{index + 1}" if index else "projection"] = ResultFigure(figure, caption)
    return found
