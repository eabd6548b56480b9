"""The conditional Poisson likelihood of a case series, in sums that no order of persons changes."""

import math

import numpy as np

from lexisflow.kernels.compiling import inline, kernel

#: A number is summed as two whole numbers: of the first unit, and what is left, of the second.
UNITS = (2.0**-24, 2.0**-56)


@inline
def _add(sums: np.ndarray, place: int, value: float, times: int) -> None:
    coarse = np.rint(value / UNITS[0])
    sums[place, 0] += times * np.int64(coarse)
    sums[place, 1] += times * np.int64(np.rint((value - coarse * UNITS[0]) / UNITS[1]))


@kernel
def add_series(
    bounds: np.ndarray,
    cell: np.ndarray,
    time: np.ndarray,
    cases: np.ndarray,
    sizes: np.ndarray,
    effects: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add to `sums` each series s, which has `cases[s]` and the rows `bounds[s]:bounds[s + 1]`.

    A row has the `time` in a `cell`, which numbers the combinations of factors with `sizes` levels,
    the first varying fastest. `effects` has the log ratio of each of all L levels. The rows of
    `sums` are the log of the total rate, the L expected cases, and the L * L elements of the
    information, each pair of levels on one side of the diagonal. Its columns are in UNITS.
    """
    count, factors = len(effects), len(sizes)
    ratios, levels = np.exp(effects), np.empty(factors, np.int64)
    place, met = np.full(count, -1), np.empty(count, np.int64)
    together = np.zeros((count, count))
    for s in range(len(cases)):
        # A person meets few of the levels, so these are numbered anew in the order of meeting.
        total, found = 0.0, 0
        for row in range(bounds[s], bounds[s + 1]):
            rate, rest, first = np.float64(time[row]), np.int64(cell[row]), 0
            for f in range(factors):
                level = first + rest % sizes[f]
                rest, first = rest // sizes[f], first + sizes[f]
                if place[level] < 0:
                    place[level], met[found] = found, level
                    found += 1
                levels[f] = place[level]
                rate *= ratios[level]
            total += rate
            for one in levels:
                for other in levels:
                    together[one, other] += rate
        _add(sums, 0, math.log(total), cases[s])
        for a in range(found):
            share = together[a, a] / total
            _add(sums, 1 + met[a], share, cases[s])
            for b in range(a + 1):
                covariance = (together[a, b] - share * together[b, b]) / total
                _add(sums, 1 + count * (1 + met[a]) + met[b], covariance, cases[s])
        together[:found, :found] = 0.0
        for a in range(found):
            place[met[a]] = -1
