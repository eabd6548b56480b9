"""Dates, durations and birthdays as the study's calendar counts them. All are in years."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR, TOLERANCE, Calendar
from lexisflow.followup.intervals.calendar import (
    birthdays,
    calendar_instants,
    days_to_years,
    years_to_days,
)
from lexisflow.study.fields import years

_TOLERANCE_IN_DAYS = TOLERANCE * DAYS_PER_YEAR


def instants(dates: pl.Series) -> np.ndarray:
    """The starts of ingested dates, in decimal years, with NaN where one is missing."""
    if dates.dtype == pl.Date:
        return days_to_years(dates.to_physical().to_numpy())
    return dates.to_numpy()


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
        year, offset = birthdays(np.nan_to_num(birth, nan=EPOCH_YEAR))
        day = (calendar_instants(year + age) - EPOCH_YEAR) * DAYS_PER_YEAR + offset
        day = np.ceil(day - _TOLERANCE_IN_DAYS) if round_up else np.floor(day + _TOLERANCE_IN_DAYS)
        return np.where(np.isnan(birth), np.nan, days_to_years(day))

    def year(self, dates: np.ndarray) -> np.ndarray:
        """Dates on the scale `period`."""
        return _calendar_years(years_to_days(dates)) if self.is_exact else dates

    def age(self, birth: np.ndarray, dates: np.ndarray) -> np.ndarray:
        """Dates on the scale `age`."""
        if not self.is_exact:
            return dates - birth
        year, offset = birthdays(np.nan_to_num(birth, nan=EPOCH_YEAR))
        ages = _calendar_years(years_to_days(dates) - offset) - year
        return np.where(np.isnan(birth), np.nan, ages)


def _calendar_years(days: np.ndarray) -> np.ndarray:
    year = days.astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + EPOCH_YEAR
    first, following = (years_to_days(calendar_instants(year + step)) for step in (0.0, 1.0))
    return year + (days - first) / (following - first)
