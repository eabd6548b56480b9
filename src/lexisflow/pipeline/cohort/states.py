"""Periods of follow-up cut into states."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.cutting import Events, cut_spans, history_states
from lexisflow.followup.walking import Spans
from lexisflow.pipeline.cohort.events import event_names
from lexisflow.pipeline.cohort.periods import Periods
from lexisflow.study import Study


@dataclass(frozen=True)
class Episodes:
    """Spans in one state each, and the state that each ends by entering (null if censored)."""

    spans: Spans
    state: pl.Series
    entered: pl.Series


def cut_into_states(study: Study, periods: Periods, events: Events) -> Episodes:
    """Cut `periods` at intermediate `events`. One at the moment of exit is no transition."""
    assert study.cohort is not None
    spans = periods.spans
    last_exit = np.full(len(events.bounds) - 1, -np.inf)
    np.maximum.at(last_exit, spans.person, spans.start + spans.duration)
    events = events.where(events.time < last_exit[events.person] - TOLERANCE)
    intermediate, absorbing = event_names(study)
    reached, histories = history_states(events, intermediate, study.history)
    names = [*histories, *absorbing, study.cohort.state]
    if len(set(names)) < len(names):
        raise LexisflowError("events: Two states get the same name. Take - and + out of the names.")
    pieces = cut_spans(spans, events.bounds, events.time)
    # Index -1, "no event yet", finds the starting state at the end of both lists.
    reached = np.append(reached, -1)
    ended_by = periods.ended_by[pieces.record]
    is_absorbed = pieces.ends_record & (ended_by >= 0)
    entered = np.where(
        is_absorbed, ended_by - len(intermediate) + len(histories), reached[pieces.at_end]
    )
    states = pl.Series("state", names, pl.Enum(names))
    return Episodes(
        Spans(
            spans.person[pieces.record], spans.start[pieces.record] + pieces.offset, pieces.duration
        ),
        states.gather(reached[pieces.at_start]),
        states.gather(entered).set(
            pl.Series(~is_absorbed & (pieces.at_end == pieces.at_start)), None
        ),
    )
