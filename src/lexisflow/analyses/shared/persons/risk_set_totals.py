"""What Cox models and case-control samples count of their `risk_rows`, and caution about."""

from collections.abc import Sequence

import polars as pl

from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.exposure import CASES, SIZE
from lexisflow.analyses.shared.persons.first_events import SECONDS_PER_YEAR, seconds
from lexisflow.analyses.shared.persons.follow_up import add_up
from lexisflow.analyses.shared.persons.noon import CASE, OUTSIDE, SAME_DAY, START, STOP
from lexisflow.analyses.shared.words import counted, left_out

SUMS = (CASES, SIZE, SAME_DAY)
#: With this share of cases whose values changed on their own day, the dates are too coarse.
_MANY_SAME_DAY = 0.1


def totals(rows: pl.DataFrame, by: Sequence[str] = ()) -> pl.DataFrame:
    """SUMS by `by` and OUTSIDE. Person-time is in seconds, since ticks could overflow."""
    sums = {
        CASES: pl.col(CASE),
        SIZE: seconds(pl.col(STOP)) - seconds(pl.col(START)),
        SAME_DAY: pl.col(SAME_DAY),
    }
    return add_up([rows.select(*by, OUTSIDE, **{x: sums[x].cast(pl.Int64) for x in SUMS})], SUMS)


def in_years(sums: pl.DataFrame) -> pl.DataFrame:
    """`totals` with person-years."""
    return sums.with_columns(pl.col(SIZE) / SECONDS_PER_YEAR)


def risk_set_cautions(sums: pl.DataFrame) -> list[Caution]:
    """From the `totals` of all parts."""
    cases, years, _ = in_years(sums.filter(OUTSIDE)).select(SUMS).sum().row(0)
    which = "outside the breaks of `split`"
    cautions = left_out(which, {"case": cases, "person-year": years}, which)
    cases, _, same_day = sums.filter(~pl.col(OUTSIDE)).select(SUMS).sum().row(0)
    if same_day:
        text = (
            "An earlier event of the same day changes the state or a variable of {}. They count "
            "with the new value, which others get only after that day's risk set. This favours "
            "the new value if dates are known only to the month or year."
        )
        is_main = same_day >= _MANY_SAME_DAY * cases
        cautions.append(
            Caution(text.format(counted(same_day, "case")), text.format("some cases"), is_main)
        )
    return cautions
