"""The forms in which persons' follow-up goes into a part: sums, and steps at risk.

None has an id, and each is put together in an order that no number of shards changes.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.analyses.parts import Parts
from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.persons.noon import START, STOP, ticks
from lexisflow.analyses.shared.words import left_out
from lexisflow.core.groups import group_numbers
from lexisflow.core.time import TICKS_PER_YEAR, TOLERANCE
from lexisflow.followup.intervals import tally

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

#: How many rows, persons or events a row of a part stands for, and a time in ticks.
COUNT, TIME = tally.COUNT, "lex_time"
#: Times this many ticks apart are one time.
SLACK = round(TOLERANCE * TICKS_PER_YEAR)
#: So many rows are gathered before they are added to the sums.
_MOST_WAITING = 2_000_000


def add_up(
    frames: Iterable[pl.DataFrame], sums: Sequence[str] = (COUNT,), *, is_sorted: bool = True
) -> pl.DataFrame:
    """The whole numbers `sums` by all other columns, sorted. A frame without them counts rows."""

    def summed(waiting: list[pl.DataFrame]) -> pl.DataFrame:
        rows = pl.concat(waiting, how="vertical_relaxed")
        return rows.group_by(pl.exclude(sums)).agg(pl.sum(*sums))

    waiting: list[pl.DataFrame] = []
    for frame in frames:
        ones = {name: pl.lit(1, pl.Int64) for name in sums if name not in frame.columns}
        waiting.append(frame.with_columns(**ones).select(pl.exclude(sums), *sums))
        if sum(more.height for more in waiting[1:]) > max(_MOST_WAITING, waiting[0].height):
            waiting = [summed(waiting)]
    total = summed(waiting)
    return total.sort(total.drop(sums).columns) if is_sorted else total


def counts_by_time(
    keys: pl.DataFrame, times: Sequence[pl.Series]
) -> tuple[pl.DataFrame, np.ndarray]:
    """The distinct `keys` and TIME, and for each how often it is in each of `times`, nulls aside.

    It sorts one packed number for each time, which is five times as quick as `add_up`.
    """
    first, group = group_numbers(pl.DataFrame([*keys, times[0].alias(TIME)]), keys.columns)
    known = [(group[x.is_not_null().to_numpy()], x.drop_nulls().to_numpy()) for x in times]
    every = np.concatenate([time for _, time in known])
    low, high = (int(every.min()), int(every.max())) if len(every) else (0, 0)
    span, kinds = high - low + 1, len(times)
    # Groups are packed a batch at a time, since very many would overflow.
    batch, frames, counts = (1 << 62) // (span * kinds), [], []
    for begin in range(0, max(len(first), 1), batch):
        packed = np.concatenate(
            [
                (((own - begin) * span + time - low) * kinds + kind)[own // batch == begin // batch]
                for kind, (own, time) in enumerate(known)
            ]
        )
        cell, kind = np.divmod(np.sort(packed), kinds)
        is_new = np.diff(cell, prepend=-1) != 0
        place, size = is_new.cumsum() - 1, np.count_nonzero(is_new) * kinds
        counts.append(np.bincount(place * kinds + kind, minlength=size).reshape(-1, kinds))
        own, time = np.divmod(cell[is_new], span)
        labels = (key.gather(first[own + begin]) for key in keys)
        frames.append(pl.DataFrame([*labels, pl.Series(TIME, time + low)]))
    return pl.concat(frames), np.concatenate(counts)


def changes_by_time(keys: pl.DataFrame, come: pl.Series, go: pl.Series) -> pl.DataFrame:
    """By `keys` and TIME, the rows that come less those that go, as COUNT. Nulls do neither."""
    rows, counts = counts_by_time(keys, [come, go])
    change = counts[:, 0] - counts[:, 1]
    return rows.with_columns(pl.Series(COUNT, change)).filter(change != 0)


def cells_of(summed: pl.DataFrame, states: Sequence[str] | None = None) -> pl.DataFrame:
    """The table of a tally, with counts for `states`, or else for all that are entered."""
    return tally.rate_table(summed, TICKS_PER_YEAR, states or tally.states_entered(summed))


class Usage:
    """Counts the persons of a part whom an analysis uses, and the most cases that one has."""

    NAME = "usage"

    def __init__(self, follow_up: "FollowUp") -> None:
        self._counts = {"followed": follow_up.followed(), "used": 0, "most_each": 1}

    def of(self, rows: pl.DataFrame, cases: pl.DataFrame | None = None) -> pl.DataFrame:
        """Count the persons of `rows`, and return them. One person's `cases` are equal rows."""
        self._counts["used"] += rows["lex_id"].n_unique()
        if cases is not None and cases.height:
            most = cases.group_by(pl.all()).len(COUNT).select(pl.max(COUNT)).item()
            self._counts["most_each"] = max(self._counts["most_each"], most)
        return rows

    def part(self) -> dict[str, pl.DataFrame]:
        """The counts, as a frame of the part."""
        return {self.NAME: pl.DataFrame(self._counts)}

    @classmethod
    def cautions(cls, parts: Parts, who: str, noun: str = "person") -> list[Caution]:
        """Who was left out of all `parts`."""
        followed, used, _ = parts.concat(cls.NAME).sum().row(0)
        return left_out(f"of {followed:,}, {who}", {noun: followed - used}, who)

    @classmethod
    def used(cls, parts: Parts) -> int:
        """How many persons of all `parts` it uses."""
        return int(parts.concat(cls.NAME)["used"].sum())

    @classmethod
    def most_each(cls, parts: Parts) -> int:
        """The most cases that one person has."""
        return int(parts.concat(cls.NAME).select(pl.max("most_each")).item())


def within(rows: pl.DataFrame, times: Sequence[float]) -> pl.DataFrame:
    """The `risk_rows` that have any time between the first and last of `times`."""
    first, last = ticks([times[0], times[-1]]).tolist()
    return rows.filter(pl.col(STOP) > first + SLACK, pl.col(START) < last - SLACK)


def steps_at_risk(rows: pl.DataFrame, by: Sequence[str], times: Sequence[float]) -> pl.DataFrame:
    """How the number at risk changes at each TIME, and by what entry, for rows `within` times."""
    first, last = ticks([times[0], times[-1]]).tolist()
    goes = pl.col(STOP) <= last + SLACK
    is_censored = goes & pl.col("lex_entered").is_null()
    come, go = rows.select(pl.col(START).clip(first), pl.when(is_censored).then(STOP))
    moves = rows.filter(goes & ~is_censored).select(*by, pl.col(STOP).alias(TIME), "lex_entered")
    moves = add_up([moves], is_sorted=False).with_columns(-pl.col(COUNT))
    return pl.concat([changes_by_time(rows.select(by), come, go), moves], how="diagonal")


def of_group(rows: pl.DataFrame, key: pl.DataFrame) -> pl.DataFrame:
    """The rows that have the values of a group's `key`."""
    return rows.filter(True, *(pl.col(column.name).eq_missing(column[0]) for column in key))


def at_risk_before(steps: pl.DataFrame, times: np.ndarray) -> np.ndarray:
    """The numbers at risk just before `times`, from one group's `steps_at_risk`."""
    steps = steps.sort(TIME)
    so_far = np.append(0, steps[COUNT].to_numpy().cumsum())
    return so_far[steps[TIME].to_numpy().searchsorted(ticks(times) - SLACK)]


def numbers_at_risk(steps: pl.DataFrame, times: Sequence[float]) -> np.ndarray:
    """The numbers at risk just after the first of `times`, and just before the others."""
    return at_risk_before(steps, np.array([times[0] + 2 * TOLERANCE, *times[1:]]))
