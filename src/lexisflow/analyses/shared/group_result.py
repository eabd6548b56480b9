"""The rows and the sentences of the analyses that give an estimate by group."""

from collections.abc import Sequence

import polars as pl

from lexisflow.analyses.inputs import CASES, PERSON_YEARS, Inputs
from lexisflow.analyses.shared.bands import Scales, with_band_names
from lexisflow.analyses.shared.groups import as_numbers
from lexisflow.analyses.shared.settings.rates import GroupedRates
from lexisflow.analyses.shared.words import finding, group_name
from lexisflow.core.errors import EstimationError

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
        inputs.cautions.append("There are no cases at all. Check that the events are found.")
    return rows.with_columns(as_numbers(rows[name]) for name in settings.by)


def group_findings(
    what: str, frame: pl.DataFrame, by: Sequence[str], scales: Scales, level: float
) -> list[str]:
    """A sentence for each group, or for the lowest and the highest if there are many."""
    rows = with_band_names(frame, by, scales).drop_nulls(["estimate", "lower", "upper"])
    patterns = [" for {}"] * rows.height
    if rows.height > _MOST_SENTENCES:
        rows = rows.sort("estimate", maintain_order=True)[[0, -1]]
        patterns = [f" for {{}}, the {end} of {frame.height:,} groups," for end in _ENDS]
    return [
        finding(
            f"The {what}{group_name({name: row[name] for name in by}, pattern)}",
            (row["estimate"], row["lower"], row["upper"]),
            level,
        )
        for pattern, row in zip(patterns, rows.iter_rows(named=True), strict=True)
    ]
