"""Periods of follow-up cut into states."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from lexisflow.cohort.calendar import StudyCalendar
from lexisflow.cohort.dates import comes_before_next
from lexisflow.cohort.periods.events import EventInstants
from lexisflow.cohort.periods.time_at_risk import TimeAtRisk
from lexisflow.core.errors import LexisflowError
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.intervals.axes import FixedAxis
from lexisflow.followup.intervals.cutting import Events, cut_spans, history_states
from lexisflow.followup.intervals.walking import Spans
from lexisflow.study import Study


@dataclass(frozen=True)
class StateSpans:
    """Spans in one state each, and the state that each ends by entering (null if censored)."""

    spans: Spans
    state: pl.Series
    entered: pl.Series

    @cached_property
    def axis(self) -> FixedAxis:
        """The state, as every table's last axis."""
        return FixedAxis.of_column(self.state)

    def where(self, keep: np.ndarray) -> "StateSpans":
        """The spans for which `keep` is true."""
        rows = np.flatnonzero(keep)
        return StateSpans(self.spans.take(rows), self.state[rows], self.entered[rows])


def cut_into_states(study: Study, periods: TimeAtRisk, timeline: EventInstants) -> StateSpans:
    """Cut `periods` at intermediate events. One at the moment of exit is no transition."""
    assert study.cohort is not None
    spans = periods.spans
    events, reached, histories = _changes(study, timeline, study.cohort.state)
    is_ended = np.abs(timeline.ends_at[spans.person] - periods.stays.end) <= TOLERANCE
    names = list(dict.fromkeys([*study.events, *histories, study.cohort.state]))
    pieces = cut_spans(spans, events.bounds, events.time)
    # Index -1, "no event yet", finds the starting state at the end of both arrays.
    numbers = {name: number for number, name in enumerate(names)}
    reached = np.array([numbers[name] for name in (*histories, study.cohort.state)])[
        np.append(reached, -1)
    ]
    person, ends_period = spans.person[pieces.record], pieces.ends_record
    entered = np.where(ends_period, timeline.ended_by[person], reached[pieces.at_end])
    is_censored = ends_period & ~is_ended[pieces.record]
    if study.design:
        # A design may end follow-up at the very noon of an event, which then counts.
        is_last = is_censored & (pieces.at_end != pieces.at_start)
        is_last[is_last] = events.kind[pieces.at_end[is_last]] < _changing(study)
        entered[is_last], is_censored[is_last] = reached[pieces.at_end[is_last]], False
    states = pl.Series("state", names, pl.Enum(names))
    return StateSpans(
        Spans(person, spans.start[pieces.record] + pieces.offset, pieces.duration),
        states.gather(reached[pieces.at_start]),
        states.gather(entered).set(pl.Series(is_censored), None),
    )


def _changing(study: Study) -> int:
    """How many events change the state. A further kind is a return from one."""
    return sum(event.changes_state for event in study.events.values())


def _changes(
    study: Study, timeline: EventInstants, start: str
) -> tuple[Events, np.ndarray, list[str]]:
    """The events that change state, and the state that each leads to as an index into names."""
    names = [name for name, event in study.events.items() if event.changes_state]
    timed = [timeline.intermediate[name] for name in names]
    events = Events.sorted(
        np.concatenate([np.empty(0, np.int64), *(event.person for event in timed)]),
        np.concatenate([np.empty(0), *(event.time for event in timed)]),
        np.repeat(np.arange(len(timed)), [len(event.time) for event in timed]),
        len(timeline.ends_at),
    )
    if study.history == "last":
        events = _with_returns(study, timeline, names, events)
        return events, events.kind, [*(study.events[name].to or name for name in names), start]
    reached, histories = history_states(events, names, study.history)
    others = {*study.events, start}
    if any(state.name in others - set(state.events) for state in histories):
        raise LexisflowError("events: Two states get the same name. Take - and + out of the names.")
    return events, reached, [state.name for state in histories]


def _with_returns(
    study: Study, timeline: EventInstants, names: list[str], events: Events
) -> Events:
    """`events` and, as one more kind, the returns from states that `lasts` ends."""
    if not any(study.events[name].lasts for name in names):
        return events
    days, ends = StudyCalendar(study.calendar), np.full(len(events.time), np.inf)
    for kind, name in enumerate(names):
        if lasts := study.events[name].lasts:
            dates = timeline.intermediate[name].date
            ends[events.kind == kind] = days.end_of(dates + days.length(lasts))
    returns = comes_before_next(ends, events.person, events.time)
    return Events.sorted(
        np.append(events.person, events.person[returns]),
        np.append(events.time, ends[returns]),
        np.append(events.kind, np.full(np.count_nonzero(returns), len(names))),
        len(events.bounds) - 1,
    )
