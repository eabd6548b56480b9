"""Which records are at risk at which event times: the index under every sum over risk sets."""

import numpy as np

from lexisflow.core.instants import distinct_times, reached


class RiskSetIndex:
    """A risk set for each stratum and time at which there is an event, numbered in that order.

    A record is at risk in (entry, exit], and so in a run of consecutive sets. Times within 1e-8
    are one time. Strata are numbered from 0.
    """

    def __init__(self, times: np.ndarray, strata: np.ndarray | None = None) -> None:
        self._instants = distinct_times(times)
        keys = self._passed(times, strata) - 1
        self._keys = np.arange(len(self._instants)) if strata is None else np.unique(keys)
        #: The set of each event.
        self.of_event = keys if strata is None else np.searchsorted(self._keys, keys)
        #: The stratum and the time of each set.
        self.strata, instant = np.divmod(self._keys, max(len(self._instants), 1))
        self.times = self._instants[instant]

    def __len__(self) -> int:
        return len(self._keys)

    def _passed(self, times: np.ndarray, strata: np.ndarray | None) -> np.ndarray:
        """How many pairs of a stratum and an instant come before each, or equal it."""
        passed = reached(self._instants, times)
        return passed if strata is None else passed + strata.astype(np.int64) * len(self._instants)

    def spans(
        self,
        entry: np.ndarray,
        exit: np.ndarray,
        strata: np.ndarray | None = None,
        is_event: np.ndarray | bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sets `first:stop` that each record is in. However short, an event is in its own."""
        first, stop = self._passed(entry, strata), self._passed(exit, strata)
        if strata is not None:
            first, stop = np.searchsorted(self._keys, first), np.searchsorted(self._keys, stop)
        return np.minimum(first, stop - is_event), stop

    def sizes(self, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """How many of the records with these spans are in each set."""
        begun, ended = (np.bincount(edge, minlength=len(self) + 1) for edge in (first, stop))
        return np.cumsum(begun - ended)[:-1]
