"""Drawing controls without replacement from risk sets.

Draw d is from the risk set `sets[d]`, which does not fall with d. It fills the places
`bounds[d]:bounds[d + 1]` of the result, each by its own uniform number, and leaves -1 if the risk
set runs out.
"""

import numpy as np

from lexisflow.kernels.compiling import kernel


@kernel
def draw_rows(
    first: np.ndarray,
    stop: np.ndarray,
    orders: tuple,
    sets: np.ndarray,
    bounds: np.ndarray,
    uniform: np.ndarray,
) -> np.ndarray:
    """The rows drawn, where row r is in the risk sets `first[r]:stop[r]`.

    `orders` lists the rows that are in any risk set by `first`, and again by `stop`.
    """
    arrivals, departures = orders
    pool, place = np.empty(len(first), np.int64), np.empty(len(first), np.int64)
    drawn = np.full(len(uniform), -1)
    size = arrived = departed = 0
    for draw in range(len(sets)):
        while arrived < len(arrivals) and first[arrivals[arrived]] <= sets[draw]:
            pool[size], place[arrivals[arrived]] = arrivals[arrived], size
            size, arrived = size + 1, arrived + 1
        while departed < len(departures) and stop[departures[departed]] <= sets[draw]:
            hole, size, departed = place[departures[departed]], size - 1, departed + 1
            pool[hole], place[pool[size]] = pool[size], hole
        for taken in range(min(bounds[draw + 1] - bounds[draw], size)):
            other = taken + int(uniform[bounds[draw] + taken] * (size - taken))
            pool[taken], pool[other] = pool[other], pool[taken]
            place[pool[taken]], place[pool[other]] = taken, other
            drawn[bounds[draw] + taken] = pool[taken]
    return drawn


@kernel
def draw_kinds(
    counts: np.ndarray, sets: np.ndarray, bounds: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    """The kinds drawn, where the risk set s has `counts[s, k]` members of kind k."""
    drawn = np.full(len(uniform), -1)
    for draw in range(len(sets)):
        left = counts[sets[draw]].astype(np.int64)
        size = left.sum()
        for taken in range(min(bounds[draw + 1] - bounds[draw], size)):
            rank, kind = int(uniform[bounds[draw] + taken] * (size - taken)), 0
            while rank >= left[kind]:
                rank, kind = rank - left[kind], kind + 1
            left[kind] -= 1
            drawn[bounds[draw] + taken] = kind
    return drawn
