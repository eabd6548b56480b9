"""The periods in which persons are observed."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.cohort.calendar import instants
from lexisflow.cohort.dates import bounds_of, is_new
from lexisflow.cohort.source_rows import SourceRows
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.intervals.cutting import cut_spans
from lexisflow.followup.intervals.walking import Spans
from lexisflow.study.needs import field_name


@dataclass(frozen=True)
class ObservationPeriods:
    """Disjoint periods of `persons` persons, sorted by person and start. An end may be infinite."""

    person: np.ndarray
    start: np.ndarray
    end: np.ndarray
    persons: int

    def where(self, keep: np.ndarray) -> "ObservationPeriods":
        """The periods at which `keep` is true."""
        return ObservationPeriods(self.person[keep], self.start[keep], self.end[keep], self.persons)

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

    def around(self, person: np.ndarray, time: np.ndarray) -> np.ndarray:
        """When the period began that holds each instant, or NaN. Instants are sorted by person."""
        points = Spans(person, time, np.zeros(len(time)))
        latest = cut_spans(points, bounds_of(self.person, self.persons), self.start).at_start
        is_inside = time < np.append(self.end, -np.inf)[latest] - TOLERANCE
        return np.where(is_inside, np.append(self.start, np.nan)[latest], np.nan)


def observed_stays(records: SourceRows) -> ObservationPeriods:
    """The cohort's `periods`, merged. Without them, everyone has one that never starts or ends."""
    periods, persons, days = records.cohort.periods, len(records), records.days
    if periods is None:
        always = np.full(persons, np.inf)
        return ObservationPeriods(np.arange(persons), -always, always, persons)
    rows, key = records.linked(periods.source), "cohort.periods"
    start, last = (instants(rows[field_name(end, "date")]) for end in (periods.start, periods.end))
    faults = {"without a start": np.isnan(start), "that end before they start": last < start}
    for fault, applies in faults.items():
        remedy = "They are left out. Check `start` and `end`."
        records.counts.count(key, f"periods {fault}", applies.sum(), "warning", remedy)
    end = days.end_of(np.where(np.isnan(last), np.inf, last))
    usable = pl.DataFrame({"person": rows["person"].cast(pl.Int64), "start": start, "end": end})
    usable = usable.filter(~np.logical_or.reduce(list(faults.values()))).sort(pl.all())
    reached = pl.col("end").cum_max().shift().over("person")
    is_apart = (pl.col("start") > reached + days.length(periods.gap) + TOLERANCE).fill_null(True)
    merged = (
        usable.with_columns(stay=is_apart.cum_sum())
        .group_by("stay", maintain_order=True)
        .agg(pl.col("person", "start").first(), pl.col("end").max())
    )
    records.counts.count(key, "periods merged into another", usable.height - merged.height)
    person, start, end = (merged[name].to_numpy() for name in ("person", "start", "end"))
    return ObservationPeriods(person, start, end, persons)
