"""Covariates that are measured at visits, and carried forward."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Table, require_free
from lexisflow.core.notes import warn
from lexisflow.followup.dates import read_times
from lexisflow.followup.intervals.cutting import Events
from lexisflow.followup.linking import link
from lexisflow.followup.methods.cut import Cut, timeline_on
from lexisflow.followup.timeline import Timeline

if TYPE_CHECKING:
    from lexisflow.followup.lexis import Lexis

#: What `Lexis.since` says of a scale that restarts at each visit.
SINCE_VISIT = "(visit)"


def whole_timeline(lexis: Lexis, scale: str | None) -> tuple[str, Timeline]:
    """Like `timeline_on`, for a scale on which all of a person's history must have a place."""
    scale, timeline = timeline_on(lexis, scale)
    if lexis.frame[scale].has_nulls():
        raise LexisflowError(f"'{scale}' is missing in some records. Choose another scale.")
    return scale, timeline


def add_covariates(
    lexis: Lexis,
    visits: Table,
    *,
    scale: str | None = None,
    visit: str = "visit",
    new_scale: str | None = "since_visit",
) -> Lexis:
    """Cut at visits, and carry each one's values forward, missing ones too, until the next.

    `visits` has `lex_id`, a time named as `scale`, and the covariates. Visits before entry count.
    The column `visit` numbers a person's visits from 1, unless `visits` has it. `new_scale` is
    the time since the last visit. Of several visits at one instant the first row is used.
    """
    scale, timeline = whole_timeline(lexis, scale)
    rows, person = link(timeline.ids, visits, "the visits")
    time = read_times(rows, scale, "the visits' time", timeline.spans.start)
    time = np.where(np.isfinite(time), time, np.nan)
    if undated := np.count_nonzero(np.isnan(time)):
        warn(f"{undated:,} visits have no time, and were passed over.")
    events = Events.sorted(person, time, np.arange(len(time)), len(timeline.ids))
    if (is_repeat := events.ties()[0] > 0).any():
        warn(f"{is_repeat.sum():,} visits repeat a person's time, and were passed over.")
    divided = Cut.at(lexis, timeline, events.where(~is_repeat))
    events, last = divided.events, divided.pieces.at_start
    values = [column.gather(events.kind) for column in rows.drop("lex_id", scale)]
    if visit not in (column.name for column in values):
        number = np.arange(len(events.time)) - events.bounds[events.person] + 1
        values.insert(0, pl.Series(visit, number))
    require_free([column.name for column in values], divided.frame.columns)
    latest = pl.Series(last).set(pl.Series(last < 0), None)
    frame = divided.frame.with_columns(column.gather(latest) for column in values)
    if not new_scale:
        return divided.result(frame)
    elapsed = divided.time_since(np.append(events.time, np.nan)[last])
    return divided.result(frame, [(new_scale, SINCE_VISIT, elapsed)])
