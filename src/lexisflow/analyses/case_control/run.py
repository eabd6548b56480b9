"""`type: case_control`."""

import polars as pl

from lexisflow import casecontrol
from lexisflow.analyses.case_control.sample import SET, NestedSample, draw_sample
from lexisflow.analyses.case_control.settings import Settings
from lexisflow.analyses.inputs import Inputs
from lexisflow.analyses.result import AnalysisResult, Release, ResultSheet, Support
from lexisflow.analyses.shared.figures import forest
from lexisflow.analyses.shared.first_events import CASE, FirstEvents
from lexisflow.analyses.shared.groups import keyed
from lexisflow.analyses.shared.words import by_words, counted, finding, left_out
from lexisflow.core.errors import EstimationError
from lexisflow.core.notes import quietly

_SCALES = {"period": "on its date", "age": "at its age", "since_entry": "at its time since entry"}


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    followed = FirstEvents(inputs.register(), settings.outcome, settings.variables, settings.split)
    sample = draw_sample(settings, followed)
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
    names = pl.Series([sample.groups.name(exposed) for exposed in estimates["exposed"]])
    sections = {settings.outcome: estimates.with_columns(label=names)}
    # A control may be drawn again, so only the cases are known to be distinct persons.
    pairs = (counts.columns[2:4], counts.columns[4:])
    groups = [Support(pl.min_horizontal(pair), pair[0]) for pair in pairs]
    release = Release("Odds ratio", ["method", *counts.columns[:2]], groups)
    return AnalysisResult(
        title=f"Nested case-control study of {settings.outcome} by {settings.exposure}",
        findings=[
            finding(f"The odds ratio for {sample.groups.name(exposed)}", values, settings.level)
            for exposed, *values in estimates.select("exposed", "ratio", "lower", "upper").rows()
        ],
        methods=_methods(settings),
        tables={
            "estimates": ResultSheet(estimates, "Odds ratios", release),
            "tests": ResultSheet(test, effects.test.title),
            "fit": ResultSheet(_size(sample, settings.exposure), "The size of the sample"),
        },
        figures={"forest": forest(sections, "Odds ratio", "Odds ratios with their limits")},
        cautions=[*sample.cautions, *_cautions(sample), *effects.notes],
    )


def _counts(sample: NestedSample, exposure: str) -> pl.DataFrame:
    """For each exposed group, its cases and controls and those of the reference."""

    def of(group: str) -> tuple[float, float]:
        is_case = sample.rows.filter(pl.col(exposure) == group)[CASE]
        return int(is_case.sum()), int((~is_case).sum())

    reference = sample.groups.reference
    rows = [(group, reference, *of(group), *of(reference)) for group in sample.groups.exposed]
    names = ["exposed", "reference", "cases", "controls", "reference_cases", "reference_controls"]
    return pl.DataFrame(rows, names, orient="row")


def _size(sample: NestedSample, exposure: str) -> pl.DataFrame:
    sets = sample.rows.group_by(SET).agg(pl.col(exposure).n_unique() > 1)
    return pl.DataFrame(
        {
            "cases": sets.height,
            "controls": sample.rows.height - sets.height,
            "discordant_sets": sets[exposure].sum(),
            "incomplete_sets": sample.incomplete_sets,
            "cases_without_controls": sample.cases_left_out,
        }
    )


def _cautions(sample: NestedSample) -> list[str]:
    cautions = left_out("with nobody at risk to be compared with", {"case": sample.cases_left_out})
    if sample.incomplete_sets:
        sets = counted(sample.incomplete_sets, "set")
        cautions.append(f"There are fewer controls than were asked for in {sets}.")
    return cautions


def _methods(settings: Settings) -> str:
    matched = by_words(settings.match, ", matched on {}")
    adjusted = by_words(settings.adjust, ", adjusted for {}")
    return (
        f"Each first {settings.outcome} was given {counted(settings.controls, 'control')}, drawn "
        f"at random (seed {settings.seed}) from those at risk {_SCALES[settings.scale]}{matched}. "
        "A control could be drawn for several cases, and become a case later. All variables were "
        "read at that index date. Odds ratios, which here estimate rate ratios, come from "
        f"conditional logistic regression{adjusted}, with Wald limits."
    )
