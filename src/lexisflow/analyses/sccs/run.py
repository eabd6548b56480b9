"""`type: sccs`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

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
from lexisflow.analyses.sccs.settings import Settings
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.scope import Scope
from lexisflow.analyses.shared.words import (
    MOST_FINDINGS,
    cases_against,
    counted,
    joined,
    left_out,
    limits_words,
    names_of,
    row_finding,
)
from lexisflow.comparisons.sccs_checks import doubts
from lexisflow.comparisons.sccs_fitting import SccsFit, fit_series
from lexisflow.comparisons.sccs_series import Factors, case_series, holding
from lexisflow.comparisons.sccs_windows import BASELINE, window_names
from lexisflow.followup.intervals.cutting import Events
from lexisflow.followup.intervals.walking import Spans
from lexisflow.study import Study
from lexisflow.study.phrases import record

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

_COHORT = "cohort"
_MOST_CODES = 3
_MOST_ROWS = 500_000
#: First occurrences alone behave as a Poisson process only if fewer than this share have one.
_RARE = 0.1
_SCALE_WORDS = {"age": "age", "period": "calendar time"}


def part(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """The cases' time by window and band. Persons with the same times are added up."""
    factors, persons = Factors(settings.windows, settings.split), follow_up.persons.height
    timed, exposed = follow_up.timeline.intermediate[settings.outcome], settings.exposed
    dates, episodes = follow_up.dates_of(exposed), follow_up.episodes
    events = Events.sorted(timed.person, timed.time, timed.person, persons)
    events = events.where(holding(episodes.spans, events) >= 0)
    is_case = np.diff(events.bounds) > 0
    dates = dates.where(is_case[dates.person])
    records = Events.sorted(dates.person, dates.date, dates.person, persons)
    # Only the cases are split into rows, with their numbers for ids.
    cases = replace(
        follow_up,
        persons=pl.DataFrame({"id": np.arange(persons)}),
        episodes=episodes.where(is_case[episodes.spans.person]),
    )
    found = []
    for lexis in cases.lexis_parts(split=settings.split, most_rows=_MOST_ROWS):
        rows = lexis.frame
        spans = Spans(*(rows[name].to_numpy() for name in ("lex_id", "lex_start", "lex_dur")))
        scales = [rows[name].to_numpy() for name in settings.split]
        found.append(
            case_series(factors, spans, scales, events, records, follow_up.timeline.ends_at)
        )
    cohort = pl.DataFrame({"followed": follow_up.followed(), "cases": len(events.time)})
    return {_COHORT: cohort} | {name: pl.concat(x[name] for x in found) for name in found[0]}


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    assert inputs.study is not None
    fit = fit_series(Factors(settings.windows, settings.split), inputs.parts.each, settings.level)
    estimates, support = fit.windows, fit.support
    size = estimates.select(persons=fit.persons, cases=pl.sum("cases"))
    size = size.with_columns(person_years=math.fsum(estimates["person_years"]))
    rests_on = [
        Support(support[f"{side}_cases"], support[f"{side}_persons"])
        for side in ("compared", "baseline")
    ]
    release = Release(
        "Relative incidence", ["window"], rests_on, counts=["cases"], person_years=["person_years"]
    )
    tables = {
        "estimates": ResultSheet(estimates, "Relative incidence by window's first day", release),
        "fit": ResultSheet(size, "The size of the case series"),
        "checks": ResultSheet(fit.checks),
    }
    if settings.split:
        tables["bands"] = ResultSheet(fit.bands)
    persons, cases, years = size.row(0)
    outcome = inputs.study.names.event(settings.outcome)
    return AnalysisResult(
        title=f"Self-controlled case series of {outcome}",
        findings=[
            *_findings(settings, estimates, inputs.study),
            f"The series has {counted(cases, 'case')} of {outcome} in "
            f"{counted(persons, 'person')}, who were observed for {counted(years, 'person-year')}.",
        ],
        methods=_methods(settings, inputs.study),
        tables=tables,
        figures=figures(settings, {"estimates": estimates}, inputs.study),
        cautions=_cautions(settings, inputs, fit),
    )


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    """A forest plot of the relative incidence in each window."""
    from lexisflow.analyses.shared.figures import forest

    names = {key: words.capitalize() for key, words in window_names(settings.windows).items()}
    rows = sheets["estimates"].filter(pl.col("window") != BASELINE).drop_nulls("ratio")
    rows = rows.with_columns(label=pl.col("window").replace(names))
    is_before = pl.col("window").is_in([*names][: sum(end <= 0 for end in settings.windows[1:])])
    sections = {
        "Before exposure": rows.filter(is_before),
        "After exposure": rows.filter(~is_before),
    }
    if not (sections := {heading: x for heading, x in sections.items() if x.height}):
        return {}
    outcome = names_of(study).event(settings.outcome)
    caption = (
        f"The relative incidence of {outcome} by days since exposure, with "
        f"{limits_words(settings.level)}, against the same persons' baseline time."
    )
    return {
        "windows": forest(sections, f"Relative incidence of {outcome}", caption, settings.level)
    }


def _exposure(settings: Settings, study: Study) -> str:
    """A record of exposure. Its codes are given if they are few, and else left to the methods."""
    exposed = settings.exposed
    if not exposed.source:
        return f"a {record(study.names.lookup(exposed))}"
    names = dict.fromkeys(study.names.given(x.name) or x.name for x in exposed.picks)
    sources, (pick, *others) = joined(list(names), "or"), exposed.picks
    is_by_code = not (others or exposed.where or pick.where)
    if is_by_code and isinstance(pick.codes, list) and 0 < len(pick.codes) <= _MOST_CODES:
        return f"a record of {joined(pick.codes, 'or')} in {sources}"
    chosen = "chosen " * any(exposed.where or x.codes or x.where for x in exposed.picks)
    return f"a {chosen}record in {sources}"


def _findings(settings: Settings, estimates: pl.DataFrame, study: Study) -> list[Finding]:
    """The longer windows after exposure come first, since a release needs the first finding."""
    names, edges = [*window_names(settings.windows).values()], settings.windows
    scales = joined([_SCALE_WORDS[scale] for scale in settings.split])
    adjusted = f" and adjusted for {scales}" if scales else ""
    rows = sorted(range(1, len(edges)), key=lambda row: (edges[row] <= 0, edges[row] <= 1, row))
    scope = Scope.of_follow_up([settings.outcome], study, None, (), settings.split)
    baseline = estimates.filter(window=BASELINE)["cases"].item()
    found = [
        row_finding(
            f"The relative incidence{scope.outcome} on {names[row - 1]} from "
            f"{_exposure(settings, study)}{scope.span}, against the same persons' baseline "
            f"time{adjusted},",
            estimates["ratio", "lower", "upper"].row(row),
            settings.level,
            "estimates",
            row,
            cases_against(estimates["cases"][row], baseline, scope.noun),
            noun=scope.noun,
        )
        for row in rows[:MOST_FINDINGS]
    ]
    return [replace(x, reference_row=estimates["window"].index_of(BASELINE)) for x in found]


def _cautions(settings: Settings, inputs: Inputs, fit: SccsFit) -> list[Caution]:
    assert inputs.study is not None
    followed, cases = inputs.parts.concat(_COHORT).sum().row(0)
    cautions = [Caution(*doubt) for doubt in doubts(settings.windows, fit.windows, fit.checks)]
    if not any(len(breaks) > 2 for breaks in settings.split.values()):
        text = (
            "Nothing adjusts for age or season. If both the outcome and exposure vary with them, "
            "the relative incidences are biased. Give bands of `age` or `period` under `split`."
        )
        cautions.append(Caution(text, text, is_main=True))
    if not inputs.study.events[settings.outcome].recurrent and cases > _RARE * followed:
        text = (
            f"Only each person's first {inputs.study.names.event(settings.outcome)} counts, which "
            "suits a rare outcome, but "
            "more than a tenth of the cohort had one. Unless the cohort holds only cases, that may "
            "favour early windows. If it can recur, make the event `recurrent`."
        )
        cautions.append(Caution(text, text))
    outside = "outside the breaks of `split`"
    return cautions + left_out(outside, {"case": cases - int(fit.windows["cases"].sum())}, outside)


def _methods(settings: Settings, study: Study) -> str:
    outcome, event = study.names.event(settings.outcome), study.events[settings.outcome]
    *starts, end = (f"{day:g}".replace("-", "\N{MINUS SIGN}") for day in settings.windows)
    ended = "had no end" if math.isinf(settings.windows[-1]) else f"ended as day {end} began"
    windows = f"The risk window began on day {starts[0]}, and {ended}."
    if starts[1:]:
        windows = f"Risk windows began on days {joined(starts)}, and the last {ended}."
    scales = joined([_SCALE_WORDS[scale] for scale in settings.split])
    bands = f", with a factor for bands of {scales}. Time outside those bands was left out"
    washouts = ", washouts included" * bool(event.washout)
    return (
        f"In a self-controlled case series, persons with {outcome} during follow-up were observed "
        f"through all their follow-up, before and after it{washouts}. "
        f"{'Every' if event.recurrent else 'Only the first'} {outcome} counted. Days were counted "
        f"from each {record(study.names.lookup(settings.exposed))}, also one outside follow-up, "
        f"whose own day was day zero. {windows} Where windows overlapped, the latest record "
        "whose first window had begun decided. "
        "All other time was the baseline. Relative incidences, with Wald limits, come "
        f"from conditional Poisson regression{bands * bool(scales)}. The method assumes that the "
        "outcome changes neither later exposure nor the length of follow-up, and that its "
        "occurrences are independent or rare."
    )
