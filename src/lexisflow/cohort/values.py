"""Values that belong to persons, fixed or changing, as axes of a table."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from lexisflow.cohort.dates import bounds_of, comes_before_next
from lexisflow.followup.intervals.axes import FixedAxis, TimeVaryingAxis


def _coded(values: pl.Series, breaks: np.ndarray | None) -> FixedAxis:
    """A code for each value: its level, or its band. A missing value has the empty band."""
    return FixedAxis.of_column(values) if breaks is None else FixedAxis.of_bands(values, breaks)


@dataclass(frozen=True)
class FixedCovariate:
    """A value for each person."""

    values: pl.Series

    def axis(self, name: str, person: np.ndarray, breaks: np.ndarray | None = None) -> FixedAxis:
        """Its levels or bands, for records of these persons."""
        coded = self._levels if breaks is None else FixedAxis.of_bands(self.values, breaks)
        labels = replace(coded.labels, values=coded.labels.values.alias(name))
        return FixedAxis(labels, coded.codes[person])

    @cached_property
    def _levels(self) -> FixedAxis:
        return FixedAxis.of_column(self.values)


@dataclass(frozen=True)
class TimeVaryingCovariate:
    """A value that is `initial` at first, and set at instants sorted by person and time."""

    persons: int
    person: np.ndarray
    time: np.ndarray
    values: pl.Series
    initial: bool | int | None

    def until(self, ends: np.ndarray) -> "TimeVaryingCovariate":
        """The value falls back to `initial` at each of `ends`, unless it is set anew by then."""
        falls_back = comes_before_next(ends, self.person, self.time)
        keep = np.column_stack([np.ones(len(ends), np.bool_), falls_back]).ravel()
        rows = np.column_stack([np.arange(len(ends)), np.full(len(ends), len(ends))]).ravel()
        return replace(
            self,
            person=np.repeat(self.person, 2)[keep],
            time=np.column_stack([self.time, ends]).ravel()[keep],
            values=self._with_initial().gather(rows[keep]),
        )

    def _with_initial(self) -> pl.Series:
        return self.values.extend_constant(self.initial, 1)

    def axis(
        self, name: str, person: np.ndarray, breaks: np.ndarray | None = None
    ) -> TimeVaryingAxis:
        """Its levels or bands, for records of any persons."""
        coded = _coded(self._with_initial().alias(name), breaks)
        bounds, initial = bounds_of(self.person, self.persons), int(coded.codes[-1])
        track = TimeVaryingAxis.of_codes(
            coded.labels.values, bounds, self.time, coded.codes[:-1], initial
        )
        return replace(track, labels=coded.labels)
