"""Reading the times of events, from a Lexis's own columns or from a table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Column, Table, is_table
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.columns import levels_of
from lexisflow.followup.dates import read_times
from lexisflow.followup.intervals.cutting import Events
from lexisflow.followup.linking import link
from lexisflow.followup.methods.from_frame import read_states
from lexisflow.followup.timeline import Timeline

if TYPE_CHECKING:
    from lexisflow.followup.lexis import Lexis

_USE_A_TABLE = "Give one per person; for several, pass a table of them to `rcut` or `count`."


def _times(frame: pl.DataFrame, column: Column, what: str, timeline: Timeline) -> np.ndarray:
    """The times in `column`, with NaN for an event that never happens."""
    times = read_times(frame, column, what, timeline.spans.start)
    if np.isneginf(times).any():
        raise LexisflowError(f"{what} holds minus infinity. Give a time at or before entry.")
    return np.where(np.isinf(times), np.nan, times)


def person_times(lexis: Lexis, timeline: Timeline, column: Column, what: str) -> np.ndarray:
    """Each person's time in a column of the Lexis. Some of their records may lack it."""
    times = _times(lexis.frame, column, what, timeline)[timeline.rows]
    return _by_person(times, timeline, what)


def _by_person(values: np.ndarray, timeline: Timeline, what: str) -> np.ndarray:
    if len(timeline.ids) == len(values):
        return values
    lowest, highest = (f.reduceat(values, timeline.firsts) for f in (np.fmin, np.fmax))
    if count := np.count_nonzero(highest - lowest > TOLERANCE):
        raise LexisflowError(
            f"{what} differs between the records of {count:,} persons. {_USE_A_TABLE}"
        )
    return lowest


def read_events(
    lexis: Lexis, timeline: Timeline, scale: str, events: Column | Table, state: Any
) -> tuple[Events, np.ndarray, list[str]]:
    """Events whose `kind` is their row, the position of each row's state, and those states."""
    what = "the events' time"
    if is_table(events):
        rows, person = link(timeline.ids, events, "the events")
        time = _times(rows, scale, what, timeline)
        states = read_states(rows, pl.col("state") if state is None else state, "state")
        code = states.to_physical().cast(pl.Float64).to_numpy()
    else:
        if state is None:
            raise LexisflowError('Name the state that the event leads to, as in state="Ill".')
        person, time = np.arange(len(timeline.ids)), person_times(lexis, timeline, events, what)
        states = read_states(lexis.frame, state, "state")
        code = states.to_physical().cast(pl.Float64).to_numpy()[timeline.rows]
        code = _by_person(code, timeline, "state")
    if count := np.count_nonzero(np.isnan(code) & ~np.isnan(time)):
        raise LexisflowError(f"{count:,} events have a time but no state. Give each a state.")
    found = Events.sorted(person, time, np.arange(len(time)), len(timeline.ids))
    return found, np.nan_to_num(code).astype(np.int64), levels_of(states)


def require_one_each(events: Events) -> None:
    """Raise if a person has several events."""
    if count := np.count_nonzero(np.diff(events.bounds) > 1):
        raise LexisflowError(f"{count:,} persons have more than one event. {_USE_A_TABLE}")


def before_exit(events: Events, timeline: Timeline) -> Events:
    """The events before their person's last exit. One at that moment is no transition."""
    spans = timeline.spans
    last_exit = spans.start + spans.duration
    if len(timeline.ids) < len(spans):
        last_exit = last_exit[timeline.lasts]
    return events.where(events.time < last_exit[events.person] - TOLERANCE)
