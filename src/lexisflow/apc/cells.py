"""The cells of a Lexis diagram that a model is fitted to."""

from dataclasses import dataclass

import numpy as np

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.frames import Column, Table, as_frame, counts, numbers

SCALES = ("age", "period", "cohort")


@dataclass(frozen=True, eq=False)
class LexisCells:
    """The rows that have person-years, with their mean time on each scale."""

    times: dict[str, np.ndarray]
    cases: np.ndarray
    person_years: np.ndarray
    #: A mask of these among the rows given.
    used: np.ndarray

    @classmethod
    def read(
        cls, data: Table, age: Column, period: Column, cases: Column, person_years: Column
    ) -> "LexisCells":
        frame = as_frame(data)
        times = read_times(frame, age, period)
        d, y = counts(frame, cases, "cases"), counts(frame, person_years, "person_years")
        _refuse((d > 0) & (y == 0), "cases but no person-years")
        if not d.any():
            raise EstimationError("There are no cases, so no model can be fitted.")
        used = y > 0
        return cls({scale: time[used] for scale, time in times.items()}, d[used], y[used], used)

    @property
    def notes(self) -> list[str]:
        empty = np.count_nonzero(~self.used)
        return [f"{empty:,} rows with no person-years were left out."] if empty else []

    def middle(self, scale: str) -> float:
        """The earliest time by which more than half of the cases have occurred."""
        order = np.argsort(self.times[scale])
        reached = np.cumsum(self.cases[order])
        at = order[np.searchsorted(reached, reached[-1] / 2, side="right")]
        return round(float(self.times[scale][at]), 9)


def times_of(age: np.ndarray, period: np.ndarray) -> dict[str, np.ndarray]:
    """Times on all three scales."""
    return dict(zip(SCALES, (age, period, period - age), strict=True))


def read_times(data: Table, age: Column, period: Column) -> dict[str, np.ndarray]:
    """The times of the rows of `data`, which must all have them."""
    frame = as_frame(data)
    times = times_of(numbers(frame, age, "age"), numbers(frame, period, "period"))
    _refuse(~np.isfinite(times["cohort"]), "a missing or infinite age or period")
    return times


def _refuse(rows: np.ndarray, fault: str) -> None:
    if count := np.count_nonzero(rows):
        raise LexisflowError(f"{count:,} rows have {fault}. Correct or remove them.")
