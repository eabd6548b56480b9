"""The periods in which persons are observed."""

from dataclasses import dataclass

import numpy as np

from lexisflow.cohort.dates import bounds_of, is_new
from lexisflow.cohort.records.partial_dates import Completed, in_order
from lexisflow.cohort.records.source_rows import SourceRows
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.intervals.cutting import last_passed
from lexisflow.followup.intervals.exposure import merged_periods
from lexisflow.study.sections.cohort import Residence
from lexisflow.study.sections.drugs import Stays


@dataclass(frozen=True)
class ObservationPeriods:
    """Disjoint periods of `persons` persons, sorted by person and start. An end may be infinite."""

    person: np.ndarray
    start: np.ndarray
    end: np.ndarray
    persons: int

    def where(self, keep: np.ndarray) -> "ObservationPeriods":
        """The periods at which `keep` is true."""
        rows = np.flatnonzero(keep)
        return ObservationPeriods(self.person[rows], self.start[rows], self.end[rows], self.persons)

    def clipped(self, start: np.ndarray, end: np.ndarray) -> "ObservationPeriods":
        """What lies between each person's `start` and `end`. NaN leaves nothing."""
        start = np.maximum(self.start, start[self.person])
        end = np.minimum(self.end, end[self.person])
        return ObservationPeriods(self.person, start, end, self.persons).where(
            end > start + TOLERANCE
        )

    def first_start(self) -> np.ndarray:
        """When each person's first period starts, or NaN."""
        first, starts = is_new(self.person), np.full(self.persons, np.nan)
        starts[self.person[first]] = self.start[first]
        return starts

    def last_end(self) -> np.ndarray:
        """When each person's last period ends, or NaN."""
        ends = np.full(self.persons, np.nan)
        np.fmax.at(ends, self.person, self.end)
        return ends

    def around(self, person: np.ndarray, time: np.ndarray) -> np.ndarray:
        """When the period began that holds each instant, or NaN. Instants are sorted by person."""
        latest = last_passed(person, time, bounds_of(self.person, self.persons), self.start)
        is_inside = time < np.append(self.end, -np.inf)[latest] - TOLERANCE
        return np.where(is_inside, np.append(self.start, np.nan)[latest], np.nan)


def observed_stays(records: SourceRows) -> ObservationPeriods:
    """The cohort's `periods`, merged. Without them, everyone has one that never starts or ends."""
    periods, persons = records.cohort.periods, len(records)
    if periods is None:
        always = np.full(persons, np.inf)
        return ObservationPeriods(np.arange(persons), -always, always, persons)
    return read_periods(records, "cohort.periods", periods, records.days.length(periods.gap))


def read_periods(
    records: SourceRows, key: str, periods: Residence | Stays, gap: float = 0.0
) -> ObservationPeriods:
    """The periods under the study's `key`, with both days included, and gaps bridged."""
    rows = records.linked(periods.source)
    start, last = in_order(
        *(Completed.of_column(rows, end) for end in (periods.start, periods.end))
    )
    faults = {"without a start": np.isnan(start), "that end before they start": last < start}
    for fault, applies in faults.items():
        remedy = "They are left out. Check `start` and `end`."
        records.counts.count(key, f"periods {fault}", applies.sum(), "warning", remedy)
    end = records.days.end_of(np.where(np.isnan(last), np.inf, last))
    usable = ~np.logical_or.reduce(list(faults.values()))
    merged = merged_periods(rows["person"].to_numpy()[usable], start[usable], end[usable], gap)
    records.counts.count(key, "periods merged into another", usable.sum() - len(merged[0]))
    return ObservationPeriods(*merged, len(records))
