"""`type: sir`."""

import math
from collections.abc import Mapping
from functools import partial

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
from lexisflow.analyses.shared.bands import Scales, for_each_band
from lexisflow.analyses.shared.group_result import (
    LIMITS,
    estimate_figures,
    group_findings,
    grouped_rows,
)
from lexisflow.analyses.shared.groups import as_numbers
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.reference_rates import left_edges, reference_rates
from lexisflow.analyses.shared.scope import Scope, outcome_words
from lexisflow.analyses.shared.words import (
    by_words,
    case_noun,
    cases_of,
    names_of,
    noted,
    p_words,
)
from lexisflow.analyses.sir.settings import Settings
from lexisflow.core.errors import LexisflowError
from lexisflow.core.instants import reached
from lexisflow.core.notes import quietly
from lexisflow.core.results import ResultTable
from lexisflow.core.time import TOLERANCE
from lexisflow.rates.age_classes import AgeClasses, labelled_ages
from lexisflow.rates.group_tests import sir_tests
from lexisflow.rates.tabulated import sir
from lexisflow.study import Study

_TESTS = (
    " Homogeneity between the groups, and a trend in the log ratio over each variable that is a "
    "number or a band's left edge, were tested by the likelihood ratio of Poisson models."
)


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    rows, reference = grouped_rows(settings, inputs), reference_rates(settings, inputs)
    scales, by, level = inputs.scales(), settings.by, settings.level
    keys: list[str] = []
    cautions: list[Caution] = []
    for name in settings.match:
        matched, theirs = as_numbers(rows[name]), reference[name]
        if name in scales:
            theirs, end = left_edges(settings, name, theirs)
            matched = _reference_bands(settings, rows[name], scales[name], theirs, end, cautions)
        else:
            matched, theirs = _by_value(matched, theirs)
        # The data's own column stays as it is, since it may be in `by` too.
        keys.append(f"reference {name}")
        rows = rows.with_columns(matched.alias(keys[-1]))
        reference = reference.with_columns(as_numbers(theirs).alias(keys[-1]))

    def ratios(groups: list[str]) -> ResultTable:
        with quietly():
            return sir(
                rows,
                reference,
                on=keys,
                rate="lex_rate",
                by=groups,
                unmatched="drop" if settings.unmatched == "drop" else "error",
                limits=settings.limits,
                level=level,
            )

    found, overall = ratios(by), ratios([]).frame
    study = inputs.labelled
    outcome = outcome_words(settings, study)
    counts, noun = cases_of(outcome), case_noun(outcome)
    what = f"ratio of observed to expected {counts}" + " (SMR)" * (noun == "death")
    source, matched_on = settings.reference_rates.source, by_words(settings.match, "{}", study)

    def told_of(frame: pl.DataFrame, groups: list[str], sheet: str) -> list[Finding]:
        span = Scope.of_rates(settings, study, groups, scales=scales).span
        after = f"{span}, standardised for {matched_on}," if matched_on else span
        return group_findings(what, frame, groups, inputs, level, sheet, after, noun=noun)

    # Where unmatched cells are dropped, the cases are no total of the table.
    is_total = settings.unmatched != "drop"
    cases = Support.of_events("cases", inputs.most_cases_each(settings.to))
    declared = partial(
        Release,
        is_total=is_total,
        counts=["cases"],
        person_years=["person_years"],
        is_over_expected=True,
    )
    title = f"Observed and expected {counts}"
    release = declared(title, by, [cases], [by], subgroups=by)
    tables = {"estimates": ResultSheet(found.frame, title, release)}
    findings = told_of(found.frame, by, "estimates")
    told: list[str] = []
    if by:
        whole = declared(f"{title}, in all groups", [], [cases], [[]])
        tables["overall"] = ResultSheet(overall, None, whole)
        findings = [*told_of(overall, [], "overall"), *findings]
        # A study's levels of text have no order, unless they are classes of age.
        groups = found.frame.cast({pl.selectors.enum(): pl.String})
        if "age" in by and (classes := labelled_ages(groups["age"])):
            groups = groups.with_columns(age=classes.lowest)
        with quietly():
            tests = sir_tests(groups, by=by)
        tables["tests"] = ResultSheet(tests.frame, "Tests of homogeneity and trend")
        told = _test_findings(tests.frame, by, what, study)
        cautions += noted(tests.notes, "The tests leave out groups that expect no cases.")
    beyond = {
        "drop": " Follow-up without a reference rate was left out.",
        "nearest": " Beyond the reference's bands, the nearest was used.",
    }
    notes = (
        "Some rows have no reference rate or no value of `by`, or the reference's bands may not be "
        "those of the data."
    )
    return AnalysisResult(
        title=title + by_words(by, study=study),
        findings=[*findings, *told],
        methods=f"Expected {noun}s are person-years times the rates of "
        f"{study.names.source(source)} for the same {matched_on}, which are taken "
        f"as known.{beyond.get(settings.unmatched, '')} The ratios have "
        f"{LIMITS[settings.limits]}.{_TESTS if by else ''}",
        tables=tables,
        figures=figures(settings, {"estimates": found.frame}, study, scales),
        cautions=[*cautions, *noted(found.notes, notes)],
    )


def _test_findings(
    tests: pl.DataFrame, by: list[str], ratio: str, study: Study | None
) -> list[str]:
    sentences = []
    for test, variable, p in tests.drop_nulls().select("test", "variable", "p_value").rows():
        what = f"a difference{by_words(by, study=study)} in the {ratio}"
        if test == "trend":
            others = by_words([x for x in by if x != variable], ", allowing for {},", study)
            what = f"a trend with {names_of(study).variable(variable)} in the {ratio}{others}"
        sentences.append(f"The test for {what} gives {p_words(p)}.")
    return sentences


def figures(
    settings: Settings,
    sheets: Mapping[str, pl.DataFrame],
    study: Study | None,
    scales: Scales | None = None,
) -> dict[str, ResultFigure]:
    """The figure of the estimates. Only `reduce` knows the `scales` of population counts."""
    axis = f"Observed / expected {cases_of(outcome_words(settings, study))}"
    return estimate_figures(settings, sheets, study, axis, scales, reference=1)


def _by_value(own: pl.Series, theirs: pl.Series) -> tuple[pl.Series, pl.Series]:
    """A source's column and the reference's: as the reference's lowest ages, if labels differ."""
    first, second = (AgeClasses.if_ages(x.cast(pl.String)) for x in (own, theirs))
    is_alike = own.cast(pl.String).drop_nulls().is_in(theirs.cast(pl.String).to_list()).all()
    if is_alike or not (first and second and first.end.count() + second.end.count()):
        return own, theirs
    classes = pl.DataFrame({"lowest": second.lowest, "end": second.end}).drop_nulls("lowest")
    matched = first.lowest
    for edge, end in classes.unique().sort("lowest", "end").rows():
        for inside in (edge, end or math.inf):
            if first.straddles(inside):
                raise _changes_inside(own.name, inside)
        is_within = first.lowest.is_between(edge, end or edge, "left").fill_null(False)
        matched = matched.set(is_within, edge)
    return matched, second.lowest


def _changes_inside(name: str, edge: float) -> LexisflowError:
    return LexisflowError(
        f"The reference rates change at {name} {edge:g}, inside a band of the data. Split the "
        "data at all the reference's breaks."
    )


def _reference_bands(
    settings: Settings,
    values: pl.Series,
    breaks: list[float],
    edges: pl.Series,
    labelled_end: float | None,
    cautions: list[Caution],
) -> pl.Series:
    """The left edge of the reference's band that holds each row's band, or else the row's own."""
    name, known = values.name, np.unique(edges.drop_nulls())
    if not len(known):
        raise LexisflowError(f"The reference has no values of {name}.")
    left, right = np.array(breaks[:-1]), np.array(breaks[1:])
    is_used = np.isin(left, values.drop_nulls())
    first = reached(known, left) - 1
    last = np.searchsorted(known, right - TOLERANCE, side="right") - 1
    if (straddles := is_used & (np.maximum(first, 0) < last)).any():
        raise _changes_inside(name, known[last[straddles][0]])
    # Without a label, the last band is taken to be as wide as the one before, and for age, open.
    end = 2 * known[-1] - known[-2] if len(known) > 1 else right[first == 0].min(initial=math.inf)
    is_below, is_above = first < 0, right > (labelled_end or end) + TOLERANCE
    extended = is_above & (name == "age" and labelled_end is None)
    if settings.unmatched == "nearest":
        extended = is_below | is_above
    if (is_used & extended).any():
        text = (
            f"The reference's bands of {name} start at {known[0]:g} to {known[-1]:g}. The nearest "
            "was used for follow-up beyond them."
        )
        released = f"For follow-up beyond the reference's bands of {name}, the nearest was used."
        cautions.append(Caution(text, released))
    outside = np.where(np.isin(left, known), right, left)
    matched = np.where((is_below | is_above) & ~extended, outside, known[first.clip(0)])
    return for_each_band(values, breaks, matched)
