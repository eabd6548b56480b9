"""Placing the times of events, visits and purchases in the follow-up of a Lexis."""

from dataclasses import dataclass
from typing import cast

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Column, Table, evaluate, is_table
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.base import LexisBase, chosen_scale
from lexisflow.followup.columns import levels_of
from lexisflow.followup.dates import as_times, is_date, require_calendar, whole_days
from lexisflow.followup.intervals.calendar import calendar_instants
from lexisflow.followup.intervals.cutting import Events
from lexisflow.followup.linking import link
from lexisflow.followup.methods.from_frame import read_states
from lexisflow.followup.scales import Scale
from lexisflow.followup.timeline import Timeline

_USE_A_TABLE = "Give one per person; for several, pass a table of them to `rcut` or `count`."


@dataclass(frozen=True)
class Placing:
    """A Lexis, and its records in order on the scale on which times are given."""

    lexis: LexisBase
    name: str
    scale: Scale
    timeline: Timeline

    @classmethod
    def on(cls, lexis: LexisBase, name: str | None, *, whole: bool = False) -> "Placing":
        """Times on the chosen scale. If `whole`, all of a person's history must have a place."""
        name = chosen_scale(lexis, name)
        scale = lexis._scale(name)
        timeline = lexis.timeline.on(scale)
        if whole and scale.values.has_nulls():
            raise LexisflowError(f"'{name}' is missing in some records. Choose another scale.")
        return cls(lexis, name, scale, timeline)

    def are_days(self, values: pl.Series) -> bool:
        """Whether `values` name whole days, as dates do under the exact calendar."""
        return self.lexis.calendar == "exact" and values.dtype.is_temporal()

    def instants(self, values: pl.Series, person: np.ndarray, what: str) -> np.ndarray:
        """These persons' times as the timeline counts them. A whole day gives its start."""
        timeline, births = self.timeline, self.scale.births
        if is_date(values):
            require_calendar(timeline.spans.start, what)
        if births is not None:
            births = births[timeline.rows[timeline.firsts]][person]
        if not self.are_days(values):
            times = as_times(values, what)
            return calendar_instants(times, births) if self.scale.follows_calendar else times
        times = as_times(whole_days(values), what)
        if is_date(values):
            return times
        if births is None:
            raise LexisflowError(
                f"{what} holds durations, which name no day on the scale '{self.name}'. Under the "
                "exact calendar, give dates on the calendar scale."
            )
        return births + times

    def of_rows(self, rows: pl.DataFrame, person: np.ndarray, what: str) -> np.ndarray:
        """The instants in a table whose time is named as the scale."""
        return self.instants(evaluate(rows, self.name, what), person, what)

    def of_persons(self, column: Column, what: str) -> tuple[np.ndarray, bool]:
        """Each person's time of an event in a column of the Lexis, and whether it names a day.

        Some of a person's records may lack it.
        """
        values = evaluate(self.lexis.frame, column, what).gather(self.timeline.rows)
        times = _happening(self.instants(values, self.timeline.spans.person, what), what)
        return self._by_person(times, what), self.are_days(values)

    def events(
        self, at: Column | Table, state: Column | None
    ) -> tuple[Events, bool, np.ndarray, list[str]]:
        """Events whose `kind` is their row, and whether their times name days.

        Then the position of each row's state, and those states.
        """
        what, timeline = "the events' time", self.timeline
        if is_table(at):
            rows, person = link(timeline.ids, at, "the events")
            time = _happening(self.of_rows(rows, person, what), what)
            are_days = self.are_days(rows[self.name])
            states = read_states(rows, pl.col("state") if state is None else state, "state")
            code = states.to_physical().cast(pl.Float64).to_numpy()
        else:
            if state is None:
                raise LexisflowError('Name the state that the event leads to, as in state="Ill".')
            person, (time, are_days) = (
                np.arange(len(timeline.ids)),
                self.of_persons(cast(Column, at), what),
            )
            states = read_states(self.lexis.frame, state, "state")
            code = states.to_physical().cast(pl.Float64).to_numpy()[timeline.rows]
            code = self._by_person(code, "state")
        if count := np.count_nonzero(np.isnan(code) & ~np.isnan(time)):
            raise LexisflowError(f"{count:,} events have a time but no state. Give each a state.")
        found = Events.sorted(person, time, np.arange(len(time)), len(timeline.ids))
        return found, are_days, np.nan_to_num(code).astype(np.int64), levels_of(states)

    def _by_person(self, values: np.ndarray, what: str) -> np.ndarray:
        if len(self.timeline.ids) == len(values):
            return values
        lowest, highest = (f.reduceat(values, self.timeline.firsts) for f in (np.fmin, np.fmax))
        if count := np.count_nonzero(highest - lowest > TOLERANCE):
            raise LexisflowError(
                f"{what} differs between the records of {count:,} persons. {_USE_A_TABLE}"
            )
        return lowest


def _happening(times: np.ndarray, what: str) -> np.ndarray:
    """`times`, with NaN for an event that never happens."""
    if np.isneginf(times).any():
        raise LexisflowError(f"{what} holds minus infinity. Give a time at or before entry.")
    return np.where(np.isinf(times), np.nan, times)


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
