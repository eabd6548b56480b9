"""`type: standardised_rates`."""

from collections.abc import Mapping

import polars as pl

from lexisflow.analyses.result import (
    AnalysisResult,
    Release,
    ResultFigure,
    ResultSheet,
    Support,
)
from lexisflow.analyses.shared.bands import Scales, for_each_band
from lexisflow.analyses.shared.group_result import (
    LIMITS,
    estimate_figures,
    group_findings,
    grouped_rows,
)
from lexisflow.analyses.shared.inputs import CASES, PERSON_YEARS, Inputs
from lexisflow.analyses.shared.scope import Scope, outcome_words
from lexisflow.analyses.shared.standardising import MergedStandard, standard_words
from lexisflow.analyses.shared.words import by_words, noted
from lexisflow.analyses.standardised_rates.settings import Settings
from lexisflow.core.errors import EstimationError
from lexisflow.core.labels import rate_unit
from lexisflow.core.notes import quietly
from lexisflow.rates.standards import standardised_rates
from lexisflow.rates.tabulated import crude_rates
from lexisflow.study import Study

_NOTES = "Some rows lie outside the standard or lack a value of `by`, or some groups have no rate."


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    rows = grouped_rows(settings, inputs).filter(pl.col(PERSON_YEARS) + pl.col(CASES) > 0)
    age, by, level = settings.age, settings.by, settings.level
    own, asked = inputs.scales().get(age), settings.split.get("age")
    standard = MergedStandard.of(settings.standard, rows[age], rows[PERSON_YEARS], own, asked)
    breaks = standard.breaks
    with quietly():
        found = standardised_rates(
            rows,
            standard.population,
            age=age,
            breaks=breaks,
            by=by,
            limits=settings.limits,
            per=settings.per,
            level=level,
        )
    if found.frame["estimate"].null_count() == found.frame.height:
        raise EstimationError(f"{found.notes[-1]} `split` sets the bands.")
    rows = rows.with_columns(for_each_band(rows[age], breaks, breaks[:-1])).drop_nulls(age)
    with quietly():
        by_age = crude_rates(rows, by=[*by, age], per=settings.per, level=level).frame
    unit, name = rate_unit(settings.per, "").strip(), standard_words(settings.standard)
    what = f"standardised rate {unit}"
    study = inputs.labelled
    scope = Scope.of_rates(
        settings, study, by, {"age": asked} if asked else None, scales=inputs.scales()
    )
    told = f"rate{scope.outcome} {unit}"
    counts = (standard.effective_cases(rows, age, found.frame, by), CASES)
    most_each = inputs.most_cases_each(settings.to)
    supports = [Support.of_events(cases, most_each) for cases in counts]
    release = Release(
        what.capitalize(),
        by,
        supports,
        [by],
        subgroups=by,
        counts=[CASES],
        person_years=[PERSON_YEARS],
    )
    return AnalysisResult(
        title=f"Age-standardised rates{scope.outcome}{by_words(by, study=study)}",
        findings=group_findings(
            told,
            found.frame,
            by,
            inputs,
            level,
            after=f"{scope.span}, standardised to {name},",
            noun=scope.noun,
        ),
        methods=f"Rates were directly standardised to {name}, with {LIMITS[settings.limits]}.",
        details=standard.details,
        tables={
            "estimates": ResultSheet(found.frame, f"Standardised and crude rates {unit}", release),
            "by_age": ResultSheet(by_age),
            "standard": ResultSheet(
                standard.weights.with_columns(pl.col("weight") / pl.col("weight").sum())
            ),
        },
        figures=figures(settings, {"estimates": found.frame}, study, inputs.scales()),
        cautions=[*noted(found.notes, _NOTES), *standard.cautions()],
    )


def figures(
    settings: Settings,
    sheets: Mapping[str, pl.DataFrame],
    study: Study | None,
    scales: Scales | None = None,
) -> dict[str, ResultFigure]:
    """The figure of the estimates. Only `reduce` knows the `scales` of population counts."""
    axis = rate_unit(settings.per, f"Standardised rate{outcome_words(settings, study)}")
    return estimate_figures(settings, sheets, study, axis, scales)
