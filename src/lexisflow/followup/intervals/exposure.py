"""A drug's exposure over time, and the measures of it that tables and rows take."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.core.errors import require_known
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.intervals.axes import CumulativeMeasure, TimeVaryingAxis
from lexisflow.kernels.followup import exposure as kernel

USES = ("never", "current", "former")


@dataclass(frozen=True)
class Pauses:
    """Disjoint periods in which no supply is used, by person and start. An end may be infinite."""

    bounds: np.ndarray
    start: np.ndarray
    end: np.ndarray

    @classmethod
    def merged(
        cls, person: np.ndarray, start: np.ndarray, end: np.ndarray, persons: int
    ) -> "Pauses":
        """The pauses in periods [start, end), which may overlap and come in any order."""
        person, start, end = merged_periods(person, start, end)
        return cls(np.searchsorted(person, np.arange(persons + 1)), start, end)

    def running(self, bounds: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Instants, by person, on a clock that stands still in the pauses."""
        return kernel.running_times(bounds, time, self.bounds, self.start, self.end)

    def real(self, bounds: np.ndarray, shown: np.ndarray) -> np.ndarray:
        """When that clock first shows these times."""
        return kernel.real_times(bounds, shown, self.bounds, self.start, self.end, TOLERANCE)


def merged_periods(
    person: np.ndarray, start: np.ndarray, end: np.ndarray, gap: float = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Person, start and end of periods, sorted, with those at most `gap` apart made one."""
    schema = {"person": pl.Int64, "start": pl.Float64, "end": pl.Float64}
    periods = pl.DataFrame(dict(zip(schema, (person, start, end), strict=True)))
    reached = pl.col("end").cum_max().shift().over("person")
    is_apart = (pl.col("start") > reached + gap + TOLERANCE).fill_null(True)
    merged = (
        periods.cast(pl.Schema(schema))
        .sort(pl.all())
        .with_columns(run=is_apart.cum_sum())
        .group_by("run", maintain_order=True)
        .agg(pl.col("person", "start").first(), pl.col("end").max())
    )
    person, start, end = (merged[name].to_numpy(writable=True) for name in schema)
    return person, start, end


@dataclass(frozen=True)
class Exposure:
    """The instants, by person, at which use of a drug changes, and its standing at each."""

    bounds: np.ndarray
    time: np.ndarray
    exposed: np.ndarray
    time_on: np.ndarray
    dose: np.ndarray
    rate: np.ndarray

    def exposed_track(self, name: str) -> TimeVaryingAxis:
        """Whether a purchase covers the person."""
        values = pl.Series(name, [False, True])
        return TimeVaryingAxis.of_codes(values, self.bounds, self.time, self.exposed, 0)

    def use_codes(self) -> np.ndarray:
        """The index in `USES` from each instant on."""
        return np.where(self.exposed, 1, 2 * (self.time_on > 0))

    def use_track(self, name: str) -> TimeVaryingAxis:
        """Whether the person is a never, current or former user, as text."""
        return TimeVaryingAxis.of_codes(
            pl.Series(name, USES), self.bounds, self.time, self.use_codes(), 0
        )

    def spells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Person, start and end of each unbroken time of exposure. An end may be infinite."""
        person = persons_of(self.bounds)
        is_last = np.diff(person, append=-1) != 0
        until = np.where(is_last, np.inf, np.roll(self.time, -1))
        return merged_periods(person[self.exposed], self.time[self.exposed], until[self.exposed])

    def last_stops(self) -> np.ndarray:
        """When use last stopped, as of each instant, or NaN."""
        return kernel.last_stops(self.bounds, self.time, self.exposed)

    def measure(self, name: str) -> CumulativeMeasure:
        """`since_first`, `since_stop` (which runs during former use only), `time` or `dose`."""
        if name == "dose":
            return CumulativeMeasure(self.bounds, self.time, self.dose, self.rate, 0.0)
        if name == "time":
            return CumulativeMeasure(
                self.bounds, self.time, self.time_on, self.exposed.astype(float), 0.0
            )
        require_known(name, ("since_first", "since_stop"), "measure")
        if name == "since_stop":
            origin = np.where(self.exposed, np.nan, self.last_stops())
            slope = 1.0 - np.isnan(origin)
        else:
            steps = np.diff(self.bounds)
            origin = np.repeat(self.time[self.bounds[:-1][steps > 0]], steps[steps > 0])
            slope = np.ones(len(origin))
        elapsed = np.subtract(self.time, origin, out=origin)
        return CumulativeMeasure(self.bounds, self.time, elapsed, slope, np.nan)


def persons_of(bounds: np.ndarray) -> np.ndarray:
    """The person of each row, from each person's bounds among the rows."""
    return np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
