"""A time scale's values, and the evenly running time in which follow-up is divided.

Most scales run as fast as `lex_dur`, which counts years of 365.25 days. Under the exact calendar,
a year of calendar time or of age has 365 or 366 days, so the two differ.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.followup.columns import BIRTH
from lexisflow.followup.intervals.calendar import calendar_instants, calendar_years, days_to_years


@dataclass(frozen=True)
class Scale:
    """A time scale in some records."""

    #: As each record starts.
    values: pl.Series
    follows_calendar: bool = False
    #: For an age that follows the calendar, each record's instant of birth.
    births: np.ndarray | None = None

    @classmethod
    def of(cls, stored: pl.DataFrame, name: str, follows_calendar: bool) -> "Scale":
        """The scale `name` in the stored rows of a Lexis."""
        if not (follows_calendar and BIRTH + name in stored.columns):
            return cls(stored[name], follows_calendar)
        return cls(stored[name], True, days_to_years(stored[BIRTH + name].to_physical().to_numpy()))

    def starts(self) -> np.ndarray:
        """When each record starts, in evenly running time, or NaN if the scale has not begun."""
        values = self.values.to_numpy()
        return calendar_instants(values, self.births) if self.follows_calendar else values

    def after(self, elapsed: pl.Series) -> pl.Series:
        """The scale's value at the time `elapsed` into each record."""
        if not self.follows_calendar:
            return self.values + elapsed
        later = calendar_years(self.starts() + elapsed.to_numpy(), self.births)
        return self.values.zip_with(elapsed == 0, pl.Series(later, nan_to_null=True))
