"""Each person's time from entry until their follow-up first ends."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.analyses.shared.persons.follow_up import TIME, beside_persons
from lexisflow.analyses.shared.persons.noon import START, STOP, first_rows, risk_rows
from lexisflow.core.time import DAYS_PER_YEAR, TICKS_PER_YEAR

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

#: Whether a gap ended a person's follow-up, and whether a washout delayed its start.
PAUSED, LATE = "lex_paused", "lex_late"
#: Whether a row is its person's last.
LAST = "lex_last"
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
    """A row per person followed to `outcome`: TIME, `lex_entered`, PAUSED, LATE and `at_entry`."""
    for rows in until_first_event(follow_up, outcome, at_entry):
        last = rows.filter(LAST).rename({STOP: TIME})
        yield last.select("lex_id", "lex_entered", PAUSED, LATE, TIME, *dict.fromkeys(at_entry))


def until_first_event(
    follow_up: "FollowUp", outcome: Sequence[str], at_entry: Sequence[str], by: Sequence[str] = ()
) -> Iterator[pl.DataFrame]:
    """The `risk_rows` since entry, cut `by` those columns, with LAST, PAUSED, LATE and `at_entry`.

    What happens in a gap in follow-up is unknown, so the first gap censors.
    """
    values = follow_up.at_entry(at_entry)
    for rows in risk_rows(follow_up, "since_entry", outcome=outcome, by=by):
        first, start, stop = first_rows(rows), rows[START].to_numpy(), rows[STOP].to_numpy()
        goes_on = np.diff(first, append=-1) == 0
        pauses = goes_on & (np.roll(start, -1) - stop > _GAP)
        earlier = np.cumsum(pauses) - pauses
        flags = {LAST: pauses | ~goes_on, PAUSED: pauses, LATE: start[first] > _GAP}
        rows = rows.select("lex_id", "lex_entered", START, STOP, *by).with_columns(**flags)
        rows = rows.filter(earlier == earlier[first])
        yield beside_persons(rows, values)
