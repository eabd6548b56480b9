"""`type: case_control`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import polars as pl

from lexisflow import casecontrol
from lexisflow.analyses.case_control.sample import SET, NestedSample, count_risk_sets, draw_sample
from lexisflow.analyses.case_control.settings import Settings
from lexisflow.analyses.result import (
    AnalysisResult,
    Caution,
    Release,
    ResultFigure,
    ResultSheet,
    Support,
)
from lexisflow.analyses.shared.exposure import comparison_name
from lexisflow.analyses.shared.figures import forest
from lexisflow.analyses.shared.groups import keyed
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.persons.follow_up import COUNT
from lexisflow.analyses.shared.persons.noon import CASE, noon_sentence
from lexisflow.analyses.shared.scope import Scope
from lexisflow.analyses.shared.words import (
    by_words,
    cases_against,
    counted,
    joined,
    left_out,
    limits_words,
    names_of,
    noted,
    row_finding,
    variable_words,
)
from lexisflow.core.errors import EstimationError
from lexisflow.core.notes import quietly
from lexisflow.study import Study
from lexisflow.study.names import heading

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

_SCALES = {
    "period": "on its date",
    "age": "at the same age",
    "since_entry": "at the same time since entry",
}


def part(settings: Settings, follow_up: "FollowUp") -> dict[str, pl.DataFrame]:
    """The cases, and the risk sets as counts."""
    return count_risk_sets(settings, follow_up)


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    assert inputs.study is not None
    sample = draw_sample(settings, inputs.parts, inputs.study)
    if sample.rows.is_empty():
        raise EstimationError("No case has anyone at risk to be compared with. Match on less.")
    counts = _counts(sample, settings.exposure)
    if not counts["reference_cases"][0] + counts["reference_controls"][0]:
        raise EstimationError("The sample has nobody of the reference group. Choose a larger one.")
    with quietly():
        effects = casecontrol.matched_effects(
            sample.rows,
            case=CASE,
            sets=SET,
            count=COUNT,
            exposure=settings.exposure,
            adjust=settings.adjust,
            reference=sample.groups.reference,
            level=settings.level,
        )
    found = counts.join(effects.frame.drop("reference"), "exposed", "left", maintain_order="left")
    estimates = found.select(
        pl.lit("conditional_logistic").alias("method"),
        pl.col("estimate").alias("ratio"),
        "lower",
        "upper",
        (1 - pl.col("estimate")).alias("pf"),
        (1 - pl.col("upper")).alias("pf_lower"),
        (1 - pl.col("lower")).alias("pf_upper"),
        pl.lit(settings.level).alias("level"),
        *counts.columns,
    )
    test = keyed(pl.DataFrame({"term": settings.exposure}), effects.test.to_frame())
    release = Release(
        "Odds ratio",
        ["method", "exposed", "reference"],
        _support(sample),
        counts=counts.columns[2:],
    )
    notes = noted(effects.notes, "Some terms of the model have no estimate.")
    study = inputs.study
    scope = Scope.of_follow_up([settings.outcome], study, None, [settings.exposure], settings.split)
    matched = joined(variable_words([settings.scale, *settings.match], study))
    adjusted = by_words(settings.adjust, " and adjusted for {}", study)
    findings = [
        row_finding(
            f"The odds ratio{scope.outcome} for {sample.groups.name(row['exposed'])}{scope.span}, "
            f"matched on {matched}{adjusted},",
            [row["ratio"], row["lower"], row["upper"]],
            settings.level,
            "estimates",
            place,
            f"{cases_against(row['cases'], row['reference_cases'])}, with {row['controls']:,} "
            f"controls against {row['reference_controls']:,}",
        )
        for place, row in enumerate(estimates.iter_rows(named=True))
    ]
    basis = (
        "There were {cases} cases against {reference_cases}, with {controls} controls against "
        "{reference_controls}."
    )
    exposure = by_words([settings.exposure], study=study)
    return AnalysisResult(
        title=f"Nested case-control study{scope.outcome}{exposure}",
        findings=[replace(finding, released_basis=basis) for finding in findings],
        methods=_methods(settings, inputs.study),
        tables={
            "estimates": ResultSheet(estimates, "Odds ratios", release),
            "tests": ResultSheet(test, effects.test.title),
            "fit": ResultSheet(_size(sample, settings.exposure), "The size of the sample"),
        },
        figures=figures(settings, {"estimates": estimates}, inputs.study),
        cautions=[*sample.cautions, *_cautions(sample), *notes],
    )


def figures(
    settings: Settings, sheets: Mapping[str, pl.DataFrame], study: Study | None
) -> dict[str, ResultFigure]:
    """A forest plot of the odds ratios."""
    estimates = sheets.get("estimates")
    if estimates is None or estimates.is_empty():
        return {}
    breaks = settings.split.get(settings.exposure, [])
    pairs = estimates["exposed", "reference"].rows()
    names = [comparison_name(settings.exposure, a, b, breaks, study) for a, b in pairs]
    outcome = names_of(study).event(settings.outcome)
    caption = f"Odds ratios of {outcome}, with {limits_words(settings.level)}."
    sections = {outcome: estimates.with_columns(label=pl.Series(map(heading, names)))}
    return {"forest": forest(sections, "Odds ratio", caption, settings.level)}


def _support(sample: NestedSample) -> list[Support]:
    """Each group's cases and controls, in the sets that differ in exposure. No others count."""
    exposure = pl.col(sample.groups.variable)
    rows = sample.rows.filter(exposure.n_unique().over(SET) > 1)
    found = _counts(replace(sample, rows=rows), sample.groups.variable)
    supports = []
    for group, prefix in (("exposed", ""), ("reference", "reference_")):
        cases, controls = found[f"{prefix}cases"], found[f"{prefix}controls"]
        # A control may be drawn again, so there are no more of them than could be drawn.
        candidates = [sample.candidates.get(level, 0) for level in found[group]]
        distinct = pl.Series(map(min, controls, candidates))
        supports += [Support(cases, cases), Support(controls, distinct)]
    return supports


def _counts(sample: NestedSample, exposure: str) -> pl.DataFrame:
    """For each exposed group, its cases and controls and those of the reference."""

    def of(group: str) -> tuple[float, float]:
        rows = sample.rows.filter(pl.col(exposure) == group)
        cases = int(rows.filter(CASE)[COUNT].sum())
        return cases, int(rows[COUNT].sum()) - cases

    reference = sample.groups.reference
    rows = [(group, reference, *of(group), *of(reference)) for group in sample.groups.exposed]
    names = ["exposed", "reference", "cases", "controls", "reference_cases", "reference_controls"]
    return pl.DataFrame(rows, names, orient="row")


def _size(sample: NestedSample, exposure: str) -> pl.DataFrame:
    sets = sample.rows.group_by(SET).agg(pl.col(exposure).n_unique() > 1, pl.first(COUNT))
    return pl.DataFrame(
        {
            "cases": sets[COUNT].sum(),
            "controls": sample.rows.filter(~pl.col(CASE))[COUNT].sum(),
            "discordant_sets": sets.filter(exposure)[COUNT].sum(),
            "incomplete_sets": sample.incomplete_sets,
            "cases_without_controls": sample.cases_left_out,
        }
    )


def _cautions(sample: NestedSample) -> list[Caution]:
    which = "with nobody at risk to be compared with"
    cautions = left_out(which, {"case": sample.cases_left_out}, which)
    if sample.incomplete_sets:
        text = "There are fewer controls than were asked for in {}."
        sets = counted(sample.incomplete_sets, "set")
        cautions.append(Caution(text.format(sets), text.format("some sets")))
    return cautions


def _methods(settings: Settings, study: Study) -> str:
    matched = by_words(settings.match, ", matched on {}", study)
    adjusted = by_words(settings.adjust, ", adjusted for {}", study)
    return (
        f"The outcome was {study.names.event(settings.outcome)}. Everyone who had it during "
        "follow-up was a case, at the first occurrence, and was given up to "
        f"{counted(settings.controls, 'control')}, drawn at random (seed {settings.seed}) from "
        f"those at risk {_SCALES[settings.scale]}{matched}.{noon_sentence(study.calendar)} "
        "A control could be drawn for several cases, and become a case later. All variables were "
        "read at that index date. Odds ratios, which here estimate rate ratios, come from "
        f"conditional logistic regression{adjusted}, with Wald limits."
    )
