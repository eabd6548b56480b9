"""Forming matched sets: on a score without replacement, and from risk sets."""

import numpy as np

from lexisflow.kernels.compiling import inline, kernel


@inline
def _next_free(link: np.ndarray, place: int) -> int:
    """Follow `link` to a place that links to itself, and shorten the way for the next search."""
    while link[place] != place:
        link[place] = link[link[place]]
        place = link[place]
    return place


@kernel
def nearest_neighbours(
    wanted: np.ndarray,
    stratum: np.ndarray,
    offered: np.ndarray,
    bounds: np.ndarray,
    rounds: int,
    reach: float,
) -> np.ndarray:
    """In each round, each of `wanted` in turn takes the nearest free one of `offered` in `reach`.

    `offered[bounds[s]:bounds[s + 1]]` are the sorted values of stratum s. Returns, for each of
    them, the index of the one who took it, or -1. Of two that are equally near, the lower is taken.
    """
    taker = np.full(len(offered), -1, np.int64)
    # Both lead past those taken. `down` is shifted by one, so that 0 stands for "none below".
    up, down = np.arange(len(offered) + 1), np.arange(len(offered) + 1)
    place = np.empty(len(wanted), np.int64)
    for i in range(len(wanted)):
        low, high = bounds[stratum[i]], bounds[stratum[i] + 1]
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if offered[middle] < wanted[i] else (low, middle)
        place[i] = low
    for _ in range(rounds):
        for i in range(len(wanted)):
            if place[i] < 0:
                continue
            below, above = _next_free(down, place[i]) - 1, _next_free(up, place[i])
            under = wanted[i] - offered[below] if below >= bounds[stratum[i]] else np.inf
            over = offered[above] - wanted[i] if above < bounds[stratum[i] + 1] else np.inf
            if min(under, over) > reach or min(under, over) == np.inf:
                place[i] = -1
                continue
            taken = below if under <= over else above
            taker[taken], up[taken], down[taken + 1] = i, taken + 1, taken
    return taker


@kernel
def draw_at_risk(
    time: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    most: int,
    generator: np.random.Generator,
    drawn: np.ndarray,
) -> None:
    """For each sorted `time`, draw up to `most` of the periods [start, stop) that hold it.

    Periods are sorted by `start`. Their indexes go to the front of that time's row of `drawn`. A
    period joins the pool once, and leaves it when it is first drawn too late, so the work is that
    of the periods and the draws, and never that of all pairs.
    """
    pool = np.empty(len(start), np.int32)
    size, joined = 0, 0
    for i in range(len(time)):
        while joined < len(start) and start[joined] <= time[i]:
            pool[size] = joined
            size, joined = size + 1, joined + 1
        count = 0
        while count < most and count < size:
            place = count + int(generator.random() * (size - count))
            period = pool[place]
            if stop[period] <= time[i]:
                size -= 1
                pool[place] = pool[size]
            else:
                pool[place], pool[count] = pool[count], period
                drawn[i, count] = period
                count += 1
