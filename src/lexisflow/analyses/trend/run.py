"""`type: trend`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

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
from lexisflow.analyses.shared.figures import PANEL_WIDTH, panel_grid, panel_title
from lexisflow.analyses.shared.inputs import CASES, PERSON_YEARS, Inputs
from lexisflow.analyses.shared.periods import (
    PeriodCells,
    ages_covered,
    failure_cautions,
    failure_sheets,
    group_names,
    legend_names,
    rate_methods,
    rate_words,
)
from lexisflow.analyses.shared.scope import outcome_words
from lexisflow.analyses.shared.standardising import MergedStandard
from lexisflow.analyses.shared.words import (
    MOST_FINDINGS,
    by_words,
    case_noun,
    counted,
    joined,
    noted,
    row_finding,
)
from lexisflow.analyses.trend.settings import Settings
from lexisflow.core.errors import EstimationError
from lexisflow.core.groups import pooled
from lexisflow.core.labels import label
from lexisflow.core.notes import quietly
from lexisflow.core.results import normal_quantile
from lexisflow.plots.shared.style import new_figure, ready, wrapped
from lexisflow.plots.trends import draw_trend, legend_beneath
from lexisflow.rates.standards import standardised_rates
from lexisflow.rates.tabulated import crude_rates
from lexisflow.study import Study
from lexisflow.study.names import heading
from lexisflow.surveillance.trend import TrendFit, fit_trend

#: With fewer cases in a period, a log rate that is weighted by its own cases lies too high.
_FEW_CASES = 10
#: In simulations, segments' limits covered too seldom after a change of fewer standard errors.
_CLEAR_CHANGE = 6
_PANELS_PER_FIGURE = 4
_MOST_DRAWN = 24
_NOTES = "Some rows lie outside the standard or lack a value of `by`, or an average is not given."


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    cells, by, study = PeriodCells.of(settings, inputs), settings.by, inputs.labelled
    rates, standard, cautions = _rates(settings, cells, inputs.scales())
    with quietly():
        fit = fit_trend(
            rates,
            period=settings.period,
            by=by,
            max_joinpoints=settings.max_joinpoints,
            average_from=settings.average_from,
            level=settings.level,
        )

    def named(frame: pl.DataFrame, pattern: str = "{}") -> list[str]:
        return group_names(frame, by, cells.scales, study, pattern)

    tables = _sheets(
        settings, fit, cells.rows, standard, inputs.most_cases_each(settings.to), study
    )
    rate, ages = rate_words(settings, study, unit=False), ages_covered(settings, inputs)
    noun = case_noun(outcome_words(settings, study))
    findings: list[str | Finding] = []
    for sheet, row in _told(fit):
        rows = tables[sheet].frame[row]
        (start, end, *values, cases) = rows.drop(by).row(0)
        average = "average " * (sheet == "average")
        subject = (
            f"The {average}annual percent change in the {rate}"
            f"{named(rows, ' for {}')[0]}{ages} from {label(start)} to {label(end)}"
        )
        basis = counted(cases, noun)
        findings.append(row_finding(subject, values, settings.level, sheet, row, basis, noun=noun))
    drawn = {name: sheet.frame for name, sheet in tables.items()}
    own_notes = fit.notes[: len(fit.notes) - fit.failed.height]
    return AnalysisResult(
        title=f"Trend in the {rate}{by_words(by, study=study)}",
        findings=[*findings, *_changes(fit, named(_groups(fit), " for {}"), rate)],
        methods=_methods(settings),
        details=standard.details if standard else "",
        tables={**tables, **failure_sheets(fit.failed)},
        figures=figures(settings, drawn, study, cells.scales),
        cautions=[
            *failure_cautions(fit.failed, named(fit.failed)),
            *cautions,
            *_cautions(fit),
            *noted(own_notes, _NOTES),
        ],
    )


def _rates(
    settings: Settings, cells: PeriodCells, own: Scales
) -> tuple[pl.DataFrame, MergedStandard | None, list[Caution]]:
    """Each group's rate in each period, and any standard."""
    rows, age, by = cells.rows, settings.age, [*settings.by, settings.period]
    per, level = settings.per, settings.level
    with quietly():
        if settings.standard is None:
            limits = "exact" if settings.limits == "gamma" else settings.limits
            return crude_rates(rows, by=by, per=per, limits=limits, level=level).frame, None, []
        standard = MergedStandard.of(
            settings.standard,
            rows[age],
            rows[PERSON_YEARS],
            own.get(age),
            settings.split.get("age"),
        )
        found = standardised_rates(
            rows,
            standard.population,
            age=age,
            breaks=standard.breaks,
            by=by,
            per=per,
            limits=settings.limits,
            level=level,
        )
    if found.frame["estimate"].is_null().all():
        youngest, oldest = np.sort(rows[age])[[0, -1]]
        raise EstimationError(
            "No period has a standardised rate, because some band of the standard has no "
            f"person-time. The data's ages run from {youngest:g} to {oldest:g}. "
            "Choose bands that they fill with split.age, such as [40, 60, 80, .inf]."
        )
    # A period without a rate fails its group, which says so.
    notes = found.notes[:-1] if found.frame["estimate"].has_nulls() else found.notes
    return found.frame, standard, [*standard.cautions(), *noted(notes, _NOTES)]


def _sheets(
    settings: Settings,
    fit: TrendFit,
    cells: pl.DataFrame,
    standard: MergedStandard | None,
    most_each: int,
    study: Study,
) -> dict[str, ResultSheet]:
    by, totals = settings.by, [[*settings.by, settings.period]]
    # A release counts only the cases that move a rate, and so none at ages without weight.
    weighted = cells.filter(standard.has_weight(cells[settings.age])) if standard else cells
    sums = pooled(weighted, totals[0], [CASES]).rename({settings.period: "period"})
    counts = fit.fitted.select(*by, "period").join(
        sums, [*by, "period"], "left", nulls_equal=True, maintain_order="left"
    )

    def changes(rows: pl.DataFrame, what: str) -> ResultSheet:
        labels, support = [*by, "start", "end"], _support(fit, counts, rows, most_each)
        release = Release(what, labels, [support], totals, is_percent=True, counts=[CASES])
        return ResultSheet(rows.with_columns(_cases_within(fit, rows)), what, release)

    def curve(what: str, *support: Support) -> Release:
        labels = [*by, "period"]
        return Release(what, labels, support, totals, along="period", steps=(), subgroups=by)

    ends = fit.segments.unpivot(["start", "end"], index=by, value_name="period")
    line = fit.fitted.join(ends, [*by, "period"], "semi", nulls_equal=True, maintain_order="left")
    line = line.select(*by, "period", estimate="fitted")
    points = line.with_columns(start="period", end="period")
    what = heading(rate_words(settings, study))
    behind = [counts[CASES]]
    if standard:
        periods = counts.rename({"period": settings.period})
        behind.append(standard.effective_cases(cells, settings.age, periods, totals[0]))
    observed = curve(what, *(Support.of_events(cases, most_each) for cases in behind))
    observed = replace(observed, counts=[CASES])
    on_line = curve(f"{what}, fitted", _support(fit, counts, points, most_each))
    return {
        "segments": changes(fit.segments, "Annual percent change in each segment"),
        "average": changes(fit.average, "Average annual percent change"),
        "models": ResultSheet(fit.models, "The fits tried. That with the lowest BIC was chosen"),
        "fitted": ResultSheet(fit.fitted, None, observed),
        "line": ResultSheet(line, None, on_line),
    }


def _cases_within(fit: TrendFit, spans: pl.DataFrame) -> pl.Series:
    """The cases of each span's group, from its start to its end."""
    cases = []
    for row in spans.iter_rows(named=True):
        is_own = [pl.col(name).eq_missing(row[name]) for name in fit.by]
        is_within = pl.col("period").is_between(row["start"], row["end"])
        cases.append(fit.fitted.filter(is_within, *is_own)[CASES].sum())
    return pl.Series(CASES, cases, fit.fitted[CASES].dtype)


def _support(fit: TrendFit, counts: pl.DataFrame, spans: pl.DataFrame, most_each: int) -> Support:
    """The cases of the smallest segment in each span, and the persons of a period that names it."""
    events, persons = [], []
    for row in spans.iter_rows(named=True):
        is_own = [pl.col(name).eq_missing(row[name]) for name in fit.by]
        periods, cases = counts.filter(True, *is_own).select("period", CASES).to_numpy().T
        start, end = row["start"], row["end"]
        edges = fit.segments.filter(True, *is_own).select("start", "end").rows()
        inside = [(a, b) for a, b in edges if (a < end and b > start) or a <= start == end <= b]
        events.append(min(cases[(periods >= a) & (periods <= b)].sum() for a, b in inside))
        persons.append(min(cases[periods <= start][-1], cases[periods >= end][0]))
    return Support(pl.Series(events), (pl.Series(persons) / most_each).ceil())


def _groups(fit: TrendFit) -> pl.DataFrame:
    """A row for each group that has a fit."""
    return fit.models.filter(joinpoints=0)


def _rows_by_group(frame: pl.DataFrame, by: Sequence[str]) -> list[list[int]]:
    rows = frame.with_row_index("lex_row").group_by(*by, pl.lit(0), maintain_order=True)
    return rows.agg("lex_row")["lex_row"].to_list()


def _told(fit: TrendFit) -> list[tuple[str, int]]:
    """The sheet and row of each finding: each group's latest segment first, and then the rest."""
    segments, averages = (_rows_by_group(x, fit.by) for x in (fit.segments, fit.average))
    latest, rest = [], []
    for own, average in zip(segments, averages, strict=True):
        latest.append(("segments", own[-1]))
        rest += [("segments", row) for row in reversed(own[:-1])]
        # Within the last segment, an average is that segment's change.
        begins = fit.segments["start"][own[-1]]
        rest += [("average", row) for row in average if fit.average["start"][row] < begins]
    return latest + rest * (len(latest + rest) <= 2 * MOST_FINDINGS)


def _changes(fit: TrendFit, names: Sequence[str], rate: str) -> list[str]:
    """When each group's trend changed."""
    sentences = []
    tried = _rows_by_group(fit.models, fit.by)
    for name, rows, models in zip(names, _rows_by_group(fit.segments, fit.by), tried, strict=True):
        if years := [label(year) for year in fit.segments["start"].gather(rows[1:])]:
            sentences.append(f"The trend in the {rate}{name} changed in {joined(years)}.")
        elif len(models) > 1:
            sentences.append(f"No change of trend was found in the {rate}{name}.")
    return sentences if len(names) <= MOST_FINDINGS else []


def _cautions(fit: TrendFit) -> list[Caution]:
    cautions = []
    if (fit.fitted[CASES] < _FEW_CASES).any():
        text = (
            "Some periods have too few cases{} for a line through log rates, which then shows less "
            "change than there is. Use wider periods, or a `poisson` model."
        )
        cautions.append(Caution(text.format(f" (under {_FEW_CASES})"), text.format(""), True))
    error = (pl.col("upper") - pl.col("lower")) / (2 * normal_quantile(fit.level))
    step = pl.col("estimate").diff().abs() / (error**2 + error.shift() ** 2).sqrt()
    is_slight = step < _CLEAR_CHANGE
    if fit.segments.select(is_slight.over(fit.by) if fit.by else is_slight).to_series().any():
        text = (
            "A change of trend is small beside the scatter of the rates, so its year is uncertain "
            "and it may be chance. The segments' limits take it as known, and may be too narrow."
        )
        cautions.append(Caution(text, text, is_main=True))
    return cautions


def _methods(settings: Settings) -> str:
    most = settings.max_joinpoints
    line = f"continuous line with up to {counted(most, 'joinpoint')}" if most else "straight line"
    chosen = (
        " Joinpoints lie at periods, with at least two periods between them and beyond the outer "
        "ones. The best set of each size that the periods allow was found, and the size was chosen "
        "by the weighted Bayesian information criterion. A segment's annual percent change has "
        "Student's t limits, from lines fitted to the segments separately, without the joinpoints. "
        "An average weights the segments by their lengths, and has normal limits if it spans "
        "several. All limits take the joinpoints as known."
    )
    return (
        f"{rate_methods(settings)} A {line} was fitted to the log rates, each weighted by the "
        f"inverse of its variance.{chosen if most else ' The annual percent change has t limits.'} "
        "A period is named by its start."
    )


def figures(
    settings: Settings,
    sheets: Mapping[str, pl.DataFrame],
    study: Study | None,
    scales: Scales | None = None,
) -> dict[str, ResultFigure]:
    """Each group's rates and line, in a panel. Only `reduce` knows the `scales` of a source."""
    by, found = settings.by, {}
    sheets = {name: sheets[name] for name in ("fitted", "line", "segments") if name in sheets}
    # A release may have left each sheet other levels.
    sheets = {name: x.cast({pl.selectors.enum(): pl.String}) for name, x in sheets.items()}
    drawn = [sheets[name].select(*by, "estimate") for name in ("line", "fitted") if name in sheets]
    if not drawn:
        return {}
    rates = pl.concat(drawn)
    groups = rates.with_columns(estimate=0).unique(maintain_order=True)
    # On one scale, slopes can be compared. It would flatten rates of very different sizes.
    is_alike = rates.select(pl.max("estimate") < 10 * pl.min("estimate")).item()
    scales = table_scales(settings, study) if scales is None else scales
    study = study_read(settings, study)
    what = heading(rate_words(settings, study))
    # A release rounds to whole percents if there are few cases, and a tenth would then mislead.
    decimals = int("segments" in sheets and (sheets["segments"]["estimate"] % 1 != 0).any())
    for index, some in enumerate(groups.head(_MOST_DRAWN).iter_slices(_PANELS_PER_FIGURE)):
        down, across = panel_grid(some.height)
        figure = new_figure(height=3.6 if across == 1 else 3.3 * down)
        names = legend_names(some, by, scales, study)
        for place, (row, name) in enumerate(zip(some.iter_rows(named=True), names, strict=True)):
            is_own = [pl.col(column).eq_missing(row[column]) for column in by]
            own = {sheet: rows.filter(True, *is_own) for sheet, rows in sheets.items()}
            first = figure.axes[0] if place and is_alike else None
            axes = ready(figure.add_subplot(down, across, place + 1, sharey=first))
            draw_trend(axes, own, (), decimals)
            axes.set_ylabel("" if place % across else wrapped(what, PANEL_WIDTH + 8 * (across < 2)))
            panel_title(axes, name)
            if across > 1:
                legend_beneath(axes)
        caption = f"{what}{by_words(by, study=study)}: observed (points) and fitted (line)"
        caption += ", on a log scale."
        if groups.height > _MOST_DRAWN:
            caption += f" Only the first {_MOST_DRAWN} groups are drawn."
        found[f"trend_{index + 1}" if index else "trend"] = ResultFigure(figure, caption)
    return found
