"""Sorting and searching times, of which those within the tolerance are one instant."""

import numpy as np

from lexisflow.core.time import TOLERANCE


def distinct_times(times: np.ndarray) -> np.ndarray:
    """The sorted times, with those within rounding error of the one before left out."""
    times = np.sort(times)
    is_new = np.ones(len(times), np.bool_)
    is_new[1:] = np.diff(times) > TOLERANCE
    return times[is_new]


def reached(times: np.ndarray, at: np.ndarray | float) -> np.ndarray:
    """How many of the sorted `times` are at or before each of `at`."""
    return np.searchsorted(times, np.add(at, TOLERANCE), side="right")
