"""One group's records as risk sets (entry, exit], and the steps that they give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lexisflow.core.instants import distinct_times, reached
from lexisflow.core.time import TOLERANCE


@dataclass(frozen=True)
class Episodes:
    """Persons and states are numbered from 0. `entered` is -1 where a record ends in no move."""

    person: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    state: np.ndarray
    entered: np.ndarray

    def where(self, keep: np.ndarray) -> "Episodes":
        return Episodes(*(values[keep] for values in vars(self).values()))

    def between(self, start: float, end: float) -> "Episodes":
        """The follow-up in (start, end]."""
        return Episodes(
            self.person,
            np.maximum(self.start, start),
            np.minimum(self.stop, end),
            self.state,
            np.where(self.stop <= end + TOLERANCE, self.entered, -1),
        ).where((self.stop > start + TOLERANCE) & (self.start < end - TOLERANCE))


@dataclass(frozen=True)
class StateRiskSets:
    """For each state, the sorted times at which records begin, end, and end by entering it."""

    starts: list[np.ndarray]
    stops: list[np.ndarray]
    entries: list[np.ndarray]

    @classmethod
    def of(cls, records: Episodes, states: int) -> "StateRiskSets":
        pairs = [(records.start, records.state), (records.stop, records.state)]
        pairs.append((records.stop, records.entered))
        return cls(*([np.sort(t[s == state]) for state in range(states)] for t, s in pairs))

    def at_risk(self, times: np.ndarray, origin: float) -> np.ndarray:
        """A row per time: those at risk just before it, or at `origin` just after."""
        edge = times + np.where(abs(times - origin) <= TOLERANCE, TOLERANCE, -TOLERANCE)
        pairs = zip(self.starts, self.stops, strict=True)
        return np.column_stack([a.searchsorted(edge) - b.searchsorted(edge) for a, b in pairs])

    def entered(self, times: np.ndarray) -> np.ndarray:
        """A row per time: the moves into each state until then."""
        return np.column_stack([reached(entries, times) for entries in self.entries])

    def empty_stretches(self, state: int, since: float) -> tuple[np.ndarray, np.ndarray]:
        """Where each stretch with nobody at risk in `state` begins and ends."""
        begins = np.maximum(np.append(since, self.stops[state]), since)
        ends = np.append(self.starts[state], np.inf)
        is_empty = ends > begins + TOLERANCE
        return begins[is_empty], ends[is_empty]


@dataclass(frozen=True)
class Steps:
    """The times with transitions, and their moves, as `kernels/product_integral.py` takes them."""

    times: np.ndarray
    #: Each record is at risk in the steps from `low` up to `high`.
    low: np.ndarray
    high: np.ndarray
    bounds: np.ndarray
    source: np.ndarray
    target: np.ndarray
    count: np.ndarray
    at_risk: np.ndarray

    @classmethod
    def of(cls, records: Episodes, states: int) -> "Steps":
        moved = records.entered >= 0
        times = distinct_times(records.stop[moved])
        high = reached(times, records.stop)
        low = np.minimum(reached(times, records.start), high - moved)
        shape = (len(times), states, states)
        cells = (high[moved] - 1, records.state[moved], records.entered[moved])
        cell, count = np.unique(np.ravel_multi_index(cells, shape), return_counts=True)
        step, source, target = map(np.ascontiguousarray, np.unravel_index(cell, shape))
        at_risk = np.zeros_like(count)
        for state in np.unique(source):
            begun, ended = (
                np.bincount(edge[records.state == state], minlength=len(times) + 1)
                for edge in (low, high)
            )
            at_risk[source == state] = np.cumsum(begun - ended)[step[source == state]]
        bounds = np.searchsorted(step, np.arange(len(times) + 1))
        return cls(times, low, high, bounds, source, target, count, at_risk)

    @cached_property
    def moves(self) -> tuple[np.ndarray, ...]:
        return self.bounds, self.source, self.target, self.count / self.at_risk
