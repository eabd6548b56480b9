"""The study's events: on which dates they occur, and at which instants."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from lexisflow.cohort.calendar import instants
from lexisflow.cohort.dates import Dates, is_new
from lexisflow.cohort.records.source_rows import SourceRows
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.intervals.cutting import Events
from lexisflow.kernels.followup.records import washouts
from lexisflow.study import Study

#: The order of events on one day. Within each class it is that of the study file.
_INTERMEDIATE, _OUTCOME, _ABSORBING = range(3)


@dataclass(frozen=True)
class Occurrences:
    """An event's dates, and for each the instant from which the next can occur."""

    dates: Dates
    washed_out: np.ndarray


def occurrences(records: SourceRows, name: str) -> Occurrences:
    """When the event `name` occurs. It depends on neither entry nor exit."""
    event, key, days = records.study.events[name], f"events.{name}", records.days
    if event.column is not None:
        date = records.times(event.column)
        if event.where:
            date = np.where(records.meet(event.where), date, np.nan)
            found = np.count_nonzero(~np.isnan(date))
            records.counts.count_persons(
                key, "matching rows", found, "required", "Check its `where`."
            )
        dates = Dates.of_column(date)
        return Occurrences(dates, dates.date)
    rows = records.matching(key, event)
    dates = Dates.of_records(rows["person"].to_numpy(), instants(rows["date"]), len(records))
    washed_out = dates.date
    if event.washout:
        length, restarts = days.length(event.washout), event.washout_from == "record"
        origin = washouts(dates.person, dates.date, length + TOLERANCE, restarts)
        counts = ~np.isnan(origin)
        records.counts.count(key, "days with a record inside a washout", np.count_nonzero(~counts))
        dates, washed_out = dates.where(counts), days.end_of(origin[counts] + length)
    qualifies = dates.rank() >= event.nth - 1
    if event.within:
        qualifies = dates.time_since(event.nth - 1) <= days.length(event.within) + TOLERANCE
    first = dates.where(qualifies).nth()[dates.person]
    keep = dates.date >= first if event.recurrent else dates.date == first
    return Occurrences(dates.where(keep), washed_out[keep])


@dataclass(frozen=True)
class Timed:
    """An event's occurrences that leave follow-up going, with the instant of each."""

    person: np.ndarray
    date: np.ndarray
    time: np.ndarray
    washed_out: np.ndarray


@dataclass(frozen=True)
class EventInstants:
    """All events as instants."""

    intermediate: Mapping[str, Timed]
    #: Each person's first event that ends follow-up: its instant or infinity, and its place in
    #: the study's events.
    ends_at: np.ndarray
    ended_by: np.ndarray


def timeline(
    study: Study,
    events: Mapping[str, Occurrences],
    index_dates: Mapping[str, np.ndarray],
    entry: np.ndarray,
    outcome: Collection[str] = (),
) -> EventInstants:
    """Settle ties as the calendar says. The events of `outcome` are taken as absorbing.

    An event that gives a person's entry, on its date in `index_dates`, opens its day.
    """
    if not events:
        return EventInstants({}, np.full(len(entry), np.inf), np.full(len(entry), -1))
    classes, opens_day = [], []
    for name, event in study.events.items():
        dates = events[name].dates
        is_index = np.zeros(len(dates.date), np.bool_)
        if name in index_dates:
            is_index = np.abs(dates.date - index_dates[name][dates.person]) <= TOLERANCE
        is_outcome = np.full(len(dates.date), name in outcome)
        if name in outcome and event.recurrent:
            slack = -TOLERANCE if study.calendar == "exact" else TOLERANCE
            is_outcome = ~is_index & (dates.date > entry[dates.person] + slack)
        classes.append(np.where(event.absorbing, _ABSORBING, is_outcome * _OUTCOME))
        opens_day.append(is_index)
    person = np.concatenate([events[name].dates.person for name in study.events])
    date = np.concatenate([events[name].dates.date for name in study.events])
    kind = np.repeat(np.arange(len(classes)), [len(part) for part in classes])
    order = np.concatenate(classes)
    time = _instants(study, person, date, order, np.concatenate(opens_day), len(entry))

    intermediate = {}
    for number, name in enumerate(study.events):
        goes_on = classes[number] == _INTERMEDIATE
        rows = np.flatnonzero(kind == number)[goes_on]
        washed_out = events[name].washed_out[goes_on]
        intermediate[name] = Timed(person[rows], date[rows], time[rows], washed_out)
    rows = np.flatnonzero(order != _INTERMEDIATE)
    ending = Events.sorted(
        person[rows], time[rows], (order * len(classes) + kind)[rows], len(entry)
    )
    first = ending.where(is_new(ending.person))
    ends_at, ended_by = np.full(len(entry), np.inf), np.full(len(entry), -1)
    ends_at[first.person], ended_by[first.person] = first.time, first.kind % len(classes)
    return EventInstants(intermediate, ends_at, ended_by)


def _instants(
    study: Study,
    person: np.ndarray,
    date: np.ndarray,
    order: np.ndarray,
    opens_day: np.ndarray,
    persons: int,
) -> np.ndarray:
    """The instant of each row. Ties go by `order`, and then by the order of the rows."""
    is_exact = study.calendar == "exact"
    rows = np.flatnonzero(~opens_day & (is_exact | (order == _INTERMEDIATE)))
    events = Events.sorted(person[rows], date[rows], order[rows] * len(date) + rows, persons)
    events = events.through_day() if is_exact else events.untied()
    time = date.copy()
    time[events.kind % max(len(date), 1)] = events.time
    return time
