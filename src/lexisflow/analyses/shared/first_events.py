"""Each person's time from entry until their follow-up first ends."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import polars as pl

from lexisflow.analyses.shared.follow_up import TIME
from lexisflow.analyses.shared.noon import START, STOP, risk_rows
from lexisflow.core.time import DAYS_PER_YEAR, TICKS_PER_YEAR

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

#: Whether a gap ended a person's follow-up, and whether a washout delayed its start.
PAUSED, LATE = "lex_paused", "lex_late"
SECONDS_PER_YEAR = DAYS_PER_YEAR * 86_400
_TICKS_PER_SECOND = round(TICKS_PER_YEAR / SECONDS_PER_YEAR)
#: Rows that are farther apart than this, in ticks, have a gap between them.
_GAP = 2 * _TICKS_PER_SECOND


def seconds(ticks: pl.Expr) -> pl.Expr:
    """Ticks as whole seconds, in which decimal years tie exactly too."""
    return (ticks + _TICKS_PER_SECOND // 2) // _TICKS_PER_SECOND


def first_events(
    follow_up: "FollowUp", outcome: Sequence[str], at_entry: Sequence[str]
) -> Iterator[pl.DataFrame]:
    """A row per person followed to `outcome`: TIME, `lex_entered`, PAUSED, LATE and `at_entry`.

    What happens in a gap in follow-up is unknown, so the first gap censors.
    """
    values = follow_up.at_entry(at_entry)
    goes_on = (pl.col("lex_id") == pl.col("lex_id").shift(-1)).fill_null(False)
    pauses = goes_on & (pl.col(START).shift(-1) - pl.col(STOP) > _GAP)
    for rows in risk_rows(follow_up, "since_entry", outcome=outcome):
        yield (
            rows.with_columns(
                goes_on.alias(PAUSED), (pl.first(START) > _GAP).over("lex_id").alias(LATE)
            )
            .filter(pauses | ~goes_on)
            .filter(pl.col("lex_id").is_first_distinct())
            .select("lex_id", "lex_entered", PAUSED, LATE, pl.col(STOP).alias(TIME))
            .join(values, on="lex_id")
        )
