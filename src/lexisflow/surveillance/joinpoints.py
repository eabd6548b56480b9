"""The joinpoints of the continuous broken line that fits best, without trying every set.

Take a line that ends at a point with height h. Its least sum of squares up to there is a parabola
in h, and what follows depends on h alone. So a set of earlier joinpoints can be dropped if, at
every h, another set has a lower parabola. That leaves tens of sets of the millions, and the best
is always among them. No library has this search with a least distance between joinpoints.
"""

import numpy as np

#: The fewest points between two joinpoints, and beyond each outer one.
_BETWEEN = 2
#: Parabolas are compared on this many intervals of height: on few at first, which is cheap.
_INTERVALS = (4, 32)

#: A row for each set of joinpoints: a, b and c of the parabola a h² - 2 b h + c.
Parabolas = np.ndarray


def most_joinpoints(points: int) -> int:
    """The most joinpoints that a series may have. Any set of fewer leaves room for one more."""
    return (points - 2) // 5


def broken_line(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, joinpoints: tuple[int, ...] = ()
) -> tuple[np.ndarray, float]:
    """The fitted values and the weighted sum of squares of the line that bends at these points."""
    corners = x[[0, *joinpoints, -1]]
    design = np.transpose([np.interp(x, corners, unit) for unit in np.eye(len(corners))])
    root = np.sqrt(weights)
    fitted = design @ np.linalg.lstsq(design * root[:, None], y * root, rcond=None)[0]
    return fitted, float(weights @ (y - fitted) ** 2)


def best_joinpoints(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, most: int
) -> list[tuple[int, ...]]:
    """For 0 to `most` joinpoints, the places in `x` that give the least weighted sum of squares."""
    straight, least = broken_line(x, y, weights)
    y, last, slack = y - straight, len(x) - 1, 1e-10 * least
    sums = _segment_sums(x, y, weights)
    # Each line starts at the first point, and `paths` holds that and its joinpoints so far.
    paths, parabolas = np.zeros((1, 1), int), weights[0] * y[0] ** np.arange(3)[None]
    found: list[tuple[int, ...]] = [()]
    for count in range(1, most + 1):
        longer, kept = [], []
        for point in range(_BETWEEN, last - _BETWEEN + 1):
            before = np.flatnonzero((paths[:, -1] < point - _BETWEEN) | (count == 1))
            reached = _extended(parabolas[before], sums[paths[before, -1], point])
            # One more joinpoint never fits worse, so the last best fit bounds all later ones.
            useful = _useful(reached, least + slack)
            longer.append(np.insert(paths[before[useful]], count, point, axis=1))
            kept.append(reached[useful])
        paths, parabolas = np.concatenate(longer), np.concatenate(kept)
        totals = _lowest(_extended(parabolas, sums[paths[:, -1], last]))
        least = max(totals.min(), 0)
        found.append(tuple(paths[totals.argmin(), 1:].tolist()))
    return found


def _segment_sums(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For the points after i up to j, at [i, j]: the weighted sums of uu, uv, vv, uy, vy and yy.

    v rises from 0 at i to 1 at j, and u is 1 - v.
    """
    sums = np.zeros((len(x), len(x), 6))
    for i in range(len(x) - 1):
        far, own, weight = x[i + 1 :] - x[i], y[i + 1 :], weights[i + 1 :]
        terms = [weight * term for term in (1, far, far**2, own, far * own, own**2)]
        total, v, vv, sum_y, vy, yy = np.cumsum(terms, axis=1)
        v, vv, vy = v / far, vv / far**2, vy / far
        sums[i, i + 1 :] = np.transpose([total - 2 * v + vv, v - vv, vv, sum_y - vy, vy, yy])
    return sums


def _extended(parabolas: Parabolas, sums: np.ndarray) -> Parabolas:
    """After one more segment, with the best height at its start for each height at its end."""
    (a, b, c), (uu, uv, vv, uy, vy, yy) = parabolas.T, sums.T
    a, b = a + uu, b + uy
    return np.transpose([vv - uv**2 / a, vy - b * uv / a, c + yy - b**2 / a])


def _lowest(parabolas: Parabolas) -> np.ndarray:
    a, b, c = parabolas.T
    return c - b**2 / a


def _useful(parabolas: Parabolas, bound: float) -> np.ndarray:
    """The rows that may be the lowest at some height, and below `bound` there."""
    rows = np.flatnonzero(_lowest(parabolas) <= bound)
    for intervals in _INTERVALS:
        if len(rows) <= intervals:
            break
        a, b, c = parabolas[rows].T[:, :, None]
        reach = np.sqrt((bound - _lowest(parabolas[rows]))[:, None] / a)
        heights, step = np.linspace(
            (b / a - reach).min(), (b / a + reach).max(), intervals + 1, retstep=True
        )
        values = (a * heights - 2 * b) * heights + c
        left, right = values[:, :-1], values[:, 1:]
        best, each = (left + right).argmin(axis=0), np.arange(intervals)
        # Between two heights, a difference of parabolas sags by at most its a × step² / 4.
        sag = (a - a[best].T).clip(0) * step**2 / 4
        may_win = np.minimum(left - left[best, each], right - right[best, each]) < sag
        may_win[best, each] = True
        rows = rows[may_win.any(axis=1)]
    return rows
