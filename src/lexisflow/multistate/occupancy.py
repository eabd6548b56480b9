"""Counting the persons of a cohort by state."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.instants import reached
from lexisflow.core.results import Result
from lexisflow.core.time import TOLERANCE
from lexisflow.multistate.curves import Cohort, finite_vector, long_table
from lexisflow.rates.transitions import Changes

if TYPE_CHECKING:
    from lexisflow.followup import Lexis


@dataclass(frozen=True, repr=False, eq=False)
class StateCounts(Result):
    """The number of persons in each state at some times.

    Attributes
    ----------
    scale
        The time scale.
    states, times
        The states, and the times since the origin.
    counts
        The persons, with a row per time and a column per state.
    censored
        At each time, the persons who have entered but whose state is unknown.
    """

    scale: str
    states: tuple[str, ...]
    times: np.ndarray
    counts: np.ndarray
    censored: np.ndarray

    @property
    def title(self) -> str:
        return f"Persons in each state by {self.scale}"

    def to_frame(self) -> pl.DataFrame:
        """The counts and their shares.

        Returns
        -------
        polars.DataFrame
            `time`, `state`, `persons` and their share, `estimate`, which is null after censoring.
        """
        columns = {"persons": self.counts, "estimate": self._shares()}
        return long_table(self.times, self.states, columns)

    def stacked(self, *, order: Sequence[str] | None = None) -> pl.DataFrame:
        """The shares added up over the states, as in a stacked plot.

        Parameters
        ----------
        order
            The states from the bottom up. By default all, in the order of `states`.

        Returns
        -------
        polars.DataFrame
            `time`, `state` and `estimate`: the share in that state or one before it in `order`.

        See also
        --------
        Epi::pState : The same in R.
        """
        order = order or self.states
        shares = self._shares()[:, stacking_order(order, self.states)]
        return long_table(self.times, order, {"estimate": np.cumsum(shares, axis=1)})

    def _shares(self) -> np.ndarray:
        total = self.counts.sum(axis=1)
        return self.counts / np.where((total > 0) & (self.censored == 0), total, np.nan)[:, None]


def stacking_order(order: Sequence[str], states: Sequence[str]) -> list[int]:
    """The place in `states` of each state in `order`."""
    for state in order:
        require_known(state, states, "state")
    if len(set(order)) < len(order):
        raise LexisflowError("order names a state twice. Name each once.")
    return [states.index(state) for state in order]


def state_counts(
    lexis: "Lexis", times: ArrayLike, *, scale: str | None = None, origin: float = 0
) -> StateCounts:
    """Count the persons in each state at some times.

    This is meant for a simulated cohort. Shares are not given once anyone has been censored, since
    they would be biased: use `aalen_johansen` then.

    Parameters
    ----------
    lexis
        The follow-up.
    times
        The times after `origin` at which to count.
    scale
        The time scale. By default the first of the Lexis.
    origin
        The time on the scale from which `times` count, such as the age at entry.

    Returns
    -------
    StateCounts
        The counts and their shares.

    See also
    --------
    Epi::nState : The same in R.
    """
    cohort, times = Cohort.of(lexis, scale, ()), finite_vector(times)
    at, records = origin + times, cohort.records
    records = records.where(np.lexsort((records.start, records.person)))
    is_last = np.diff(records.person, append=-1) != 0
    is_first = np.roll(is_last, 1)
    pauses = is_last | (np.roll(records.start, -1) > records.stop + TOLERANCE)
    final = np.where(records.entered < 0, records.state, records.entered)
    is_absorbed = is_last & (records.entered >= 0) & ~cohort.affected().diagonal()[final]
    counts = Changes.of(records).at_risk(at, len(cohort.states), just_after=True)
    for state in range(len(cohort.states)):
        ends = np.sort(records.stop[pauses & (final == state)])
        lost = np.sort(records.stop[pauses & (final == state) & ~is_absorbed])
        # A person is still counted at the very instant of being censored.
        counts[:, state] += reached(ends, at) - np.searchsorted(lost, at - TOLERANCE)
    censored = reached(np.sort(records.start[is_first]), at) - counts.sum(axis=1)
    return StateCounts(cohort.scale, cohort.states, times, counts, censored)
