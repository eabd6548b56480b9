"""Putting a person's completed dates in the order of a life: birth, entry and events, the end."""

from collections.abc import Collection, Iterator

import numpy as np

from lexisflow.cohort.calendar import instants
from lexisflow.cohort.dates import Dates
from lexisflow.cohort.records.partial_dates import MOVED, Completed, is_partial
from lexisflow.cohort.records.source_rows import SourceRows
from lexisflow.study.fields import fixed_time
from lexisflow.study.needs import earliest_name, latest_name
from lexisflow.study.sections.events import Event
from lexisflow.study.sections.selections import Selection


def settle_partial_dates(records: SourceRows, *, always: bool = False) -> dict[str, Dates]:
    """Move the cohort's completed dates in `records`, where they contradict the person's others.

    The study's fixed dates say nothing about a person, and move none. Returns the moved dates of
    absorbing events that come from a source. With `always`, `records` get their `life` even if
    none of their dates was completed.
    """
    cohort, events = records.cohort, records.study.events
    starts, exits = _columns(records, "entry"), _columns(records, "exit")
    deaths = [event.column for event in events.values() if event.absorbing and event.column]
    during = [e.column for e in events.values() if e.column and e.column not in deaths]
    births = [cohort.birth] if cohort.birth else []
    columns = list(dict.fromkeys([*births, *starts, *during, *exits, *deaths]))
    ended = {name: _completed_end(records, event) for name, event in events.items()}
    ends = {name: end for name, end in ended.items() if end is not None}
    partial = [column for column in columns if is_partial(records.persons, column)]
    selections = records.study.selections.values()
    if not (always or partial or any(map(records.has_partial_dates, selections))):
        return {}

    own = {column: Completed.of_column(records.persons, column) for column in columns}
    first_records = {
        name: _first(records, event)
        for name, event in events.items()
        if event.absorbing and event.source
    }
    recorded_ends = list(first_records.values())
    entries = list(_entry_records(records))
    signs_of_life = [
        *entries,
        *(_dates(records, e) for e in events.values() if e.source and not e.absorbing),
    ]

    def dates(*groups: Collection[str]) -> list[Dates]:
        return [own[column].dates for group in groups for column in group]

    for column in (column for column in partial if column in births):
        own[column] = own[column].not_after([*dates(columns), *signs_of_life, *recorded_ends])
    for column in (column for column in partial if column not in births):
        own[column] = own[column].not_before(dates(births))
        if column in starts or column in during:
            last = [*dates(deaths, exits if column in starts else ()), *recorded_ends]
            own[column] = own[column].not_after(last)
    alive = [*dates(births, starts, during), *signs_of_life]
    for column in partial:
        if column in deaths:
            own[column] = own[column].not_before(alive)
        elif column in exits:
            own[column] = own[column].not_before([*dates(starts), *entries])
        _count_moved(records, f"sources.{cohort.source}", records.times(column), own[column])
        records.settled[column] = own[column].date
    settled = {name: end.not_before(alive) for name, end in ends.items()}
    for name, end in settled.items():
        _count_moved(records, f"events.{name}", ends[name].date, end)
    unknown = np.full(len(records), np.nan)
    last_days = [own[column].date for column in deaths]
    last_days += [settled[n].date if n in settled else e.nth() for n, e in first_records.items()]
    records.life = own[births[0]].date if births else unknown, np.fmin.reduce([unknown, *last_days])
    return {name: end.dates for name, end in settled.items()}


def _columns(records: SourceRows, end: str) -> list[str]:
    times = getattr(records.cohort, end)
    names = [time if isinstance(time, str) else time.column for time in times]
    return [name for name in names if name and fixed_time(name) is None]


def _dates(records: SourceRows, selection: Selection) -> Dates:
    rows = records.uncounted(selection)
    return Dates.of_records(rows["person"].to_numpy(), instants(rows["date"]), len(records))


def _first(records: SourceRows, event: Event) -> Dates:
    return Dates.of_column(_dates(records, event).nth(event.nth))


def _entry_records(records: SourceRows) -> Iterator[Dates]:
    """The days on which a record or a period can give entry. Events are signs of life anyway."""
    for moment in records.cohort.moments("entry").values():
        selections = [moment] if moment.source else [records.study.drugs[d] for d in moment.drug]
        for selection in selections:
            dates = _dates(records, selection)
            yield dates if moment.look_back else Dates.of_column(dates.nth(moment.nth))
    if periods := records.cohort.periods:
        rows = records.linked(periods.source)
        start = Completed.of_column(rows, periods.start).date
        known = ~np.isnan(start)
        yield Dates.of_records(rows["person"].to_numpy()[known], start[known], len(records))


def _completed_end(records: SourceRows, event: Event) -> Completed | None:
    """Each person's date of an absorbing event from a source, if any was completed."""
    if not event.absorbing or event.nth > 1 or not records.has_partial_dates(event):
        return None
    parts = []
    for pick in event.picks:
        column = records.date_column(pick)
        alone = event.model_copy(update={"source": [pick]})
        rows = records.uncounted(alone, earliest_name(column), latest_name(column))
        given = Completed.of_column(rows, column, "date")
        parts.append((rows["person"].to_numpy().astype(np.int64), given.date, given.latest))
    person, date, latest = map(np.concatenate, zip(*parts, strict=True))
    first, last = np.full(len(records), np.nan), np.full(len(records), np.nan)
    np.fmin.at(first, person, date)
    np.fmin.at(last, person, latest)
    return Completed(first, first, last)


def _count_moved(records: SourceRows, key: str, before: np.ndarray, after: Completed) -> None:
    if moved := np.count_nonzero(np.abs(after.date - before) > 0):
        records.counts.count(key, MOVED, moved)
