"""`type: rates`."""

from lexisflow.core.labels import rate_unit
from lexisflow.pipeline.analyses._figures import group_figures
from lexisflow.pipeline.analyses._group_outcome import LIMITS, group_findings, grouped_rows
from lexisflow.pipeline.analyses._inputs import CASES, PERSON_YEARS, Inputs
from lexisflow.pipeline.analyses._outcome import Outcome, Release, Sheet, Support
from lexisflow.pipeline.analyses._words import by_words, cases_in, counted
from lexisflow.rates.tabulated import crude_rates
from lexisflow.study.analyses.rates import Settings


def run(settings: Settings, inputs: Inputs) -> Outcome:
    rows, by, level = grouped_rows(settings, inputs), settings.by, settings.level
    frame = crude_rates(rows, by=by, per=settings.per, limits=settings.limits, level=level).frame
    unit = rate_unit(settings.per, "").strip()
    cases, years = rows.select(CASES, PERSON_YEARS).to_numpy().sum(axis=0)
    empty = frame["estimate"].null_count()
    support = Support.of_events(CASES, inputs.most_cases_each(settings.to))
    release = Release(f"Rate {unit}", by, [support], [by], is_total=True)
    return Outcome(
        title=f"Rates{by_words(by)}",
        findings=[
            cases_in(cases, years),
            *group_findings(f"rate {unit}", frame, by, inputs.scales(), level),
        ],
        methods=f"Rates are cases {unit}, with {LIMITS[settings.limits]}.",
        tables={"estimates": Sheet(frame, f"Rates {unit}", release)},
        figures=group_figures("estimates", frame, by, inputs.scales(), f"Rate {unit}"),
        cautions=[f"There is no person-time in {counted(empty, 'group')}."] * bool(empty),
    )
