"""Following the cohort to the first occurrence of an outcome, a part at a time."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import polars as pl

from lexisflow.analyses.shared.follow_up import Usage
from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.study.sections.tables import Table

if TYPE_CHECKING:
    from lexisflow.cohort.register import Register

#: Whether a piece of follow-up ends in the event, ends in another absorbing event, and lies
#: outside the breaks of a scale.
CASE, COMPETING, OUTSIDE = "lex_case", "lex_competing", "lex_outside"
#: Of a person: the years until follow-up ends, whether a gap ended it, and whether a washout kept
#: them from being at risk at entry.
TIME, PAUSED, LATE = "lex_time", "lex_paused", "lex_late"
SECONDS_PER_YEAR = DAYS_PER_YEAR * 86_400
#: Pieces of follow-up that are farther apart than this, in seconds, have a gap between them.
_GAP = 2


def seconds(time: pl.Expr) -> pl.Expr:
    """Years as whole seconds, in which the times of dates tie exactly."""
    return (time * SECONDS_PER_YEAR).round().cast(pl.Int64)


def add_up(parts: Iterable[pl.DataFrame], keys: Sequence[str], sums: Sequence[str]) -> pl.DataFrame:
    """The whole numbers `sums` by `keys` over all `parts`, of which one is held at a time."""
    total: list[pl.DataFrame] = []
    for part in parts:
        both = pl.concat([*total, part.select(*keys, *sums)], how="vertical_relaxed")
        total = [both.group_by(keys).agg(pl.sum(*sums))]
    return total[0]


def time_to_first_event(
    rows: pl.DataFrame, at_entry: Sequence[str], at_end: Sequence[str]
) -> pl.DataFrame:
    """A row per person of `FollowUp.rows`: TIME, PAUSED, LATE, and some columns at either end.

    What happens in a gap in follow-up is unknown, so the first gap censors.
    """
    start, end = pl.col("lex_start"), pl.col("lex_start") + pl.col("lex_dur")
    is_first = (pl.col("lex_id") != pl.col("lex_id").shift()).fill_null(True)
    spell = (is_first | (seconds(start - end.shift()) > _GAP)).cum_sum()
    spells = rows.with_columns(lex_first=is_first, lex_spell=spell)
    is_late = (seconds(start - pl.col("lex_entry")) > _GAP).alias(LATE)
    firsts = spells.filter("lex_first").select(*at_entry, is_late, "lex_spell")
    lasts = spells.with_columns(~pl.col("lex_first").shift(-1, fill_value=True).alias(PAUSED))
    lasts = lasts.filter(pl.col("lex_spell").is_last_distinct())
    ends = lasts.select("lex_spell", PAUSED, *at_end, (end - pl.col("lex_entry")).alias(TIME))
    return firsts.join(ends, on="lex_spell").drop("lex_spell")


class FirstEvents:
    """The parts of the cohort, as `FollowUp.rows` with `variables`, CASE, COMPETING and OUTSIDE."""

    def __init__(
        self,
        register: "Register",
        event: str,
        variables: Sequence[str],
        split: Mapping[str, Sequence[float]],
    ) -> None:
        self._register, self._event, self._split = register, event, split
        # Open outer bands keep the follow-up outside the breaks, so that it can be counted.
        self._table = Table(
            split={name: sorted({-math.inf, *breaks, math.inf}) for name, breaks in split.items()},
            by=[name for name in variables if name not in split],
            outcome=[event],
        )
        events = register.study.events
        #: The other events that end follow-up.
        self.competing = [name for name in events if events[name].absorbing and name != event]
        self._usage = Usage()

    def __iter__(self) -> Iterator[pl.DataFrame]:
        entered = pl.col("lex_entered")
        beyond = [
            ~pl.col(name).is_between(breaks[0], breaks[-1], closed="left")
            for name, breaks in self._split.items()
        ]
        flags = {
            CASE: entered == self._event,
            COMPETING: entered.is_in(self.competing),
            OUTSIDE: pl.any_horizontal(pl.lit(False), *beyond),
        }
        self._usage = Usage()
        for part in self._register.follow():
            rows = part.rows(self._table)
            self._usage.add(part, rows)
            yield rows.with_columns(**{name: flag.fill_null(False) for name, flag in flags.items()})

    def cautions(self) -> list[str]:
        """Who was left out, once all parts have been read."""
        return self._usage.cautions(f"who had {self._event} before entry")
