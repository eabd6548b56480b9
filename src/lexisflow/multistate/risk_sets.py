"""One group's records as risk sets (entry, exit], and the steps that they give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lexisflow.core.instants import reached
from lexisflow.core.risk_sets import RiskSetIndex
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

    def at_risk(self, times: np.ndarray, states: int, just_after: np.ndarray | bool) -> np.ndarray:
        """A row per time: those in each state just before it, or else `just_after` it."""
        index = RiskSetIndex(times + 2 * TOLERANCE * just_after)
        first, stop = index.spans(self.start, self.stop)
        members = (self.state == state for state in range(states))
        return np.column_stack([index.sizes(first[m], stop[m]) for m in members])[index.of_event]

    def entries(self, times: np.ndarray, states: int) -> np.ndarray:
        """A row per time: the moves into each state until then."""
        moves = (np.sort(self.stop[self.entered == state]) for state in range(states))
        return np.column_stack([reached(own, times) for own in moves])

    def empty_stretches(self, state: int, since: float) -> tuple[np.ndarray, np.ndarray]:
        """Where each stretch with nobody at risk in `state` begins and ends."""
        begins = np.maximum(np.append(since, np.sort(self.stop[self.state == state])), since)
        ends = np.append(np.sort(self.start[self.state == state]), np.inf)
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
        index = RiskSetIndex(records.stop[moved])
        low, high = index.spans(records.start, records.stop, is_event=moved)
        shape = (len(index), states, states)
        cells = (index.of_event, records.state[moved], records.entered[moved])
        cell, count = np.unique(np.ravel_multi_index(cells, shape), return_counts=True)
        step, source, target = map(np.ascontiguousarray, np.unravel_index(cell, shape))
        at_risk = np.zeros_like(count)
        for state in np.unique(source):
            own = records.state == state
            at_risk[source == state] = index.sizes(low[own], high[own])[step[source == state]]
        bounds = np.searchsorted(step, np.arange(len(index) + 1))
        return cls(index.times, low, high, bounds, source, target, count, at_risk)

    @cached_property
    def moves(self) -> tuple[np.ndarray, ...]:
        return self.bounds, self.source, self.target, self.count / self.at_risk
