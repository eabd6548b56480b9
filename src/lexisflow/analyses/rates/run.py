"""`type: rates`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.analyses.rates.settings import Settings
from lexisflow.analyses.result import (
    AnalysisResult,
    Release,
    ResultFigure,
    ResultSheet,
    Support,
)
from lexisflow.analyses.shared.bands import Scales
from lexisflow.analyses.shared.group_result import (
    LIMITS,
    estimate_figures,
    group_findings,
    grouped_rows,
)
from lexisflow.analyses.shared.inputs import CASES, PERSON_YEARS, Inputs
from lexisflow.analyses.shared.persons.weighted import supports, weighting_methods
from lexisflow.analyses.shared.persons.weighted_table import WeightedTable, table_part
from lexisflow.analyses.shared.scope import Scope, outcome_words
from lexisflow.analyses.shared.words import by_words, cases_in, counted, noted
from lexisflow.core.frames import beside
from lexisflow.core.labels import rate_unit
from lexisflow.core.notes import quietly
from lexisflow.rates.tabulated import crude_rates
from lexisflow.rates.weighted import WeightedRates
from lexisflow.study import Study

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp


def part(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """Under a design's `weights` or `match`, each person's weighted share of the table."""
    return table_part(settings, follow_up, settings.by)


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    rows, by, level = grouped_rows(settings, inputs), settings.by, settings.level
    with quietly():
        found = crude_rates(rows, by=by, per=settings.per, limits=settings.limits, level=level)
    frame = found.frame
    unit = rate_unit(settings.per, "").strip()
    cases, years = rows.select(CASES, PERSON_YEARS).to_numpy().sum(axis=0)
    empty = frame["estimate"].null_count()
    support = Support.of_events(CASES, inputs.most_cases_each(settings.to))
    release = Release(f"Rate {unit}", by, [support], [by], is_total=True, subgroups=by)
    release = replace(release, counts=[CASES], person_years=[PERSON_YEARS])
    what, methods = f"rate {unit}", f"Rates are cases {unit}, with {LIMITS[settings.limits]}."
    if settings.table and inputs.study and inputs.study.is_weighted:
        frame, release = _weighted(settings, inputs, frame, release)
        what = f"weighted {what}"
        release = replace(release, what=what.capitalize(), is_total=False)
        methods = f"Rates are cases {unit}, with {LIMITS['log']}.{weighting_methods(inputs.study)}"
    scope = Scope.of_rates(settings, study := inputs.labelled, by, scales=inputs.scales())
    told = f"{'crude ' * (not scope.balanced)}rate{scope.outcome} {unit}"
    after = scope.span + scope.adjusted() * bool(scope.balanced)
    in_all = f"In all, the rates{scope.outcome} are based on {cases_in(cases, years, scope.noun)}."
    return AnalysisResult(
        title=f"Rates{scope.outcome}{by_words(by, study=study)}",
        findings=[
            *group_findings(told, frame, by, inputs, level, after=after, noun=scope.noun),
            *[in_all] * bool(by),
        ],
        methods=methods,
        tables={"estimates": ResultSheet(frame, f"Rates {unit}", release)},
        figures=figures(settings, {"estimates": frame}, study, inputs.scales()),
        cautions=noted(
            [f"There is no person-time in {counted(empty, 'group')}."] * bool(empty),
            "There is no person-time in some groups.",
        )
        + noted(found.notes, "Rows without a value of `by` form a group of their own."),
    )


def _weighted(
    settings: Settings, inputs: Inputs, crude: pl.DataFrame, release: Release
) -> tuple[pl.DataFrame, Release]:
    """The `crude` rates' groups and counts with weighted rates, and what those rest on."""
    table = WeightedTable(inputs, crude.select(settings.by), crude.height)
    columns = WeightedRates.of(table.blocks, crude.height).columns(settings.per, settings.level)
    frame = beside(crude.select(*settings.by, CASES, PERSON_YEARS), **columns)
    rests_on = supports(CASES, pl.Series(table.distinct), table.most_each)
    in_effect = table.cases.in_effect(np.arange(crude.height), crude.height).ravel()
    return frame, replace(release, rests_on=rests_on, in_effect=pl.Series(in_effect))


def figures(
    settings: Settings,
    sheets: Mapping[str, pl.DataFrame],
    study: Study | None,
    scales: Scales | None = None,
) -> dict[str, ResultFigure]:
    """The figure of the estimates. Only `reduce` knows the `scales` of population counts."""
    is_weighted = settings.table and study and study.is_weighted
    what = f"{'Weighted rate' if is_weighted else 'Rate'}{outcome_words(settings, study)}"
    return estimate_figures(settings, sheets, study, rate_unit(settings.per, what), scales)
