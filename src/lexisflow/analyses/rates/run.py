"""`type: rates`."""

from lexisflow.analyses.inputs import CASES, PERSON_YEARS, Inputs
from lexisflow.analyses.rates.settings import Settings
from lexisflow.analyses.result import AnalysisResult, Release, ResultSheet, Support
from lexisflow.analyses.shared.figures import group_figures
from lexisflow.analyses.shared.group_result import LIMITS, group_findings, grouped_rows
from lexisflow.analyses.shared.words import by_words, cases_in, counted
from lexisflow.core.labels import rate_unit
from lexisflow.rates.tabulated import crude_rates


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    rows, by, level = grouped_rows(settings, inputs), settings.by, settings.level
    frame = crude_rates(rows, by=by, per=settings.per, limits=settings.limits, level=level).frame
    unit = rate_unit(settings.per, "").strip()
    cases, years = rows.select(CASES, PERSON_YEARS).to_numpy().sum(axis=0)
    empty = frame["estimate"].null_count()
    support = Support.of_events(CASES, inputs.most_cases_each(settings.to))
    release = Release(f"Rate {unit}", by, [support], [by], is_total=True)
    return AnalysisResult(
        title=f"Rates{by_words(by)}",
        findings=[
            cases_in(cases, years),
            *group_findings(f"rate {unit}", frame, by, inputs.scales(), level),
        ],
        methods=f"Rates are cases {unit}, with {LIMITS[settings.limits]}.",
        tables={"estimates": ResultSheet(frame, f"Rates {unit}", release)},
        figures=group_figures("estimates", frame, by, inputs.scales(), f"Rate {unit}"),
        cautions=[f"There is no person-time in {counted(empty, 'group')}."] * bool(empty),
    )
