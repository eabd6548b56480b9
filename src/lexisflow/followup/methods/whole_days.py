"""Follow-up from dates under the exact calendar, in which a date is a whole day."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.notes import warn
from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR, TOLERANCE
from lexisflow.followup.columns import BIRTH
from lexisflow.followup.dates import days_to_dates, is_date
from lexisflow.followup.intervals.calendar import calendar_years
from lexisflow.followup.intervals.cutting import Events, by_person
from lexisflow.followup.timeline import number_persons

_DAY = 1 / DAYS_PER_YEAR


@dataclass(frozen=True)
class DatedScales:
    """The scales that follow the calendar: those given as dates, and the age."""

    #: The first has the dates of entry and of exit.
    periods: tuple[str, ...]
    age: str | None

    @classmethod
    def of(
        cls,
        entries: Mapping[str, pl.Series],
        exits: Mapping[str, pl.Series],
        duration: pl.Series | None,
        age: str | None,
    ) -> "DatedScales":
        """Find them among the columns of entry and of exit."""
        given = {**exits, **entries}
        both = [x for x in entries if x in exits and is_date(entries[x]) and is_date(exits[x])]
        if not both or duration is not None:
            raise LexisflowError(
                "The exact calendar needs dates of entry and of exit on one scale, as in "
                'entry={"per": "doe"}, exit={"per": "dox"}, and no duration.'
            )
        if age == "age" and age not in given:
            age = None
            if lengths := [name for name, values in given.items() if values.dtype == pl.Duration]:
                warn(
                    f"No scale is named 'age', so '{lengths[0]}' has years of 365.25 days. If it "
                    "should break on birthdays, name it as age_scale; else pass age_scale=None."
                )
        if age is not None:
            require_known(age, given, "time scale, for age_scale, named")
            if given[age].dtype != pl.Duration:
                raise LexisflowError(
                    f"To break on birthdays, '{age}' must be a difference of dates, as in "
                    'pl.col("doe") - pl.col("dob"). For years of 365.25 days, pass age_scale=None.'
                )
        others = (name for name, values in given.items() if is_date(values) and name != both[0])
        return cls((both[0], *others), age)

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.periods, self.age) if self.age else self.periods

    def births(self, starts: Mapping[str, np.ndarray]) -> dict[str, pl.Series]:
        """The hidden column with the dates of birth, if there is an age."""
        if self.age is None:
            return {}
        days = (starts[self.periods[0]] - starts[self.age] - EPOCH_YEAR) * DAYS_PER_YEAR
        return {BIRTH + self.age: days_to_dates(days)}

    def follow_up(
        self,
        starts: Mapping[str, np.ndarray],
        length: np.ndarray,
        ids: pl.Series,
        before: pl.Series,
        after: pl.Series,
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Each scale as records start, and their lengths, from those between the days' starts."""
        entry = starts[self.periods[0]]
        states = (values.to_physical().to_numpy() for values in (before, after))
        start, end = _instants(ids, entry, entry + length, *states)
        values = {name: at_entry + (start - entry) for name, at_entry in starts.items()}
        values |= {name: calendar_years(values[name]) for name in self.periods}
        if self.age is not None:
            values[self.age] = calendar_years(start, entry - starts[self.age])
        return values, end - start


def _instants(
    ids: pl.Series, entry: np.ndarray, exit: np.ndarray, before: np.ndarray, after: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """When rows start and end, given the starts of their first and last days.

    A row ends with its last day, or at its event. A person's next row takes over if it enters on
    that day: at the event, or else as the day starts. After an event, it may enter a day later too.
    """
    rows, person, distinct = number_persons(ids)
    is_possible = (exit > entry - TOLERANCE)[rows]
    rows, person = rows[is_possible], person[is_possible]
    order = by_person(person, entry[rows], exit[rows], len(distinct))[0]
    rows, person = rows[order], person[order]
    first, last, has_event = entry[rows], exit[rows], (before != after)[rows]
    ending = np.flatnonzero(has_event)
    events = Events.sorted(person[ending], last[ending], ending, len(distinct)).through_day()
    end = last + _DAY
    end[events.kind] = events.time

    pause = np.where(np.diff(person) == 0, first[1:] - last[:-1], np.inf)
    same_day = np.flatnonzero(np.abs(pause) <= TOLERANCE)
    stays = after[rows][:-1] == before[rows][1:]
    next_day = np.flatnonzero((np.abs(pause - _DAY) <= TOLERANCE) & stays)
    # A row without an event gives its last day away, all but what earlier events have taken.
    plain = same_day[~has_event[same_day]]
    latest = np.maximum.accumulate(np.where(has_event, np.arange(len(rows)), 0))[plain]
    taken = has_event[latest] & (person[latest] == person[plain])
    end[plain] = np.maximum(last[plain], np.where(taken, end[latest], -np.inf))
    for handing_over in (same_day, next_day):
        first[handing_over + 1] = end[handing_over]
    starts, ends = entry.copy(), exit.copy()
    starts[rows], ends[rows] = first, end
    return starts, ends
