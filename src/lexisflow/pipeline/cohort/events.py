"""The study's events as instants."""

from dataclasses import replace

import numpy as np

from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.followup.cutting import Events
from lexisflow.pipeline.cohort.records import Records, instants
from lexisflow.study import Study


def event_names(study: Study) -> tuple[list[str], list[str]]:
    """The intermediate and the absorbing events. Together, in this order, they number the kinds."""
    absorbing = [name for name, event in study.events.items() if event.absorbing]
    return [name for name in study.events if name not in absorbing], absorbing


def timed_events(study: Study, records: Records) -> tuple[Events, Events]:
    """Everyone's intermediate and absorbing events, with ties settled as the calendar says."""
    persons = records.persons.height
    intermediate, absorbing = event_names(study)
    dates = [_first_dates(study, records, name) for name in (*intermediate, *absorbing)]
    events = Events.sorted(
        np.tile(np.arange(persons), len(dates)),
        np.concatenate([np.empty(0), *dates]),
        np.repeat(np.arange(len(dates)), persons),
        persons,
    )
    if study.calendar == "exact":
        place, tied = events.ties()
        events = replace(events, time=events.time + (place + 1) / (tied + 1) / DAYS_PER_YEAR)
    is_absorbing = events.kind >= len(intermediate)
    return events.where(~is_absorbing).untied(), events.where(is_absorbing)


def _first_dates(study: Study, records: Records, name: str) -> np.ndarray:
    event = study.events[name]
    if event.source is None:
        assert event.column is not None
        return records.times(event.column)
    rows = records.matching(f"events.{name}", event.source, event.codes)
    first = np.full(records.persons.height, np.nan)
    np.fmin.at(first, rows["person"].to_numpy(), instants(rows["date"]))
    return first
