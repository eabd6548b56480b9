"""Dates that were completed from a year or a month, kept from contradicting a person's others.

Such a date moves as little as it must, and never out of the year or month that was given.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from lexisflow.cohort.calendar import instants
from lexisflow.cohort.dates import Dates
from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR, TOLERANCE
from lexisflow.study.needs import earliest_name, field_name, latest_name

MOVED = "completed dates that were moved to fit the person's other dates"


@dataclass(frozen=True)
class Completed:
    """A date per row, and the first and last that it can be. For a full date, all three agree."""

    date: np.ndarray
    earliest: np.ndarray
    latest: np.ndarray

    @classmethod
    def of_column(cls, rows: pl.DataFrame, column: str, field: str | None = None) -> "Completed":
        """The dates of a source's `column`, which `rows` may hold as another `field`."""
        date = instants(rows[field or field_name(column, "date")])
        if not is_partial(rows, column):
            return cls(date, date, date)
        first, last = (instants(rows[name(column)]) for name in (earliest_name, latest_name))
        return cls(date, np.fmin(first, date), np.fmax(last, date))

    def not_after(self, others: Iterable[Dates]) -> "Completed":
        """Each date moved back to the first of its row's `others` that it can precede."""
        date = self.date.copy()
        for other in others:
            can = other.where(other.date >= self.earliest[other.person] - TOLERANCE)
            np.minimum.at(date, can.person, can.date)
        return replace(self, date=date)

    def not_before(self, others: Iterable[Dates]) -> "Completed":
        """Each date moved on to the last of its row's `others` that it can follow."""
        date = self.date.copy()
        for other in others:
            can = other.where(other.date <= self.latest[other.person] + TOLERANCE)
            np.maximum.at(date, can.person, can.date)
        return replace(self, date=date)

    @property
    def dates(self) -> Dates:
        """Those that are not missing, with each row as a person."""
        return Dates.of_column(self.date)


def is_partial(rows: pl.DataFrame, column: str) -> bool:
    """Whether any date in a source's `column` was completed."""
    return earliest_name(column) in rows.columns and rows[earliest_name(column)].count() > 0


def within_life(rows: pl.DataFrame, column: str, born: np.ndarray, ended: np.ndarray) -> pl.Series:
    """The `date` of records, read from `column`, kept between each person's birth and end."""
    person = rows["person"].to_numpy()
    date = Completed.of_column(rows, column, "date")
    date = date.not_before([Dates.of_column(born[person])])
    moved = pl.Series("date", date.not_after([Dates.of_column(ended[person])]).date).fill_nan(None)
    if rows["date"].dtype == pl.Date:
        return ((moved - EPOCH_YEAR) * DAYS_PER_YEAR).round().cast(pl.Int32).cast(pl.Date)
    return moved


def in_order(start: Completed, end: Completed) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of periods, none of which ends too early for having been completed."""
    if not np.any(end.date < start.date):
        return start.date, end.date
    start = start.not_after([end.dates])
    return start.date, end.not_before([start.dates]).date
