"""Records at risk in (entry, exit], their counts by time, and the hazards that those give.

Counts by time add up over blocks of records, so an Aalen-Johansen estimate needs no more than one
block in memory.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from operator import add

import numpy as np

from lexisflow.core.instants import distinct_times, reached
from lexisflow.core.time import TOLERANCE

#: What can happen to a record, other than a move: it ends, begins, or begins at its own move.
_ENDS, _BEGINS, _BEGINS_AT_MOVE = -1, -2, -3


@dataclass(frozen=True)
class Episodes:
    """Persons, clusters and states are numbered from 0. `entered` is -1 where there is no move."""

    person: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    state: np.ndarray
    entered: np.ndarray
    #: What a variance takes as independent, and how many equal ones each record's stands for.
    cluster: np.ndarray
    copies: np.ndarray
    #: The records that each stands for in all copies, and their weight in one.
    count: np.ndarray
    weight: np.ndarray

    def where(self, keep: np.ndarray) -> "Episodes":
        return Episodes(*(values[keep] for values in vars(self).values()))

    def by_group(self, group: np.ndarray, groups: int) -> Iterator["Episodes"]:
        """The records of each group, in their order."""
        order = np.argsort(group.astype(np.min_scalar_type(groups)), kind="stable")
        bounds = np.append(0, np.bincount(group, minlength=groups).cumsum())
        return (self.where(order[low:high]) for low, high in pairwise(bounds))

    def between(self, start: float, end: float) -> "Episodes":
        """The follow-up in (start, end]."""
        return replace(
            self,
            start=np.maximum(self.start, start),
            stop=np.minimum(self.stop, end),
            entered=np.where(self.stop <= end + TOLERANCE, self.entered, -1),
        ).where((self.stop > start + TOLERANCE) & (self.start < end - TOLERANCE))

    @property
    def is_brief(self) -> np.ndarray:
        """However short it is, a record is at risk at its own move."""
        return (self.entered >= 0) & (self.stop - self.start <= 2 * TOLERANCE)

    def spans(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each record is at risk at `times[low:high]`, which must have the time of its move."""
        high = reached(times, self.stop)
        return np.where(self.is_brief, high - 1, reached(times, self.start)), high


@dataclass(frozen=True)
class Changes:
    """The number and weight of records that begin, end or move, by state, kind and time."""

    state: np.ndarray
    #: The state that is entered, or else a negative number.
    kind: np.ndarray
    time: np.ndarray
    count: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, records: Episodes) -> "Changes":
        is_brief = records.is_brief
        return cls(
            np.tile(records.state, 2),
            np.append(np.where(is_brief, _BEGINS_AT_MOVE, _BEGINS), records.entered),
            np.append(np.where(is_brief, records.stop, records.start), records.stop),
            np.tile(records.count, 2),
            np.tile(records.weight * records.copies, 2),
        )._pooled()

    def __add__(self, other: "Changes") -> "Changes":
        return Changes(*map(np.append, vars(self).values(), vars(other).values()))._pooled()

    def _pooled(self) -> "Changes":
        kind = self.kind - _BEGINS_AT_MOVE
        label = self.state.astype(np.int64) * (kind.max(initial=0) + 1) + kind
        label = label.astype(np.min_scalar_type(label.max(initial=0)))
        order = np.argsort(self.time)
        order = order[np.argsort(label[order], kind="stable")]
        label, time = label[order], self.time[order]
        is_new = np.ones(len(order), np.bool_)
        is_new[1:] = (label[1:] != label[:-1]) | (time[1:] != time[:-1])
        first = order[is_new]
        # Adding in the records' order leaves nothing to how the sort breaks ties.
        row = np.empty_like(order)
        row[order] = is_new.cumsum() - 1
        count, weight = (np.bincount(row, values) for values in (self.count, self.weight))
        return Changes(self.state[first], self.kind[first], time[is_new], count.astype(int), weight)

    @property
    def begins(self) -> np.ndarray:
        return self.kind < _ENDS

    def at_risk(self, times: np.ndarray, states: int, just_after: np.ndarray | bool) -> np.ndarray:
        """A row per time: the number in each state just before it, or else `just_after` it."""
        instants, row = np.unique(times + 2 * TOLERANCE * just_after, return_inverse=True)
        place = reached(instants, self.time)
        return self._still_there(place, len(instants), states, self.count).astype(int)[row]

    def at_moves(self, times: np.ndarray, states: int, values: np.ndarray) -> np.ndarray:
        """For each time with a move, the sums of `count` or `weight` at risk in each state."""
        place = reached(times, self.time) - (self.kind == _BEGINS_AT_MOVE)
        return self._still_there(place, len(times), states, values)

    def _still_there(
        self, place: np.ndarray, places: int, states: int, values: np.ndarray
    ) -> np.ndarray:
        signed = np.where(self.begins, -values, values)
        sums = np.bincount(place * states + self.state, signed, (places + 1) * states)
        # From the end, so that the last few weights are not lost in the rounding of all.
        return sums.reshape(-1, states)[::-1].cumsum(axis=0)[::-1][1:]

    def entries(self, times: np.ndarray, states: int) -> np.ndarray:
        """A row per time: the moves into each state until then."""
        moves = (self._so_far(self.kind == state) for state in range(states))
        return np.column_stack([so_far[reached(own, times)] for own, so_far in moves])

    def empty_stretches(self, state: int, since: float) -> tuple[np.ndarray, np.ndarray]:
        """Where each stretch with nobody at risk in `state` begins and ends."""
        starts, come = self._so_far((self.state == state) & self.begins)
        stops, gone = self._so_far((self.state == state) & ~self.begins)
        begins = np.maximum(np.append(since, stops), since)
        ends = np.append(starts, np.inf)[come[1:].searchsorted(gone, "right")]
        is_empty = ends > begins + TOLERANCE
        return begins[is_empty], ends[is_empty]

    def _so_far(self, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their sorted times, and their running count from 0."""
        order = np.argsort(self.time[among], kind="stable")
        return self.time[among][order], np.append(0, self.count[among][order].cumsum())


def counted_by_time(blocks: Iterable[Sequence[Episodes]]) -> list[Changes]:
    """The changes of each group, from one or more blocks that have the records of each."""
    counted = (list(map(Changes.of, block)) for block in blocks)
    return reduce(lambda sums, more: list(map(add, sums, more)), counted)


@dataclass(frozen=True)
class Steps:
    """The times with transitions, and their moves, as `kernels/product_integral.py` takes them."""

    times: np.ndarray
    bounds: np.ndarray
    step: np.ndarray
    source: np.ndarray
    target: np.ndarray
    #: The weight that makes each move, and that which is at risk of it.
    moving: np.ndarray
    at_risk: np.ndarray

    @classmethod
    def of(cls, changes: Changes, states: int) -> "Steps":
        moved = changes.kind >= 0
        times = distinct_times(changes.time[moved])
        shape = (len(times), states, states)
        cells = (reached(times, changes.time[moved]) - 1, changes.state[moved], changes.kind[moved])
        cell, move = np.unique(np.ravel_multi_index(cells, shape), return_inverse=True)
        step, source, target = map(np.ascontiguousarray, np.unravel_index(cell, shape))
        movers, moving = (np.bincount(move, x[moved]) for x in (changes.count, changes.weight))
        present, at_risk = (
            changes.at_moves(times, states, x)[step, source]
            for x in (changes.count, changes.weight)
        )
        # Where all leave a state, no rounding of their weights may keep any probability in it.
        leavers, leaving = (
            np.bincount(cell // states, x)[cell // states] for x in (movers, moving)
        )
        at_risk = np.where(present > leavers, np.maximum(at_risk, leaving), leaving).astype(float)
        bounds = np.searchsorted(step, np.arange(len(times) + 1))
        return cls(times, bounds, step, source, target, moving.astype(float), at_risk)

    @cached_property
    def moves(self) -> tuple[np.ndarray, ...]:
        return self.bounds, self.source, self.target, self.moving / self.at_risk
