"""What analyses take from a part of the cohort: its time on a scale, and values at entry."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.analyses.shared.groups import each_group, keyed
from lexisflow.analyses.shared.settings.follow_up import AT_ENTRY
from lexisflow.analyses.shared.words import left_out
from lexisflow.cohort.calendar import StudyCalendar
from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR, TOLERANCE
from lexisflow.followup.intervals.calendar import days_to_years
from lexisflow.study.sections.tables import Table

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp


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
    days = StudyCalendar(part.study.calendar)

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


def at_entry(part: "FollowUp", names: Sequence[str]) -> pl.DataFrame:
    """`lex_id`, and the value of each of `names` at entry, for each followed person."""
    known = part.baseline()
    known = known.rename({old: new for new, old in AT_ENTRY.items() if new not in known})
    if rest := [name for name in names if name not in known.columns]:
        first = part.rows(Table(by=rest)).unique("lex_id", keep="first")
        known = known.join(first.select("lex_id", *rest), on="lex_id")
    return known.select("lex_id", *names)


def since_origin(scale: str) -> pl.Expr:
    """Where the pieces of `FollowUp.rows` start on a TimeScale, in years of 365.25 days."""
    origins = {
        "age": pl.col("lex_birth"),
        "period": pl.lit(0.0),
        "since_entry": pl.col("lex_entry"),
    }
    return pl.col("lex_start") - origins[scale]


@dataclass
class Usage:
    """How many of the cohort's persons an analysis uses."""

    followed: int = 0
    used: int = 0

    def add(self, part: "FollowUp", rows: pl.DataFrame) -> None:
        """Count a part of the cohort, of which the analysis uses these `rows`."""
        self.followed += part.followed()
        self.used += rows["lex_id"].n_unique()

    def cautions(self, who: str) -> list[str]:
        """Who was left out, once all parts are counted."""
        return left_out(f"of {self.followed:,}, {who}", {"person": self.followed - self.used})


@dataclass
class NumbersAtRisk:
    """The numbers at risk by `keys`, just before each of `times`, or just after the first."""

    keys: Sequence[str]
    times: Sequence[float]
    _counts: list[pl.DataFrame] = field(default_factory=list)
    usage: Usage = field(default_factory=Usage)

    def add(self, part: "FollowUp", rows: pl.DataFrame) -> None:
        """Count a part of the cohort, of which the analysis uses these `timed_rows`."""
        rows = within(rows, self.times)
        self.usage.add(part, rows)
        edges = np.array(self.times) + np.where(np.arange(len(self.times)), -TOLERANCE, TOLERANCE)
        for key, group in each_group(rows, self.keys):
            begun, ended = (
                np.sort(group[name].to_numpy()).searchsorted(edges)
                for name in ("lex_start", "lex_stop")
            )
            self._counts.append(keyed(key, pl.DataFrame({"lex_at_risk": begun - ended})))

    def of(self, key: pl.DataFrame, among: pl.Expr | bool = True) -> np.ndarray:
        """A number per time, for the group with these values."""
        is_group = (pl.col(column.name).eq_missing(column[0]) for column in key)
        counts = pl.concat(self._counts).filter(*is_group, among)["lex_at_risk"]
        return counts.to_numpy().reshape(-1, len(self.times)).sum(axis=0)
