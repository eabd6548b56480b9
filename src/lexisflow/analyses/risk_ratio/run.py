"""`type: risk_ratio`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import polars as pl

from lexisflow.analyses.result import AnalysisResult, Caution, ResultFigure
from lexisflow.analyses.risk_ratio.figure import curve_figure
from lexisflow.analyses.risk_ratio.horizons import difference_findings, horizon_sheets
from lexisflow.analyses.risk_ratio.measures import RiskMeasure, RiskRatio, WeightedRiskRatio
from lexisflow.analyses.risk_ratio.records import (
    COMPETING,
    ONCE,
    PERSONS,
    WeightedPieces,
    competing_events,
    follow_to_horizon,
    horizons_of,
)
from lexisflow.analyses.risk_ratio.settings import CENSORED, ONE_SUBJECT, Settings
from lexisflow.analyses.shared.exposure import AT_RISK, CASES, NON_CASES, SIZE, Compared
from lexisflow.analyses.shared.groups import labelled
from lexisflow.analyses.shared.inputs import Inputs, require_counts
from lexisflow.analyses.shared.persons.first_events import LATE, SECONDS_PER_YEAR
from lexisflow.analyses.shared.persons.follow_up import COUNT, TIME, Usage, add_up
from lexisflow.analyses.shared.persons.noon import CASE, OUTSIDE
from lexisflow.analyses.shared.persons.weighted import (
    CELL,
    DISTINCT,
    cell_numbers,
    has_risk_sets,
    member_noun,
    weighting_methods,
)
from lexisflow.analyses.shared.ratios.ratio_result import ratio_figures, ratio_result
from lexisflow.analyses.shared.scope import Scope, source_outcome
from lexisflow.analyses.shared.words import counted, joined, left_out
from lexisflow.core.errors import LexisflowError
from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.ratios.counts import check_counts
from lexisflow.study import Study

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp


def part(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """The persons' follow-up to the last horizon."""
    return follow_to_horizon(settings, follow_up)


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    if settings.source is None:
        return _of_cohort(settings, inputs)
    rows = inputs.source(settings.source, settings.sources_read()[settings.source])
    totals = [] if settings.total == ONE_SUBJECT else [settings.total]
    require_counts(rows, settings.source, [settings.cases, *totals])
    counts = {CASES: pl.col(settings.cases), SIZE: pl.col(totals[0]) if totals else pl.lit(1.0)}
    rows = labelled(rows.select(*settings.variables, **counts), settings.variables)
    if (rows[CASES] > rows[SIZE]).any():
        raise LexisflowError(f"'{settings.cases}' exceeds '{settings.total}'. Check the columns.")
    check_counts(rows[CASES].to_numpy(), rows[SIZE].to_numpy(), "total")
    inputs.note_counts(pl.concat([rows[CASES], rows[SIZE] - rows[CASES]]))
    groups = Compared.of_rows(rows, settings, RiskRatio.unit, study=inputs.labelled)
    return ratio_result(RiskRatio(settings), rows, groups, _scope(settings, inputs.labelled))


def _scope(settings: Settings, study: Study | None) -> Scope:
    if settings.source is not None:
        return Scope(source_outcome(settings.source, settings.cases, study))
    assert settings.outcome is not None and settings.horizon is not None
    whole = Scope.of_follow_up([settings.outcome], study)
    treated = " while on treatment" * bool(study and study.design and study.design.is_on_treatment)
    limits = f" within {settings.horizon[-1]} of entry{treated}"
    return replace(whole, limits=limits, is_cohort=False)


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    """The risk curves, if there are any, and the forest plot."""
    breaks = settings.split.get(settings.exposure, ())
    what = RiskRatio.what + _scope(settings, study).outcome
    forest = ratio_figures(settings, sheets, study, what, breaks)
    return curve_figure(settings, sheets, study) | forest


def _of_cohort(settings: Settings, inputs: Inputs) -> AnalysisResult:
    assert inputs.study is not None
    assert settings.horizon is not None
    horizon, competing = horizons_of(settings)[-1], competing_events(settings, inputs.study)
    keys = [*settings.variables, OUTSIDE, LATE, TIME, CASE, COMPETING, ONCE]
    counts = add_up(inputs.parts.each(PERSONS)).rename({COUNT: SIZE})
    names, scope = inputs.study.names, _scope(settings, inputs.study)
    outcome, noun = names.event(str(settings.outcome)), member_noun(inputs.study)
    cautions = Usage.cautions(inputs.parts, f"who had {outcome} before entry", noun)
    for flag, when in ((LATE, "during a washout"), (OUTSIDE, "outside the breaks of `split`")):
        which = f"who entered {when}"
        cautions += left_out(which, {noun: counts.filter(flag)[SIZE].sum()}, which)
        counts = counts.filter(~pl.col(flag))
    is_censored = (pl.col(TIME) < horizon) & ~pl.col(CASE) & ~pl.col(COMPETING)
    persons = pl.col(SIZE) * pl.col(ONCE)
    rows = counts.with_columns(
        (pl.col(SIZE) * pl.col(CASE)).alias(CASES),
        (persons * ~(pl.col(CASE) | is_censored)).alias(NON_CASES),
        (persons * (pl.col(TIME) >= horizon)).alias(AT_RISK),
    )
    if has_risk_sets(inputs.study):
        rows = rows.with_columns((persons * pl.col(CASE)).alias(DISTINCT))
    cells = counts.select(settings.variables).unique(maintain_order=True)
    rows = rows.with_columns(pl.Series(CELL, cell_numbers(rows, cells)))
    rows = labelled(rows, settings.variables).sort(keys)
    groups = Compared.of_rows(
        rows, settings, RiskRatio.unit, settings.split.get(settings.exposure, ()), inputs.study
    )
    censored = rows.filter(groups.is_among, is_censored)[SIZE].sum()
    about = (
        f"The risk is that of {outcome if scope.noun == 'death' else f'a first {outcome}'} "
        f"within {settings.horizon[-1]} of entry, "
        f"by {names.variable(settings.exposure)} at entry."
    )
    if inputs.study.calendar == "exact":
        last = math.floor(horizon / SECONDS_PER_YEAR * DAYS_PER_YEAR - 0.5 + 1e-9)
        about += f" The day of entry is day 0, and the events of days 0 to {last:,} count."
    if competing:
        about += f" The event competes with {joined(list(map(names.event, competing)))}."
    if censored:
        lost = "Follow-up ends before the horizon for {}"
        _require_censoring_allowed(settings, lost.format(counted(censored, noun)))
        text = f"{lost}. They are taken to have the risk of the others in their group."
        cautions.append(Caution(text.format(counted(censored, noun)), text.format("some persons")))
    measure: RiskMeasure = RiskRatio(settings, is_censored=bool(censored))
    if inputs.study.is_weighted:
        measure = WeightedRiskRatio(settings, WeightedPieces(inputs, cells))
    if settings.strata and CENSORED in measure.methods:
        about += " Aalen-Johansen risks are standardised to the two groups' strata together."
    result = ratio_result(measure, rows, groups, scope, about=about, cautions=cautions)
    tables = {**result.tables, **horizon_sheets(measure, rows, groups)}
    sheets = {name: sheet.frame for name, sheet in tables.items()}
    return replace(
        result,
        findings=[*result.findings, *difference_findings(settings, sheets, groups, scope)],
        methods=f"{result.methods} At each horizon, Aalen-Johansen risks have limits on the logit "
        f"scale, and their difference has plain Wald limits.{weighting_methods(inputs.study)}",
        tables=tables,
        figures={**curve_figure(settings, sheets, inputs.study), **result.figures},
    )


def _require_censoring_allowed(settings: Settings, lost: str) -> None:
    others = [method for method in settings.methods or () if method != CENSORED]
    if CENSORED not in settings.fitting_methods():
        raise LexisflowError(
            f"{lost}, which the methods for a {settings.design} design cannot allow for. Choose "
            "a shorter horizon, or use a `rate_ratio`."
        )
    if others:
        raise LexisflowError(
            f"{lost}, and {joined(others)} would count them as free of the event. Use "
            f"`methods: [{CENSORED}]`, or a shorter horizon."
        )
