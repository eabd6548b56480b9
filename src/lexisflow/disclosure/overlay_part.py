"""A group of persons' part of the overlay, with cells that are numbered within the part."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.cohort.dates import bounds_of, is_new
from lexisflow.cohort.follow_up import FollowUp
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.intervals.walking import Walk
from lexisflow.kernels.counting import number_rows
from lexisflow.kernels.followup import overlay as kernel
from lexisflow.study.sections.tables import Table

#: The overlay, unlike the tables, holds split rows: about this many at a time.
_MOST_PIECES = 2_000_000
#: Shares of an event are multiples of one over this, so that their sums are exact in any order.
_SHARES = 2**20


@dataclass(frozen=True)
class _Pieces:
    """Some persons' follow-up inside one table's breaks."""

    #: Under risk sets, a person is a member once for each set.
    member: np.ndarray
    start: np.ndarray
    end: np.ndarray
    #: Each piece's row of `cells`, and the row of `events` that ends it or -1.
    cell: np.ndarray
    event: np.ndarray
    cells: pl.DataFrame
    events: pl.DataFrame


class _TableWalk:
    def __init__(self, follow_up: FollowUp, table: Table) -> None:
        self._episodes = episodes = follow_up.censored_at(table.outcome).episodes
        self._walk = Walk(episodes.spans, follow_up.axes(table))
        self._records = bounds_of(episodes.spans.person, follow_up.persons.height)
        #: How many pieces come before each member's.
        self.before = self._walk.rows_before[self._records]

    def pieces(self, first: int, stop: int) -> _Pieces:
        """Those of the members `first:stop`."""
        spans, low, high = self._episodes.spans, self._records[first], self._records[stop]
        rows = self._walk.rows(low, high)
        cell, firsts = number_rows(rows.cell[:, None])
        labels, is_outside = self._walk.labels(rows.cell[firsts])
        cell = np.where(is_outside, -1, np.cumsum(~is_outside) - 1).astype(np.int32)[cell]

        entered = self._episodes.entered[low:high]
        last = self._walk.rows_before[low + 1 : high + 1] - self._walk.rows_before[low] - 1
        ending = pl.DataFrame({"piece": last, "cell": cell[last], "state": entered.cast(pl.String)})
        ending = ending.filter(pl.col("cell") >= 0).drop_nulls("state")
        events = ending.select("cell", "state").unique(maintain_order=True).with_row_index("event")
        ending = ending.join(events, on=["cell", "state"])
        event = np.full(len(cell), -1, np.int32)
        event[ending["piece"].to_numpy()] = ending["event"].to_numpy()

        start = spans.start[rows.record] + rows.offset
        columns = [spans.person[rows.record] - first, start, start + rows.duration, cell, event]
        if is_outside.any():
            columns = [values[cell >= 0] for values in columns]
        cells = pl.DataFrame(labels).filter(~is_outside).cast({"state": pl.String})
        return _Pieces(columns[0], columns[1], columns[2], columns[3], columns[4], cells, events)


def overlay_parts(
    follow_up: FollowUp, tables: Sequence[Table], enough: int
) -> Iterator[dict[str, pl.DataFrame]]:
    """For some of these persons at a time, the frames that `write_overlays` reads."""
    walks, person = [_TableWalk(follow_up, table) for table in tables], follow_up.person_of
    before = np.sum([walk.before for walk in walks], axis=0)
    edges = np.searchsorted(before[:-1], np.arange(_MOST_PIECES, before[-1], _MOST_PIECES))
    # All of a person's sets go into one part, which can then count the person once.
    firsts = sorted({0, *np.searchsorted(person, person[edges[edges < len(person)]]).tolist()})
    for first, stop in zip(firsts, [*firsts[1:], len(person)], strict=True):
        own = np.cumsum(is_new(person[first:stop])) - 1
        yield _part([walk.pieces(first, stop) for walk in walks], own, enough)


def _part(tables: Sequence[_Pieces], person: np.ndarray, enough: int) -> dict[str, pl.DataFrame]:
    """`person` numbers the person of each member, from 0."""
    frames, bounds, before = {"persons": pl.DataFrame({"persons": len(person)})}, [], 0
    for index, pieces in enumerate(tables):
        bounds.append(bounds_of(pieces.member, len(person)) + before)
        before += len(pieces.member)
        frames |= {f"cells {index}": pieces.cells, f"events {index}": pieces.events}
        whose = person[pieces.member]
        for measure, cell, known in (
            ("time", pieces.cell, pieces.cells),
            ("events", pieces.event, pieces.events),
        ):
            kept = kernel.first_persons(cell, whose, known.height, enough)
            sample = {"cell": cell[kept].astype(np.int64), "person": whose[kept]}
            frames[f"{measure} persons {index}"] = pl.DataFrame(sample)
    joined = (
        np.concatenate([getattr(pieces, name) for pieces in tables])
        for name in ("start", "end", "cell", "event")
    )
    member, cells, ending, events = kernel.overlay(np.stack(bounds), *joined, TOLERANCE)
    for measure, rows in (("time", cells), ("events", events)):
        atom, firsts = number_rows(rows)
        if rows is events:
            count = np.bincount(atom, _shares(ending, person), len(firsts)).astype(np.float64)
        else:
            count = kernel.count_persons(atom, person[member], len(firsts))
        columns = {str(index): rows[firsts, index] for index in range(len(tables))}
        frames[f"{measure} atoms"] = pl.DataFrame({**columns, "count": count})
    return frames


def _shares(member: np.ndarray, person: np.ndarray) -> np.ndarray:
    """For the events of these members, one over the sets in which their person has any."""
    sets = np.bincount(person[member[is_new(member)]])
    return np.ceil(_SHARES / sets[person[member]]) / _SHARES
