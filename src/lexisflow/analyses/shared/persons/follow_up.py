"""The forms in which persons' follow-up goes into a part: sums, and steps at risk.

None has an id, and each is put together in an order that no number of shards changes.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.analyses.parts import Parts
from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.persons.noon import START, STOP, begins_run, ticks
from lexisflow.analyses.shared.persons.packing import can_pack, packed
from lexisflow.analyses.shared.words import left_out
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
#: From so many rows on, packing them is quicker than leaving them to Polars.
_MANY_ROWS = 10_000


def add_up(
    frames: Iterable[pl.DataFrame], sums: Sequence[str] = (COUNT,), *, is_sorted: bool = True
) -> pl.DataFrame:
    """The whole numbers `sums` by all other columns, sorted. A frame without them counts rows."""
    waiting: list[pl.DataFrame] = []
    for frame in frames:
        if waiting and sum(map(len, waiting[1:])) > max(_MOST_WAITING, waiting[0].height):
            waiting = [_summed(waiting, sums, is_sorted=False)]
        ones = {name: pl.lit(1, pl.Int64) for name in sums if name not in frame.columns}
        waiting.append(frame.with_columns(**ones).select(pl.exclude(sums), *sums))
    return _summed(waiting, sums, is_sorted)


def _summed(frames: list[pl.DataFrame], sums: Sequence[str], is_sorted: bool) -> pl.DataFrame:
    rows = pl.concat(frames, how="vertical_relaxed")
    keys, values = rows.drop(sums), rows.select(sums)
    if rows.height < _MANY_ROWS or not can_pack(keys) or set(values.dtypes) != {pl.Int64}:
        total = rows.group_by(pl.exclude(sums)).agg(pl.sum(*sums))
        return total.sort(keys.columns) if is_sorted else total
    # A job that adds up few rows should not load the kernels.
    from lexisflow.kernels.counting import number_rows

    words = packed(keys)
    number, firsts = number_rows(words)
    order: slice | np.ndarray = slice(None)
    if is_sorted:
        distinct = pl.DataFrame(words.take(firsts, axis=0), orient="row")
        order = distinct.select(pl.arg_sort_by(distinct.columns)).to_series().to_numpy()
    totals = np.zeros((len(sums), len(firsts)), np.int64)
    for total_of, column in zip(totals, values, strict=True):
        np.add.at(total_of, number, column.fill_null(0).to_numpy())
    return keys[firsts[order]].hstack(list(map(pl.Series, sums, totals[:, order])))


def changes_by_time(keys: pl.DataFrame, come: pl.Series, go: pl.Series) -> pl.DataFrame:
    """By `keys` and TIME, the rows that come less those that go, as COUNT. Nulls do neither."""
    sides = (
        pl.DataFrame([*keys, times.alias(TIME)])
        .drop_nulls(TIME)
        .with_columns(pl.lit(change, pl.Int64).alias(COUNT))
        for times, change in ((come, 1), (go, -1))
    )
    return add_up(sides, is_sorted=False).filter(pl.col(COUNT) != 0)


def cells_of(summed: pl.DataFrame, states: Sequence[str] | None = None) -> pl.DataFrame:
    """The table of a tally, with counts for `states`, or else for all that are entered."""
    return tally.rate_table(summed, TICKS_PER_YEAR, states or tally.states_entered(summed))


class Usage:
    """Counts the persons of a part whom an analysis uses, and the most cases that one has."""

    NAME = "usage"

    def __init__(self, follow_up: "FollowUp") -> None:
        self._counts = {"followed": follow_up.followed(), "used": 0, "most_each": 1}

    def of(self, rows: pl.DataFrame, cases: pl.DataFrame | None = None) -> pl.DataFrame:
        """Count the persons of `rows`, which lie together, and return those rows.

        One person's `cases` are equal rows.
        """
        self._counts["used"] += int(begins_run(rows["lex_id"]).sum())
        if cases is not None and cases.height:
            most = add_up([cases], is_sorted=False).select(pl.max(COUNT)).item()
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


def beside_persons(rows: pl.DataFrame, values: pl.DataFrame) -> pl.DataFrame:
    """`rows` with the columns of `values`, which has each `lex_id` once. A join is far slower."""
    if not values["lex_id"].is_sorted():
        values = values.sort("lex_id")
    place = values["lex_id"].search_sorted(rows["lex_id"], "left")
    return rows.with_columns(x.gather(place) for x in values if x.name not in rows)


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
    moves = rows.select(*by, STOP, "lex_entered").filter(goes & ~is_censored).rename({STOP: TIME})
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
