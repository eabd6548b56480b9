"""The rows and the sentences of the analyses that give an estimate by group."""

from collections.abc import Mapping, Sequence

import polars as pl

from lexisflow.analyses.result import Caution, Finding, ResultFigure
from lexisflow.analyses.shared.at_risk import CASES, PERSON_YEARS
from lexisflow.analyses.shared.bands import Scales, study_read, table_scales, with_band_names
from lexisflow.analyses.shared.figures import group_figures
from lexisflow.analyses.shared.groups import as_numbers
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.settings.rates import GroupedRates
from lexisflow.analyses.shared.words import cases_in, counted, finding, group_name, rounded
from lexisflow.core.errors import EstimationError
from lexisflow.rates.age_classes import labelled_ages
from lexisflow.study import Study

LIMITS = {
    "exact": "exact Poisson limits",
    "profile": "profile likelihood limits",
    "log": "Wald limits on the log scale",
    "gamma": "Fay and Feuer's gamma limits",
}

_MOST_SENTENCES = 6
_ENDS = ("lowest", "highest")


def grouped_rows(settings: GroupedRates, inputs: Inputs) -> pl.DataFrame:
    """The cases and person-years, of which there must be some."""
    rows = inputs.rates(settings)
    if not rows[PERSON_YEARS].sum():
        raise EstimationError("There is no person-time, and so no rate.")
    if not rows[CASES].sum():
        text = "There are no cases at all. Check that the events are found."
        inputs.cautions.append(Caution(text, "There are too few cases for any estimate.", True))
    if "age" in settings.by and (classes := labelled_ages(rows["age"])):
        # As text, 10-14 would come before 5-9.
        ordered = rows.select(pl.col("age").sort_by(classes.lowest).drop_nulls())["age"]
        rows = rows.cast({"age": pl.Enum(ordered.unique(maintain_order=True))})
    return rows.with_columns(as_numbers(rows[name]) for name in settings.by)


def group_findings(
    what: str,
    frame: pl.DataFrame,
    by: Sequence[str],
    inputs: Inputs,
    level: float,
    sheet: str = "estimates",
    after: str = "",
    *,
    noun: str = "case",
    percent: bool = False,
) -> list[Finding]:
    """A sentence for each group of a sheet, or for the lowest and the highest if there are many.

    `after` follows the group's name, and tells of the time span and any adjustment.
    """
    rows = with_band_names(frame, by, inputs.scales()).with_row_index("lex_row")
    rows = rows.drop_nulls(["estimate", "lower", "upper"])
    ranks = [""] * rows.height
    if rows.height > _MOST_SENTENCES:
        ranks = [f", the {end} of {rows.height:,} groups," for end in _ENDS]
        rows = rows.sort("estimate", maintain_order=True)[[0, -1]]
    findings = []
    for rank, row in zip(ranks, rows.iter_rows(named=True), strict=True):
        subject = f"The {what}{group_name({x: row[x] for x in by}, ' for {}', inputs.labelled)}"
        subject += after
        # A rank tells of the other groups, which a release may hide.
        ranked = subject.removesuffix(",") + rank if rank else subject
        values = (row["estimate"], row["lower"], row["upper"])
        basis = _basis({name: row[name] for name in row if name not in by}, noun)
        text = finding(ranked, values, level, basis, percent=percent)
        findings.append(Finding(text, subject, sheet, row["lex_row"], percent=percent, noun=noun))
    return findings


def _basis(row: Mapping[str, float], noun: str) -> str:
    """The counts that a row's estimate rests on."""
    if "deaths" in row:
        return f"{counted(row['deaths'], 'death')}, with {row['at_risk']:,.0f} still at risk"
    if "expected" in row:
        return f"{counted(row[CASES], noun)} against {rounded(row['expected'])} expected"
    if "persons" in row:
        return f"{counted(row[CASES], 'case')} among {counted(row['persons'], 'person')}"
    return cases_in(row[CASES], row[PERSON_YEARS], noun)


def estimate_figures(
    settings: GroupedRates,
    sheets: Mapping[str, pl.DataFrame],
    study: Study | None,
    axis_label: str,
    scales: Scales | None,
    reference: float | None = None,
) -> dict[str, ResultFigure]:
    """The figure of the sheet `estimates`. The `scales` are by default those of the study file."""
    if "estimates" not in sheets:
        return {}
    if scales is None and settings.population:
        scales = {str(name): breaks for name, breaks in settings.population.split.items()}
    return group_figures(
        "estimates",
        sheets["estimates"],
        settings.by,
        table_scales(settings, study) if scales is None else scales,
        axis_label,
        level=settings.level,
        reference=reference,
        study=study_read(settings, study),
    )
