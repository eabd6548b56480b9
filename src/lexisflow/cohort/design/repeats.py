"""Persons' records once for each of several entries, as if each entry were a person of its own.

Criteria, covariates and follow-up are then read at an index date by the code that reads them at
any other entry.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import polars as pl

from lexisflow.cohort.counts import Counts
from lexisflow.cohort.dates import Dates, bounds_of
from lexisflow.cohort.periods.drugs import Purchases
from lexisflow.cohort.periods.events import Occurrences
from lexisflow.cohort.periods.lookback import Lookback
from lexisflow.cohort.periods.observation import ObservationPeriods
from lexisflow.cohort.records.source_rows import SourceRows
from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.followup.intervals.cutting import last_passed
from lexisflow.followup.intervals.exposure import Pauses
from lexisflow.study.sections.selections import History, Lookup, Selection

#: About so many repeated records are held at a time. An entry itself costs as much as a few.
_MOST_RECORDS, _RECORDS_PER_ENTRY = 4_000_000, 6


@dataclass(frozen=True)
class Repeats:
    """The `person` of each entry, among `persons`. Entries are sorted by person and time."""

    person: np.ndarray
    persons: int

    def rows(self, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of rows with these bounds by person: each entry's rows in turn, and whose they are."""
        first = bounds[self.person]
        count = bounds[self.person + 1] - first
        entry = np.repeat(np.arange(len(first)), count)
        return np.arange(len(entry)) + (first - np.cumsum(count) + count)[entry], entry

    def dates(self, dates: Dates) -> Dates:
        rows, entry = self.rows(bounds_of(dates.person, self.persons))
        return Dates(entry, dates.date[rows], len(self.person))

    def occurrences(self, event: Occurrences) -> Occurrences:
        rows, entry = self.rows(bounds_of(event.dates.person, self.persons))
        dates = Dates(entry, event.dates.date[rows], len(self.person))
        return Occurrences(dates, event.washed_out[rows])

    def periods(self, stays: ObservationPeriods) -> ObservationPeriods:
        rows, entry = self.rows(bounds_of(stays.person, self.persons))
        return ObservationPeriods(entry, stays.start[rows], stays.end[rows], len(self.person))

    def frame(self, records: pl.DataFrame) -> pl.DataFrame:
        """Of records in any order, whose column `person` then numbers the entries."""
        entries = Repeats(records["person"].cast(pl.Int64).to_numpy(), self.persons)
        entry, rows = entries.rows(bounds_of(self.person, self.persons))
        return records[rows].with_columns(pl.Series("person", entry, records["person"].dtype))

    def purchases(self, bought: Purchases) -> Purchases:
        if pauses := bought.pauses:
            rows, entry = self.rows(pauses.bounds)
            pauses = Pauses(
                bounds_of(entry, len(self.person)), pauses.start[rows], pauses.end[rows]
            )
        return Purchases(self.frame(bought.rows), pauses)


def in_groups(person: np.ndarray, records: SourceRows) -> Iterator[slice]:
    """At least one range of the sorted entries, each of whole persons and few enough records."""
    if not len(person):
        yield slice(0, 0)
        return
    sources = {pick.name for chosen in records.study.selections.values() for pick in chosen.picks}
    each = np.full(len(records), _RECORDS_PER_ENTRY)
    for source in sources:
        each += np.bincount(records.linked(source)["person"].to_numpy(), minlength=len(records))
    so_far = np.cumsum(each[person])
    full = np.searchsorted(so_far, np.arange(_MOST_RECORDS, so_far[-1], _MOST_RECORDS))
    edges = np.unique([0, *np.searchsorted(person, person[full]), len(person)])
    yield from (slice(low, high) for low, high in pairwise(edges.tolist()))


def uncounted(lookback: Lookback) -> Lookback:
    """For a second look at records that have been counted."""
    quiet = copy(lookback)
    quiet.records = copy(lookback.records)
    quiet.records.counts = Counts()
    return quiet


class RepeatedRows(SourceRows):
    """The cohort's rows and the selected records, by entry. What is counted of them is dropped."""

    def __init__(self, records: SourceRows, repeats: Repeats) -> None:
        self.study, self.cohort, self.days = records.study, records.cohort, records.days
        self.counts, self._records, self._repeats = Counts(), records, repeats
        self.persons = records.persons[repeats.person]
        self.settled = {name: times[repeats.person] for name, times in records.settled.items()}

    def matching(self, key: str, selection: Selection, *fields: str) -> pl.DataFrame:
        return self.uncounted(selection, *fields)

    def uncounted(self, selection: Selection, *fields: str) -> pl.DataFrame:
        return self._repeats.frame(self._records.uncounted(selection, *fields))


class RepeatedLookback(Lookback):
    """A `Lookback` whose persons are entries."""

    def __init__(self, lookback: Lookback, repeats: Repeats) -> None:
        self._lookback, self._repeats = uncounted(lookback), repeats
        self.records = RepeatedRows(self._lookback.records, repeats)

    @cached_property
    def events(self) -> dict[str, Occurrences]:  # type: ignore[override]
        return {name: self._repeats.occurrences(x) for name, x in self._lookback.events.items()}

    @cached_property
    def purchases(self) -> dict[str, Purchases]:  # type: ignore[override]
        return {name: self._repeats.purchases(x) for name, x in self._lookback.purchases.items()}

    def dates(self, key: str, lookup: Lookup) -> Dates:
        return self._repeats.dates(self._lookback.dates(key, lookup))

    def count(self, key: str, history: History, entry: np.ndarray) -> np.ndarray:
        """By the window's two ends, since a person with many records has as many entries."""
        dates, person = self._lookback.dates(key, history), self._repeats.person
        bounds = bounds_of(dates.person, dates.persons)

        def until(offset: float) -> np.ndarray:
            if np.isinf(offset):
                return bounds[person]
            last = last_passed(person, entry + offset, bounds, dates.date)
            return np.where(last < 0, bounds[person], last + 1)

        first, last = days_seen(self.records, history)
        return until(last) - until(first - 1 / DAYS_PER_YEAR)


def days_seen(records: SourceRows, history: History) -> tuple[float, float]:
    """The first and last day, counted from entry in years, of which `history` sees the records."""
    first = -np.inf if history.look_back is None else -records.days.length(history.look_back)
    sees_entry = history.entry_day or history.look_ahead is not None
    return first, records.days.length(history.look_ahead) if sees_entry else -1 / DAYS_PER_YEAR
