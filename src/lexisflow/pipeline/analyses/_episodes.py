"""What the multistate analyses take from each part of the cohort, and their groups."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR, TICKS_PER_YEAR, TOLERANCE
from lexisflow.followup import tally
from lexisflow.followup.calendar import days_to_years
from lexisflow.pipeline.cohort.days import Days
from lexisflow.study.analyses.fine_gray import AT_ENTRY
from lexisflow.study.tables import Table

if TYPE_CHECKING:
    from lexisflow.pipeline.cohort.follow_up import FollowUp


def timed_rows(part: "FollowUp", table: Table, scale: str) -> pl.DataFrame:
    """`part.rows(table)` with `lex_start` and `lex_stop` on `scale`, where that has begun."""
    rows, variable = part.rows(table), part.study.variables[scale]
    if variable.of:
        event = part.censored_at(table.outcome).timeline.intermediate[variable.of]
        origins = {"lex_id": part.persons["id"].gather(event.person), "lex_entry": event.time}
        rows = rows.drop("lex_entry").join(
            pl.DataFrame(origins), on="lex_id", maintain_order="left"
        )
    start, entry, birth = (rows[f"lex_{name}"].to_numpy() for name in ("start", "entry", "birth"))
    days = Days(part.study.calendar)

    def clock(instants: np.ndarray) -> np.ndarray:
        if scale not in ("age", "period"):
            return (instants - entry).clip(0)
        # The calendar counts whole days, and an event happens within one.
        day, share = np.divmod((instants - EPOCH_YEAR) * DAYS_PER_YEAR, 1)
        low, high = (
            days.age(birth, date) if scale == "age" else days.year(date)
            for date in (days_to_years(day), days_to_years(day + 1))
        )
        return low + share * (high - low)

    stop = start + rows["lex_dur"].to_numpy()
    rows = rows.with_columns(lex_start=clock(start), lex_stop=clock(stop)).fill_nan(None)
    return rows.filter(pl.col("lex_stop") > pl.col("lex_start") + TOLERANCE)


def within(rows: pl.DataFrame, times: Sequence[float]) -> pl.DataFrame:
    """The `timed_rows` that have any time between the first and last of `times`."""
    return rows.filter(
        pl.col("lex_stop") > times[0] + TOLERANCE, pl.col("lex_start") < times[-1] - TOLERANCE
    )


def cells_of(tallies: Iterable[pl.DataFrame], states: Sequence[str] | None = None) -> pl.DataFrame:
    """The table of the parts' tallies, with counts for `states`, or else for all entered."""
    summed = pl.concat(tallies)
    return tally.rate_table(summed, TICKS_PER_YEAR, states or tally.states_entered(summed))


def at_entry(part: "FollowUp", names: Sequence[str]) -> pl.DataFrame:
    """`lex_id`, and the value of each of `names` at entry, for each followed person."""
    known = part.baseline()
    known = known.rename({old: new for new, old in AT_ENTRY.items() if new not in known})
    if rest := [name for name in names if name not in known.columns]:
        first = part.rows(Table(by=rest)).unique("lex_id", keep="first")
        known = known.join(first.select("lex_id", *rest), on="lex_id")
    return known.select("lex_id", *names)


@dataclass
class AtRisk:
    """The numbers at risk by `keys`, just before each of `times`, or just after the first."""

    keys: Sequence[str]
    times: Sequence[float]
    _counts: list[pl.DataFrame] = field(default_factory=list)
    _followed: int = 0
    _used: int = 0

    def add(self, part: "FollowUp", rows: pl.DataFrame) -> None:
        """Count a part of the cohort, of which the analysis uses these `timed_rows`."""
        rows = within(rows, self.times)
        self._followed += part.followed()
        self._used += rows["lex_id"].n_unique()
        edges = np.array(self.times) + np.where(np.arange(len(self.times)), -TOLERANCE, TOLERANCE)
        for labels, group in each_group(rows, self.keys):
            begun, ended = (
                np.sort(group[name].to_numpy()).searchsorted(edges)
                for name in ("lex_start", "lex_stop")
            )
            self._counts.append(labelled(labels, pl.DataFrame({"lex_at_risk": begun - ended})))

    def of(self, labels: pl.DataFrame, among: pl.Expr | bool = True) -> np.ndarray:
        """A number per time, for the group with these values."""
        is_group = (pl.col(column.name).eq_missing(column[0]) for column in labels)
        counts = pl.concat(self._counts).filter(*is_group, among)["lex_at_risk"]
        return counts.to_numpy().reshape(-1, len(self.times)).sum(axis=0)

    def cautions(self, why: str) -> list[str]:
        """As `left_out`."""
        return left_out(self._followed, self._used, why)


def each_group(
    frame: pl.DataFrame, by: Sequence[str]
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Each group's values as one row, and its rows, in the order of the groups."""
    if not by:
        yield pl.DataFrame(), frame
        return
    for group in frame.sort(by, nulls_last=True, maintain_order=True).partition_by(by):
        yield group.select(by)[0], group


def labelled(labels: pl.DataFrame, frame: pl.DataFrame) -> pl.DataFrame:
    """`frame` after a group's values."""
    return labels.join(frame, how="cross", maintain_order="right") if labels.width else frame


def left_out(followed: int, used: int, why: str) -> list[str]:
    """A caution that counts the persons of the cohort whom an analysis does not use."""
    lost = followed - used
    return [f"{lost:,} of the cohort's {followed:,} persons are left out: {why}."] if lost else []
