"""The dates of entry and exit, from columns, fixed dates and records."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lexisflow.cohort.dates import Dates
from lexisflow.cohort.periods.drugs import drug_exposure
from lexisflow.cohort.periods.lookback import Lookback
from lexisflow.cohort.periods.observation import ObservationPeriods
from lexisflow.cohort.records.source_rows import SourceRows
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.intervals.exposure import merged_periods
from lexisflow.study.sections.cohort import Moment


@dataclass(frozen=True)
class Entry:
    """The latest of the dates under `entry`, before ages and periods delay it."""

    date: np.ndarray
    #: Who lacks one of the dates, by the step of the flow.
    lacking: dict[str, np.ndarray]
    #: For each event that gives one of the dates, that date.
    index_dates: dict[str, np.ndarray]
    #: What `date` would be without any `delay`.
    undelayed: np.ndarray


@dataclass(frozen=True)
class Exit:
    """The earliest of what stands under `exit`, or infinity."""

    date: np.ndarray
    #: When follow-up ends: with that date, or at the instant when coverage stops.
    instant: np.ndarray
    #: By the key of each `at: stop`: who had been covered before entry, but was so no longer.
    stopped_before: dict[str, np.ndarray]


def observed_time(
    records: SourceRows, stays: ObservationPeriods, person: np.ndarray, time: np.ndarray
) -> np.ndarray:
    """For how long a person has been observed without a break at each instant, or NaN."""
    starts = [records.times(start)[person] for start in records.cohort.observation_starts]
    return time - np.maximum.reduce([stays.around(person, time), *starts])


def entry_dates(lookback: Lookback, stays: ObservationPeriods, of_age: np.ndarray) -> Entry:
    """Each person's entry. A record with a look-back must come after the rest, and `of_age`."""
    records, days = lookback.records, lookback.records.days
    times = [records.times(time) for time in records.cohort.entry if isinstance(time, str)]
    moments = records.cohort.moments("entry")
    columns = [records.times(moment.column) for moment in moments.values() if moment.column]
    undelayed = np.maximum.reduce([np.full(len(records), -np.inf), *times, *columns])
    times += [_delayed_column(records, moment) for moment in moments.values() if moment.column]
    date = np.maximum.reduce([np.full(len(records), -np.inf), *times])
    lacking = {"No entry date": np.isnan(date)}
    index_dates: dict[str, np.ndarray] = {}
    for key, moment in sorted(moments.items(), key=lambda item: bool(item[1].look_back)):
        if moment.column:
            continue
        dates = lookback.dates(key, moment)
        index = dates.nth(moment.nth)
        step = f"No {moment.subject}" + (f" on {moment.nth} days" if moment.nth > 1 else "")
        lacking[step] = np.isnan(index) | lacking.get(step, False)
        if moment.look_back:
            length = days.length(moment.look_back)
            run_in = days.length(records.cohort.run_in)
            is_new = dates.time_since() > length + TOLERANCE
            is_due = dates.date >= np.maximum(date, of_age)[dates.person] - TOLERANCE
            dates = dates.where(is_new & is_due)
            observed = observed_time(records, stays, dates.person, dates.date)
            resident = dates.date - stays.around(dates.person, dates.date)
            is_seen = (observed >= length - TOLERANCE) & (resident >= run_in - TOLERANCE)
            index = dates.where(is_seen).nth()
            lacking[f"{step} after {moment.look_back} observed without one"] = np.isnan(index)
        index_dates |= dict.fromkeys(moment.event, index)
        _count_index_records(lookback, key, moment, index)
        date = np.maximum(date, index + days.length(moment.delay))
        undelayed = np.maximum(undelayed, index)
    return Entry(date, lacking, index_dates, undelayed)


def _count_index_records(lookback: Lookback, key: str, moment: Moment, index: np.ndarray) -> None:
    """Warn where the record that gives entry may be counted as an event on that day as well."""
    records = lookback.records
    if not records.days.is_exact or records.days.length(moment.delay):
        return
    study = records.study
    selections = [moment, *(study.events[name] for name in moment.event)]
    selections += [study.drugs[name] for name in moment.drug]
    sources = {pick.name for selection in selections for pick in selection.picks}
    for name, event in study.events.items():
        if name not in moment.event and sources & {pick.name for pick in event.picks}:
            dates = lookback.events[name].dates
            records.counts.count_persons(
                key,
                f"persons with {name} on the day of this record",
                np.count_nonzero(np.abs(dates.date - index[dates.person]) <= TOLERANCE),
                "warning",
                f"These count as events. If it is the same record, enter at `event: {name}`, or "
                "add `delay: 1 day`.",
            )


def exit_dates(lookback: Lookback, entry: np.ndarray) -> Exit:
    """Each person's exit, which may depend on their `entry`."""
    records, never = lookback.records, np.full(len(entry), np.inf)
    times = [records.times(time) for time in records.cohort.exit if isinstance(time, str)]
    stops, stopped_before = [], {}
    for key, moment in records.cohort.moments("exit").items():
        if moment.column:
            times.append(_delayed_column(records, moment))
        elif moment.at == "stop":
            stop, stopped_before[key] = _stops(lookback, moment, entry)
            stops.append(stop + records.days.length(moment.delay))
        else:
            dates = lookback.dates(key, moment)
            later = dates.where(dates.date >= entry[dates.person] - TOLERANCE)
            times.append(later.nth(moment.nth) + records.days.length(moment.delay))
    date = np.fmin.reduce([never, *times])
    return Exit(date, np.fmin.reduce([records.days.end_of(date), *stops]), stopped_before)


def _stops(lookback: Lookback, moment: Moment, entry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The n-th instant after entry at which no drug covers any longer, and who stopped before."""
    (person, start, end), persons = covered_periods(lookback, moment.drug), len(entry)
    at_entry, stopped = entry[person] + TOLERANCE, np.zeros(persons, np.bool_)
    stopped[person[end <= at_entry]] = True
    stopped[person[(start <= at_entry) & (end > at_entry)]] = False
    return Dates(person, end, persons).where(end > at_entry).nth(moment.nth), stopped


def covered_periods(
    lookback: Lookback, names: Sequence[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Person, start and end of each unbroken time in which any of these drugs covers."""
    drugs, persons = lookback.records.study.drugs, len(lookback.records)
    spells = [drug_exposure(drugs[x], lookback.purchases[x], persons).spells() for x in names]
    if len(spells) == 1:
        return spells[0]
    person, start, end = map(np.concatenate, zip(*spells, strict=True))
    return merged_periods(person, start, end)


def _delayed_column(records: SourceRows, moment: Moment) -> np.ndarray:
    assert moment.column is not None
    return records.times(moment.column) + records.days.length(moment.delay)
