"""Dates, durations and birthdays as the study's calendar counts them. All are in years."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR, TOLERANCE, Calendar
from lexisflow.followup.intervals.calendar import calendar_instants, calendar_years, days_to_years
from lexisflow.study.fields import years

_TOLERANCE_IN_DAYS = TOLERANCE * DAYS_PER_YEAR
_MS_PER_YEAR = DAYS_PER_YEAR * 86_400_000


def instants(dates: pl.Series) -> np.ndarray:
    """The starts of ingested dates, in decimal years, with NaN where one is missing."""
    if dates.dtype == pl.Date:
        return days_to_years(dates.to_physical().to_numpy())
    return dates.to_numpy()


def timestamp(instant: pl.Expr) -> pl.Expr:
    """Instants in decimal years as dates and times."""
    milliseconds = ((instant - EPOCH_YEAR) * _MS_PER_YEAR).round().cast(pl.Int64)
    return milliseconds.cast(pl.Datetime("ms"))


@dataclass(frozen=True)
class StudyCalendar:
    """What differs between the calendars."""

    calendar: Calendar

    @property
    def is_exact(self) -> bool:
        return self.calendar == "exact"

    def length(self, duration: str | None) -> float:
        """A duration, or 0 for none. The exact calendar counts its whole days."""
        length = years(duration or "0")
        if self.is_exact:
            return math.floor(length * DAYS_PER_YEAR + _TOLERANCE_IN_DAYS) / DAYS_PER_YEAR
        return length

    def end_of(self, dates: np.ndarray) -> np.ndarray:
        """When these dates are over."""
        return dates + 1 / DAYS_PER_YEAR if self.is_exact else dates

    def reaching(self, birth: np.ndarray, age: float, *, round_up: bool = True) -> np.ndarray:
        """When persons reach an age. In the exact calendar, that is at the start of a day."""
        if not self.is_exact:
            return birth + age
        day = (calendar_instants(np.full(len(birth), age), birth) - EPOCH_YEAR) * DAYS_PER_YEAR
        day = np.ceil(day - _TOLERANCE_IN_DAYS) if round_up else np.floor(day + _TOLERANCE_IN_DAYS)
        return days_to_years(day)

    def year(self, times: np.ndarray) -> np.ndarray:
        """Instants on the scale `period`."""
        return calendar_years(times) if self.is_exact else times

    def age(self, birth: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Instants on the scale `age`."""
        return calendar_years(times, birth) if self.is_exact else times - birth
