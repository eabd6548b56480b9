"""A Lexis's records in order of person and time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.intervals.cutting import by_person
from lexisflow.followup.intervals.walking import Spans
from lexisflow.followup.scales import Scale


@dataclass(frozen=True)
class Timeline:
    """`spans[i]` is the record in row `rows[i]`, and person p has the id `ids[p]`."""

    rows: np.ndarray
    spans: Spans
    ids: pl.Series

    @classmethod
    def of(cls, frame: pl.DataFrame, scales: Iterable[Scale]) -> Timeline:
        """The order on the first scale that is never missing, and has no overlaps if any has none.

        A scale that restarts, such as time since the last visit, overlaps though records do not.
        """
        rows, person, ids = number_persons(frame["lex_id"])
        duration = frame["lex_dur"].to_numpy()
        timelines = []
        for scale in scales:
            if scale.values.has_nulls():
                continue
            start, order = scale.starts(), rows
            if len(ids) < len(rows):
                order = rows[by_person(person, start[rows], duration[rows], len(ids))[0]]
            timelines.append(cls(order, Spans(person, start[order], duration[order]), ids))
            if len(ids) == len(rows) or not timelines[-1].overlaps().any():
                return timelines[-1]
        if not timelines:
            raise LexisflowError(
                "Every time scale is missing in some records, so the records have no order. "
                "Give one scale for all of them."
            )
        return timelines[0]

    @property
    def firsts(self) -> np.ndarray:
        """The position of each person's first record."""
        return np.flatnonzero(np.diff(self.spans.person, prepend=-1))

    @property
    def lasts(self) -> np.ndarray:
        """The position of each person's last record."""
        return np.flatnonzero(np.diff(self.spans.person, append=-1))

    def gaps(self) -> np.ndarray:
        """The time from each record's end to the person's next record, or infinity."""
        spans = self.spans
        gaps = np.full(len(spans), np.inf)
        goes_on = np.flatnonzero((np.diff(spans.person) == 0) & np.isfinite(spans.start[1:]))
        gaps[goes_on] = spans.start[goes_on + 1] - spans.start[goes_on] - spans.duration[goes_on]
        return gaps

    def overlaps(self) -> np.ndarray:
        """Whether each record reaches into the person's next."""
        return self.gaps() < -2 * TOLERANCE

    def is_continued(self) -> np.ndarray:
        """Whether each record is followed at once by another of the same person."""
        return np.abs(self.gaps()) <= 2 * TOLERANCE

    def require_disjoint(self, remedy: str = "Merge or trim them.") -> None:
        """Raise if a person is followed twice at one time."""
        if len(self.ids) < len(self.rows) and (count := np.count_nonzero(self.overlaps())):
            raise LexisflowError(f"{count:,} records overlap another of the same person. {remedy}")

    def on(self, scale: Scale) -> Timeline:
        """The same records on `scale`, which is run backwards to before it begins."""
        self.require_disjoint()
        values, start = scale.values, scale.starts()[self.rows]
        if values.has_nulls():
            ahead = pl.DataFrame(
                {"by": self.spans.person, "ahead": start - self.spans.start}, nan_to_null=True
            ).select(pl.col("ahead").drop_nulls().first().over("by").fill_null(-np.inf))
            start = np.where(np.isnan(start), self.spans.start + ahead["ahead"].to_numpy(), start)
        timeline = replace(self, spans=replace(self.spans, start=start))
        if len(self.ids) < len(self.rows) and timeline.overlaps().any():
            raise LexisflowError(
                f"The scale '{values.name}' restarts or steps back between records, so a time on "
                "it is no single instant. Choose a scale that runs on, such as calendar time."
            )
        return timeline


def number_persons(ids: pl.Series) -> tuple[np.ndarray, np.ndarray, pl.Series]:
    """The rows in order of id, the number of the person in each of those, and the sorted ids."""
    if ids.is_sorted():
        rows = np.arange(len(ids))
    else:
        order, ids = _sorted(ids)
        rows = order.to_numpy().astype(np.int64)
    is_first = ids.ne_missing(ids.shift())
    return rows, np.cumsum(is_first.to_numpy()) - 1, ids.filter(is_first)


def _sorted(ids: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The order of `ids`, and they in it. Short ASCII text sorts much faster read as numbers."""
    if ids.dtype == pl.String and (ids.str.len_bytes() <= 16).all():
        padded = ids.str.pad_end(16, "\0").cast(pl.Binary)
        order = padded.bin.reinterpret(dtype=pl.UInt128, endianness="big").arg_sort()
        if (in_order := ids.gather(order)).is_sorted():
            return order, in_order
    return (order := ids.arg_sort()), ids.gather(order)
