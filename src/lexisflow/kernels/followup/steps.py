"""Turning what changes during follow-up into steps: the instants at which a code changes."""

import numpy as np

from lexisflow.kernels.compiling import borrowing, inline, kernel
from lexisflow.kernels.indexing import ONE, ZERO, ends_of


@kernel
def drop_repeats(
    bounds: np.ndarray, time: np.ndarray, code: np.ndarray, initial: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Keep the steps that change a person's code. Returns bounds, times and codes."""
    new_bounds = np.zeros(len(bounds), np.int64)
    times, codes = np.empty(len(time)), np.empty(len(time), np.int32)
    count = ZERO
    for p in range(len(bounds) - 1):
        current = initial
        for i in range(*ends_of(bounds, p)):
            # Written either way, since a branch here could not be predicted.
            times[count], codes[count] = time[i], code[i]
            count += np.uint64(code[i] != current)
            current = code[i]
        new_bounds[p + 1] = count
    return new_bounds, times[:count], codes[:count]


@inline
def _put(times: np.ndarray, codes: np.ndarray, at: int, time: float, code: int) -> int:
    if at < len(times):
        times[at], codes[at] = time, code
    return at + 1


@kernel
def band_steps(
    bounds: np.ndarray,
    time: np.ndarray,
    value: np.ndarray,
    slope: np.ndarray,
    breaks: np.ndarray,
    initial: int,
    tolerance: float,
    room: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """When a measure changes band. From each `time` it rises from `value` at `slope` (>= 0).

    A band is the number of breaks reached, or len(breaks) + 1 while the value is NaN. Returns
    bounds, times and bands; if the last bound exceeds `room`, call again with that much.
    """
    new_bounds = np.zeros(len(bounds), np.int64)
    times, codes = np.empty(room), np.empty(room, np.int32)
    out = new_bounds, times, codes
    count = _band_steps(bounds, time, value, slope, breaks, initial, tolerance, out)
    return new_bounds, times[:count], codes[:count]


@inline
def _band_edges(breaks: np.ndarray, band: int) -> tuple[float, float]:
    """Between which values a measure is sure to stay in `band`. Outside the breaks, none."""
    return (breaks[band - 1], breaks[band]) if 0 < band < len(breaks) else (np.inf, -np.inf)


@borrowing
def _band_steps(
    bounds: np.ndarray,
    time: np.ndarray,
    value: np.ndarray,
    slope: np.ndarray,
    breaks: np.ndarray,
    initial: int,
    tolerance: float,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> int:
    (new_bounds, times, codes), count = out, 0
    for p in range(len(bounds) - 1):
        current, slack = initial, 0.0
        floor, ceiling = _band_edges(breaks, current)
        low, high = ends_of(bounds, p)
        for i in range(low, high):
            # The slack outlives a rise, so that a sum that stops on a break has reached it.
            slack = slope[i] * tolerance if slope[i] > 0 else slack
            until = np.inf
            if i + ONE < high:
                until = time[i + ONE]
                # Most steps stay well inside their band, which one test tells.
                highest = value[i] + slope[i] * (until - time[i]) + slack
                if (floor <= value[i]) & (highest < ceiling):
                    continue
            band = len(breaks) + 1
            if not np.isnan(value[i]):
                band = min(current, len(breaks))
                while band < len(breaks) and breaks[band] <= value[i] + slack:
                    band += 1
                while band > 0 and breaks[band - 1] > value[i] + slack:
                    band -= 1
            if band != current:
                count = _put(times, codes, count, time[i], band)
            while slope[i] > 0 and band < len(breaks):
                reached = time[i] + (breaks[band] - value[i]) / slope[i]
                if not reached < until - tolerance:
                    break
                band += 1
                count = _put(times, codes, count, reached, band)
            current, (floor, ceiling) = band, _band_edges(breaks, band)
        new_bounds[p + 1] = count
    return count
