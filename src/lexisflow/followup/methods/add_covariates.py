"""Covariates that are measured at visits, and carried forward."""

import numpy as np
import polars as pl

from lexisflow.core.frames import Table, require_free
from lexisflow.core.notes import warn
from lexisflow.followup.base import AnyLexis
from lexisflow.followup.intervals.cutting import Events
from lexisflow.followup.linking import link
from lexisflow.followup.methods.pieces import Cut
from lexisflow.followup.methods.placing import Placing

#: What `Lexis.since` says of a scale that restarts at each visit.
SINCE_VISIT = "(visit)"


def add_covariates(
    lexis: AnyLexis,
    visits: Table,
    *,
    scale: str | None = None,
    visit: str = "visit",
    new_scale: str | None = "since_visit",
) -> AnyLexis:
    """Cut at visits, and carry each one's values forward, missing ones too, until the next.

    Parameters
    ----------
    visits
        A table with `lex_id`, a time named as `scale`, and the covariates. Visits before entry
        count. Of several at one instant, the first row is used.
    scale
        The time scale on which the times are given. By default, the first.
    visit
        The name of a column that numbers each person's visits from 1, unless `visits` has it.
    new_scale
        The name of a scale for the time since the last visit, or None for none.

    Returns
    -------
    Lexis
        The divided records, with the covariates null before a person's first visit.

    See also
    --------
    Epi's `addCov`.

    Examples
    --------
    >>> import lexisflow as lf
    >>> times = {"entry": {"age": 48}, "exit": {"age": 58}}
    >>> lx = lf.Lexis.from_frame({"id": [1]}, **times, entry_state="Well", exit_state="Dead")
    >>> visits = {"lex_id": [1], "age": [50], "ldl": [4.1]}
    >>> lx.add_covariates(visits).frame.select("age", "ldl").rows()
    [(48.0, None), (50.0, 4.1)]
    """
    placing = Placing.on(lexis, scale, whole=True)
    timeline = placing.timeline
    rows, person = link(timeline.ids, visits, "the visits")
    time = placing.of_rows(rows, person, "the visits' time")
    time = np.where(np.isfinite(time), time, np.nan)
    if undated := np.count_nonzero(np.isnan(time)):
        warn(f"{undated:,} visits have no time, and were passed over.")
    events = Events.sorted(person, time, np.arange(len(time)), len(timeline.ids))
    if (is_repeat := events.ties()[0] > 0).any():
        warn(f"{is_repeat.sum():,} visits repeat a person's time, and were passed over.")
    divided = Cut.at(lexis, placing, events.where(~is_repeat))
    events, last = divided.events, divided.pieces.at_start
    values = [column.gather(events.kind) for column in rows.drop("lex_id", placing.name)]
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
