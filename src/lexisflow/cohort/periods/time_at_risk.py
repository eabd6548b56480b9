"""When each person is followed, and why some are not."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from lexisflow.cohort.counts import Counts
from lexisflow.cohort.dates import is_new
from lexisflow.cohort.periods.entry import entry_dates, exit_dates, observed_time
from lexisflow.cohort.periods.events import EventInstants, timeline
from lexisflow.cohort.periods.lookback import Lookback
from lexisflow.cohort.periods.observation import ObservationPeriods, observed_stays
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.intervals.walking import Spans
from lexisflow.study.sections.cohort import Requirement

_UNBORN, _ENDLESS = "Entry before birth", "No exit date"
#: Losses that more often come from the study file than from the data.
_SUSPECT = {
    _UNBORN: (
        "cohort.entry",
        "persons left out for entering before birth",
        "To follow them from birth, add its column to `entry`.",
    ),
    _ENDLESS: (
        "cohort.exit",
        "persons left out for having no exit",
        "To follow them, add the last day of the study to `exit`.",
    ),
}


@dataclass(frozen=True)
class TimeAtRisk:
    """Follow-up before it is cut into states."""

    stays: ObservationPeriods
    #: For each person, followed or not. Entry is NaN for those who are not.
    birth: np.ndarray
    entry: np.ndarray
    #: For each event that gives entry, the date on which it does.
    index_dates: Mapping[str, np.ndarray]
    #: Under a design, the day on which the arm is read: entry without any `delay`.
    undelayed_entry: np.ndarray | None = None

    @property
    def spans(self) -> Spans:
        """The periods as records of follow-up."""
        return Spans(self.stays.person, self.stays.start, self.stays.end - self.stays.start)


def followed_periods(
    lookback: Lookback, *, with_criteria: bool = True
) -> tuple[TimeAtRisk, EventInstants]:
    """The periods of all who can be followed. The others are counted under their first reason."""
    records = lookback.records
    cohort, days, never = records.cohort, records.days, np.full(len(records), np.inf)
    birth = records.times(cohort.birth) if cohort.birth else never * np.nan
    youngest, oldest = (cohort.age.start, cohort.age.to) if cohort.age else (None, None)
    of_age = -never if youngest is None else days.reaching(birth, youngest)
    too_old = never if oldest is None else days.reaching(birth, oldest, round_up=False)

    observed = observed_stays(records)
    given = entry_dates(lookback, observed, of_age)
    earliest = np.maximum(given.date, of_age)
    run_in = days.length(cohort.run_in)
    resident = replace(observed, start=observed.start + run_in)
    stays, undelayed = resident.clipped(earliest, never), None
    if records.study.design:
        undelayed = resident.clipped(np.maximum(given.undelayed, of_age), never).first_start()
    if cohort.periods and not cohort.periods.re_entry:
        stays = stays.where(is_new(stays.person))
    entry = stays.first_start()
    leaving = exit_dates(lookback, entry)
    events = timeline(records.study, lookback.events, given.index_dates, entry)
    end = np.minimum(leaving.instant, events.ends_at)
    stays = stays.clipped(entry, np.minimum(end, too_old))

    def reasons() -> Iterator[tuple[str, np.ndarray]]:
        yield "No birth date", np.isnan(birth) & (cohort.birth is not None)
        yield from given.lacking.items()
        yield _ENDLESS, _has_any(stays.where(np.isinf(stays.end)))
        yield _UNBORN, entry < birth - TOLERANCE
        yield "Absorbing event before entry", events.ends_at < given.date - TOLERANCE
        yield "Exit before entry", leaving.date < given.date - TOLERANCE
        yield "No follow-up time", end <= given.date + TOLERANCE
        if youngest is not None:
            yield f"Exit before age {youngest:g}", end <= earliest + TOLERANCE
        if oldest is not None:
            yield (
                f"Aged {oldest:g} or more at entry",
                too_old <= np.fmax(entry, earliest) + TOLERANCE,
            )
        if cohort.periods:
            yield f"No follow-up inside a period of {cohort.periods.source}", ~_has_any(stays)

    is_kept = np.ones(len(records), np.bool_)
    for reason, applies in reasons():
        _lose(records.counts, reason, is_kept, applies)
    for reason, (key, what, remedy) in _SUSPECT.items():
        records.counts.count_persons(key, what, records.counts.lost[reason], "warning", remedy)
    if with_criteria and cohort.criteria:
        is_kept = meeting_criteria(lookback, observed, birth, np.where(is_kept, entry, np.nan))
    for key, stopped in leaving.stopped_before.items():
        records.counts.count_persons(
            key,
            "persons who had stopped the drug by entry",
            np.count_nonzero(stopped & is_kept),
            "warning",
            "They are followed until later coverage ends. To tell their time off the drug apart, "
            "put its `_exposed` in a table's `by`.",
        )
    stays, entry = stays.where(is_kept[stays.person]), np.where(is_kept, entry, np.nan)
    return TimeAtRisk(stays, birth, entry, given.index_dates, undelayed), events


def meeting_criteria(
    lookback: Lookback, observed: ObservationPeriods, birth: np.ndarray, entry: np.ndarray
) -> np.ndarray:
    """A mask of those with an `entry` whom all criteria keep. The others are counted."""
    is_kept = ~np.isnan(entry)
    for index, criterion in enumerate(lookback.records.cohort.criteria):
        key, entry = f"cohort.criteria.{index}", np.where(is_kept, entry, np.nan)
        is_met = meets(lookback, key, criterion.requirement, observed, birth, entry)
        step = f"{'Included only' if criterion.include else 'Excluded'}: {criterion.name}"
        _lose(lookback.records.counts, step, is_kept, ~is_met if criterion.include else is_met)
    return is_kept


def _has_any(stays: ObservationPeriods) -> np.ndarray:
    return np.bincount(stays.person, minlength=stays.persons) > 0


def _lose(counts: Counts, step: str, is_kept: np.ndarray, applies: np.ndarray) -> None:
    """Count those to whom a step applies, and strike them from `is_kept`."""
    counts.lost[step] += int(np.count_nonzero(is_kept & applies))
    is_kept &= ~applies


def meets(
    lookback: Lookback,
    key: str,
    asked: Requirement,
    observed: ObservationPeriods,
    birth: np.ndarray,
    entry: np.ndarray,
) -> np.ndarray:
    """Whether each person meets what is `asked`, at their `entry`."""
    records, days = lookback.records, lookback.records.days
    if asked.has_records:
        return lookback.count(key, asked, entry) >= asked.at_least
    if asked.age:
        is_met = entry >= days.reaching(birth, asked.age.start or 0) - TOLERANCE
        if asked.age.to is not None:
            is_met &= entry < days.reaching(birth, asked.age.to) - TOLERANCE
        return is_met
    if asked.observed:
        person, is_met = np.flatnonzero(~np.isnan(entry)), np.zeros(len(entry), np.bool_)
        time = observed_time(records, observed, person, entry[person])
        is_met[person] = time >= days.length(asked.observed) - TOLERANCE
        return is_met
    is_met = records.meet(asked.where)
    records.counts.count_persons(
        key, "matching rows", is_met.sum(), "required", "Check its `where`."
    )
    return is_met
