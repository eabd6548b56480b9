"""A Lexis divided at events or visits, before its pieces get their states or values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import require_free
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.base import AnyLexis, divided
from lexisflow.followup.columns import arranged
from lexisflow.followup.intervals.cutting import Events, Pieces, cut_spans
from lexisflow.followup.methods.placing import Placing, before_exit
from lexisflow.followup.methods.sharing_days import through_days
from lexisflow.followup.timeline import Timeline


@dataclass(frozen=True)
class Cut(Generic[AnyLexis]):
    """A Lexis divided at events: its pieces, as arrays and as a frame with the old states."""

    lexis: AnyLexis
    timeline: Timeline
    events: Events
    pieces: Pieces
    frame: pl.DataFrame

    @classmethod
    def at(
        cls,
        lexis: AnyLexis,
        placing: Placing,
        events: Events,
        are_days: np.ndarray | bool = False,
        tie_gap: float | None = None,
    ) -> "Cut[AnyLexis]":
        """Divide at `events`. Those that `are_days` get a time of day, and ties a `tie_gap`."""
        if np.any(are_days):
            placing, events = through_days(placing, events, np.full(len(events.time), are_days))
        if tie_gap is not None:
            if not 2 * TOLERANCE < tie_gap < np.inf:
                raise LexisflowError(f"tie_gap must be larger than {2 * TOLERANCE:g}, and finite.")
            events = events.untied(tie_gap)
        timeline = placing.timeline
        events = before_exit(events, timeline)
        pieces = cut_spans(timeline.spans, events.bounds, events.time)
        rows = timeline.rows[pieces.record]
        frame = divided(placing.lexis, rows, pieces.offset, pieces.duration, pieces.ends_record)
        return cls(lexis, timeline, events, pieces, frame)

    def passed(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value of the last event passed at each piece's start and end, or -1."""
        padded = np.append(values, -1)
        return padded[self.pieces.at_start], padded[self.pieces.at_end]

    def time_since(self, origin: np.ndarray) -> pl.Series:
        """The time from each piece's `origin` to its start, or null if that lies ahead."""
        elapsed = self.timeline.spans.start[self.pieces.record] + self.pieces.offset - origin
        elapsed[np.abs(elapsed) <= TOLERANCE] = 0
        return pl.Series(np.where(elapsed >= 0, elapsed, np.nan), nan_to_null=True)

    def time_since_first(self, is_chosen: np.ndarray) -> pl.Series:
        """The time since the person's first of the chosen events."""
        first = replace(self.events, kind=is_chosen).first_times(True)
        return self.time_since(first[self.timeline.spans.person[self.pieces.record]])

    def result(
        self, frame: pl.DataFrame, scales: Sequence[tuple[str, str, pl.Series]] = ()
    ) -> AnyLexis:
        """The Lexis of `frame`, with new scales given by name, what starts them, and values."""
        lexis = self.lexis
        if not scales:
            return replace(lexis, frame=frame)
        require_free([name for name, _, _ in scales], frame.columns)
        since = {name: origin for name, origin, _ in scales}
        frame = frame.with_columns(values.alias(name) for name, _, values in scales)
        names = (*lexis.scales, *since)
        return replace(
            lexis, frame=arranged(frame, names), scales=names, since={**lexis.since, **since}
        )
