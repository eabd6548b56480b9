"""`type: rates`."""

from lexisflow.pipeline.analyses._estimates_by_group import (
    LIMITS,
    group_figures,
    group_findings,
    grouped_rows,
)
from lexisflow.pipeline.analyses._inputs import CASES, PERSON_YEARS, Inputs
from lexisflow.pipeline.analyses._outcome import Outcome, Release, Sheet
from lexisflow.rates.tabulated import crude_rates
from lexisflow.study.analyses.rates import Settings


def run(settings: Settings, inputs: Inputs) -> Outcome:
    rows, by, level = grouped_rows(settings, inputs), settings.by, settings.level
    frame = crude_rates(rows, by=by, per=settings.per, limits=settings.limits, level=level).frame
    unit = f"per {settings.per:,.10g} person-years"
    cases, years = rows.select(CASES, PERSON_YEARS).to_numpy().sum(axis=0)
    total = f"There are {cases:,.10g} cases in {years:,.0f} person-years."
    if empty := frame["estimate"].null_count():
        inputs.cautions.append(f"{empty:,} groups have no person-time, and so no rate.")
    release = Release(f"Rate {unit}", by, [CASES], [by], is_total=True)
    return Outcome(
        title=f"Rates by {', '.join(by)}" if by else "Rate",
        findings=[total, *group_findings(f"the rate {unit}", frame, by, inputs.scales(), level)],
        methods=f"Rates are cases {unit}, with {LIMITS[settings.limits]}.",
        tables={"rates": Sheet(frame, f"Rates {unit}", release)},
        figures=group_figures("rates", frame, by, inputs.scales(), f"Rate {unit}"),
        cautions=inputs.cautions,
    )
