"""Following the cohort to the first of an event, a part at a time."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import polars as pl

from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.study.tables import Table

if TYPE_CHECKING:
    from lexisflow.pipeline.cohort.register import Register

#: Whether a piece of follow-up ends in the event, ends in another absorbing event, and lies
#: outside the breaks of a scale.
CASE, COMPETING, OUTSIDE = "lex_case", "lex_competing", "lex_outside"
SECONDS_PER_YEAR = DAYS_PER_YEAR * 86_400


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


class Followed:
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
        self._earlier_cases = 0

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
        self._earlier_cases = 0
        for part in self._register.follow():
            rows = part.rows(self._table)
            self._earlier_cases += part.followed() - rows["lex_id"].n_unique()
            yield rows.with_columns(**{name: flag.fill_null(False) for name, flag in flags.items()})

    def cautions(self) -> list[str]:
        """Who was left out, once all parts have been read."""
        if not self._earlier_cases:
            return []
        return [
            f"{self._earlier_cases:,} person(s) had {self._event} before entry, and were left out."
        ]
