"""The days on which persons have a record."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lexisflow.core.time import TOLERANCE
from lexisflow.followup.intervals.cutting import by_person, rank_in_runs


def is_new(person: np.ndarray) -> np.ndarray:
    """Whether each of the sorted rows is its person's first."""
    differs = np.ones(len(person), np.bool_)
    np.not_equal(person[1:], person[:-1], out=differs[1:])
    return differs


def comes_before_next(ends: np.ndarray, person: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Whether each of the sorted rows `ends` before the `time` of its person's next."""
    return ends < np.where(np.diff(person, append=-1) != 0, np.inf, np.roll(time, -1)) - TOLERANCE


def bounds_of(person: np.ndarray, persons: int) -> np.ndarray:
    """Where each person's rows begin and end among sorted rows."""
    return np.concatenate(([0], np.cumsum(np.bincount(person, minlength=persons))))


@dataclass(frozen=True)
class Dates:
    """Distinct dates of `persons` persons, sorted by person and date."""

    person: np.ndarray
    date: np.ndarray
    persons: int

    @classmethod
    def of_records(cls, person: np.ndarray, date: np.ndarray, persons: int) -> "Dates":
        """The dates of records in any order, none of which is missing."""
        order = by_person(person, date, date, persons)[0]
        person, date = person[order].astype(np.int64), date[order]
        is_distinct = is_new(person) | (np.diff(date, prepend=-np.inf) > TOLERANCE)
        return cls(person[is_distinct], date[is_distinct], persons)

    @classmethod
    def of_column(cls, date: np.ndarray) -> "Dates":
        """Each person's one date, unless it is NaN."""
        known = np.flatnonzero(~np.isnan(date))
        return cls(known, date[known], len(date))

    @classmethod
    def union(cls, several: Sequence["Dates"]) -> "Dates":
        """The dates that are in any of `several`."""
        person = np.concatenate([dates.person for dates in several])
        date = np.concatenate([dates.date for dates in several])
        return cls.of_records(person, date, several[0].persons)

    def where(self, keep: np.ndarray) -> "Dates":
        """The dates at which `keep` is true."""
        rows = np.flatnonzero(keep)
        return Dates(self.person[rows], self.date[rows], self.persons)

    def rank(self) -> np.ndarray:
        """How many earlier dates the person has."""
        return rank_in_runs(is_new(self.person))[0]

    def nth(self, nth: int = 1) -> np.ndarray:
        """Each person's n-th date, or NaN."""
        chosen = np.flatnonzero(is_new(self.person) if nth == 1 else self.rank() == nth - 1)
        dates = np.full(self.persons, np.nan)
        dates[self.person[chosen]] = self.date[chosen]
        return dates

    def count(self) -> np.ndarray:
        """Each person's number of dates."""
        return np.bincount(self.person, minlength=self.persons)

    def time_since(self, back: int = 1) -> np.ndarray:
        """The time since the person's date `back` places earlier, or infinity if there is none."""
        earlier = self.date[np.maximum(np.arange(len(self.date)) - back, 0)]
        return np.where(self.rank() >= back, self.date - earlier, np.inf)
