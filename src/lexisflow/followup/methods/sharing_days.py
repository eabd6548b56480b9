"""Giving dated events their time of day, beside the transitions that a day already has.

A death that `from_frame` put at noon moves to 2/3 of its day when an infarction is cut in on that
day, which then happens at 1/3. So cutting event by event gives what one study file gives.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR, TOLERANCE
from lexisflow.followup.base import LexisBase, advanced
from lexisflow.followup.columns import ends_in_event
from lexisflow.followup.intervals.calendar import days_to_years
from lexisflow.followup.intervals.cutting import Events, last_passed
from lexisflow.followup.methods.placing import Placing
from lexisflow.followup.methods.split import split


def through_days(placing: Placing, events: Events, are_days: np.ndarray) -> tuple[Placing, Events]:
    """The events at their instants, and the Lexis with room made for them.

    The events at which `are_days` is true come at the start of their day. On one day they follow
    earlier transitions, but precede one that ends follow-up.
    """
    lexis, timeline = placing.lexis, placing.timeline
    spans, persons = timeline.spans, len(timeline.ids)
    end = spans.start + spans.duration
    day = days_to_years(np.floor((end + TOLERANCE - EPOCH_YEAR) * DAYS_PER_YEAR))
    has_event = ends_in_event(lexis.frame).to_numpy()[timeline.rows]
    old, new = np.flatnonzero(has_event & (end > day + TOLERANCE)), np.flatnonzero(are_days)
    count = len(old) + len(new)
    turn = np.concatenate((2 * ~timeline.is_continued()[old], np.ones(len(new), np.int64)))
    days = Events.sorted(
        np.append(spans.person[old], events.person[new]),
        np.append(day[old], events.time[new]),
        turn * count + np.arange(count),
        persons,
    )
    row = days.kind % max(count, 1)
    day_number = np.cumsum(days.ties()[0] == 0)
    instant, shares_day = np.empty(count), np.empty(count, np.bool_)
    instant[row] = days.through_day().time
    shares_day[row] = np.isin(day_number, day_number[row >= len(old)])
    time = events.time.copy()
    time[new] = instant[len(old) :]
    placed = Events.sorted(events.person, time, events.kind, persons)
    if not (moves := shares_day[: len(old)]).any():
        return placing, placed
    moved = old[moves]
    # Midnights stay put, and other boundaries of records give way in proportion.
    knots = Events.sorted(
        np.tile(spans.person[moved], 3),
        np.concatenate((end[moved], day[moved], day[moved] + 1 / DAYS_PER_YEAR)),
        np.arange(3 * len(moved)),
        persons,
    )
    shift = np.append(instant[: len(old)][moves] - end[moved], np.zeros(2 * len(moved)))[knots.kind]
    shifts = (_between(knots, shift, spans.person, times) for times in (spans.start, end))
    return Placing.on(_shifted(lexis, timeline.rows, *shifts), placing.name), placed


def _between(knots: Events, shift: np.ndarray, person: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The shift at each instant: linear between a person's `knots`, and 0 outside them."""
    last = last_passed(person, time, knots.bounds, knots.time)
    inside = np.flatnonzero((last >= 0) & (last + 1 < knots.bounds[person + 1]))
    left, shifts = last[inside], np.zeros(len(time))
    share = (time[inside] - knots.time[left]) / (knots.time[left + 1] - knots.time[left])
    shifts[inside] = shift[left] + share * (shift[left + 1] - shift[left])
    return shifts


def _shifted(lexis: LexisBase, rows: np.ndarray, start: np.ndarray, end: np.ndarray) -> LexisBase:
    """The records `rows`, with their starts and ends later by these times."""
    stored = lexis.stored[rows]
    frame = advanced(lexis, stored, pl.Series(start))
    frame = frame.with_columns(stored["lex_dur"] + pl.Series(end - start))
    for name in lexis.since:
        # A time since an event that has moved counts from the event's new instant.
        origin = stored.select("lex_id", shift=pl.when(pl.col(name) == 0).then(pl.Series(start)))
        shift = origin.select(pl.col("shift").forward_fill().over("lex_id").fill_null(0))
        frame = frame.with_columns(frame[name] - shift.to_series())
    return split(replace(lexis, frame=frame), lexis.breaks)
