"""Cutting follow-up at instants that belong to persons, and naming the states that events make."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lexisflow.core.errors import LexisflowError
from lexisflow.core.time import DAYS_PER_YEAR, TIE_GAP, TOLERANCE
from lexisflow.followup.intervals.states import JOINERS, History, State
from lexisflow.followup.intervals.walking import Spans, frozen
from lexisflow.kernels.followup import cut, ordering


def sorted_by_person(
    person: np.ndarray, time: np.ndarray, tie: np.ndarray, persons: int, with_row: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Rows in order of person, time and `tie`, with the columns of `ordering`, and their bounds."""
    arrays = (frozen(person, np.uint32), frozen(time, np.float64), frozen(tie, np.float64))
    rows, bounds = ordering.sort_by_person(*arrays, persons, with_row)
    return rows, bounds


def by_person(
    person: np.ndarray, time: np.ndarray, tie: np.ndarray, persons: int
) -> tuple[np.ndarray, np.ndarray]:
    """The order of rows by person, time and `tie`, and each person's bounds in that order."""
    rows, bounds = sorted_by_person(person, time, tie, persons, with_row=True)
    return rows[:, ordering.ROW].astype(np.int64), bounds


def rank_in_runs(begins_run: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place in its run, from 0, and the length of that run."""
    firsts = np.flatnonzero(begins_run)
    lengths = np.diff(firsts, append=len(begins_run))
    return np.arange(len(begins_run)) - np.repeat(firsts, lengths), np.repeat(lengths, lengths)


@dataclass(frozen=True)
class Events:
    """Events sorted by person and time. `kind` numbers them in the order that settles ties."""

    person: np.ndarray
    time: np.ndarray
    kind: np.ndarray
    bounds: np.ndarray

    @classmethod
    def sorted(
        cls, person: np.ndarray, time: np.ndarray, kind: np.ndarray, persons: int
    ) -> "Events":
        """Sort events, passing over those without a time. Ties take the first of their times."""
        if (is_missing := np.isnan(time)).any():
            person, time, kind = person[~is_missing], time[~is_missing], kind[~is_missing]
        rows, bounds = by_person(person, time, kind, persons)
        events = cls(person[rows], time[rows], kind[rows], bounds)
        gaps = np.diff(events.time)
        if not np.any((gaps > 0) & (gaps <= TOLERANCE)):
            return events
        tied_time = events.time[np.arange(len(rows)) - events.ties()[0]]
        if np.array_equal(tied_time, events.time):
            return events
        return cls.sorted(events.person, tied_time, events.kind, persons)

    def ties(self) -> tuple[np.ndarray, np.ndarray]:
        """Each event's place among the person's events at that instant, and their number."""
        is_new = np.diff(self.person, prepend=-1) != 0
        return rank_in_runs(is_new | (np.diff(self.time, prepend=-np.inf) > TOLERANCE))

    def untied(self, gap: float = TIE_GAP) -> "Events":
        """The events with tied ones set `gap` apart."""
        time = self.time + gap * self.ties()[0]
        return Events.sorted(self.person, time, self.kind, len(self.bounds) - 1)

    def through_day(self) -> "Events":
        """Events at the start of their days, set at noon, or k on one day at j/(k+1) of it."""
        place, tied = self.ties()
        time = self.time + (place + 1) / (tied + 1) / DAYS_PER_YEAR
        return Events(self.person, time, self.kind, self.bounds)

    def where(self, keep: np.ndarray) -> "Events":
        """The events at which `keep` is true."""
        kept_before = np.concatenate(([0], np.cumsum(keep)))
        return Events(self.person[keep], self.time[keep], self.kind[keep], kept_before[self.bounds])

    def first_times(self, kind: int) -> np.ndarray:
        """Each person's first time of an event of `kind`, or NaN."""
        times = np.full(len(self.bounds) - 1, np.nan)
        rows = self.kind == kind
        np.fmin.at(times, self.person[rows], self.time[rows])
        return times


@dataclass(frozen=True)
class Pieces:
    """Records after cutting. `at_start` and `at_end` index the last cut passed, or are -1."""

    record: np.ndarray
    offset: np.ndarray
    duration: np.ndarray
    at_start: np.ndarray
    at_end: np.ndarray

    @property
    def ends_record(self) -> np.ndarray:
        """Whether each piece is the last of its record."""
        return np.diff(self.record, append=-1) != 0

    def of(self, spans: Spans) -> Spans:
        """The pieces as records, given the `spans` that were cut."""
        return Spans(
            spans.person[self.record], spans.start[self.record] + self.offset, self.duration
        )


def cut_spans(spans: Spans, bounds: np.ndarray, times: np.ndarray) -> Pieces:
    """Divide `spans` at `times`, which are sorted within persons."""
    person = frozen(spans.person, np.int64)
    start, duration, times = (frozen(a, np.float64) for a in (spans.start, spans.duration, times))
    return Pieces(*cut.cut_records(person, start, duration, bounds, times, TOLERANCE))


def last_passed(
    person: np.ndarray, time: np.ndarray, bounds: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """The index of a person's last of `times` up to each `time`, or -1. Both are sorted."""
    time, times = frozen(time, np.float64), frozen(times, np.float64)
    return cut.last_cuts(frozen(person, np.int64), time, bounds, times, TOLERANCE)


def history_states(
    events: Events, names: Sequence[str], history: History
) -> tuple[np.ndarray, list[State]]:
    """The state that each event leads to, as an index into those states, sorted by name."""
    sequence, tree = cut.trace_histories(events.bounds, events.kind.astype(np.int64), len(names))
    paths: dict[int, tuple[str, ...]] = {0: ()}
    for parent, kind in zip(*np.nonzero(tree), strict=True):
        paths[tree[parent, kind]] = (*paths[parent], names[kind])
    reached = [State.after(paths[index], history) for index in range(1, len(tree))]
    states = sorted(set(reached))
    if len({state.name for state in states}) < len(states):
        raise LexisflowError(
            f"Two different histories get the same name, because an event's name holds "
            f"'{JOINERS[history]}'. Rename that event."
        )
    numbers = {state: number for number, state in enumerate(states)}
    return np.array([-1, *(numbers[state] for state in reached)])[sequence], states
