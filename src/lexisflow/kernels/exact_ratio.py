"""The upper limit of an exact unconditional interval for a ratio of risks.

The p-value jumps whenever a table enters or leaves the tail, so accepted ratios can form islands
that a root-finder would miss. Instead the search comes down from above, and discards a stretch of
ratios only when a bound on the p-value rejects all of it. The bound rests on three facts: the
score statistic rises with the first count, falls with the second, and falls with the ratio.
"""

import math

import numpy as np

from lexisflow.kernels.compiling import inline, kernel

#: Statistics this close are tied, and tied tables are in the tail.
_TIE = 1e-11
#: The width, in log ratio, at which a stretch that cannot be rejected is accepted.
_PRECISION = 1e-9
_FARTHEST = 60.0
#: Binomial terms this far below the mode's are left out.
_NEGLIGIBLE = 1e-20
_FEWEST_POINTS, _POINTS_PER_DEVIATION = 48, 5
#: A peak on the grid that reaches this share of the threshold is climbed.
_NEAR = 0.9
_GOLDEN = (math.sqrt(5) - 1) / 2


@inline
def _statistic(y1: int, n1: int, y2: int, n2: int, ratio: float) -> float:
    a, b = ratio * (n1 + y2), y1 + n2
    p2 = 2 * (y1 + y2) / (a + b + math.sqrt((a - b) ** 2 + 4 * ratio * (n1 - y1) * (n2 - y2)))
    p1 = ratio * p2
    variance = p1 * (max(1 - p1, 0.0) / n1 + ratio * max(1 - p2, 0.0) / n2)
    return (y1 / n1 - ratio * y2 / n2) / math.sqrt(variance) if variance > 0 else 0.0


@kernel
def _staircase(n1: int, n2: int, ratio: float, value: float, steps: np.ndarray) -> None:
    """For each second count, how many first counts have a statistic of at most `value`."""
    y1 = 0
    for y2 in range(n2 + 1):
        while y1 <= n1 and _statistic(y1, n1, y2, n2, ratio) <= value:
            y1 += 1
        steps[y2] = y1


@kernel
def _cumulative(n: int, p: float, sums: np.ndarray) -> tuple[int, int]:
    """Fill sums[low:high + 1] with a multiple of P(Y < y), which is 0 at low and all at high."""
    mode = min(int((n + 1) * p), n)
    low, high, odds, term = mode, mode + 1, p / (1 - p), 1.0
    sums[high] = 1.0
    while high <= n and term > _NEGLIGIBLE:
        term *= odds * (n + 1 - high) / high
        high += 1
        sums[high] = term
    term = 1.0
    while low > 0 and term > _NEGLIGIBLE:
        term *= low / (odds * (n + 1 - low))
        sums[low] = term
        low -= 1
    sums[low] = 0.0
    for y in range(low, high):
        sums[y + 1] += sums[y]
    return low, high


@kernel
def _tail(p2: float, ratios: tuple, sides: int, steps: np.ndarray, work: tuple) -> float:
    """The chance of being under steps[0] at ratios[0], plus that of being over steps[1] at [1]."""
    first, second = work
    low2, high2 = _cumulative(len(second) - 2, min(p2, 1.0), second)
    chance = 0.0
    for side in range(sides):
        low1, high1 = _cumulative(len(first) - 2, min(ratios[side] * p2, 1.0), first)
        under = 0.0
        for y2 in range(low2, high2):
            under += (second[y2 + 1] - second[y2]) * first[min(max(steps[side, y2], low1), high1)]
        under /= first[high1] * second[high2]
        chance += 1 - under if side else under
    return chance


@kernel
def _exceeds(
    threshold: float,
    risks: tuple,
    points: int,
    ratios: tuple,
    sides: int,
    steps: np.ndarray,
    work: tuple,
) -> bool:
    """Whether the tail's chance passes `threshold` for a reference risk between `risks`."""
    if points:
        for point in range(points):
            p2 = risks[0] + (risks[1] - risks[0]) * point / (points - 1)
            if _tail(p2, ratios, sides, steps, work) > threshold:
                return True
        return False
    # On the arcsine scale of the larger risk, every peak is about a standard deviation wide.
    top = min(1.0, 1 / ratios[0])
    start = math.asin(math.sqrt(min(risks[0] / top, 1.0)))
    stop = math.asin(math.sqrt(min(risks[1] / top, 1.0)))
    deviations = (stop - start) * 2 * math.sqrt(max(len(work[0]), len(work[1])))
    count = max(_FEWEST_POINTS, int(deviations * _POINTS_PER_DEVIATION))
    spacing = (stop - start) / count
    before, here = 0.0, 0.0
    for point in range(count + 2):
        after = 0.0
        if point <= count:
            after = _tail(top * math.sin(start + point * spacing) ** 2, ratios, sides, steps, work)
        if after > threshold:
            return True
        if here >= max(before, after, _NEAR * threshold):
            near = start + max(point - 2, 0) * spacing
            far = start + min(point, count) * spacing
            best = _tail(
                top * math.sin(near + _GOLDEN * (far - near)) ** 2, ratios, sides, steps, work
            )
            for _ in range(16):
                probe = far + _GOLDEN * (near - far)
                chance = _tail(top * math.sin(probe) ** 2, ratios, sides, steps, work)
                if chance > best:
                    best, far = chance, near + _GOLDEN * (far - near)
                else:
                    near, far = far, probe
            if best > threshold:
                return True
        before, here = here, after
    return False


@kernel
def largest_accepted(
    table: tuple, bounds: tuple, two_sided: bool, threshold: float, points: int
) -> float:
    """The largest ratio whose p-value exceeds `threshold`.

    `table` is (y1, n1, y2, n2) with y2 > 0, and `bounds` the lower and upper limits of the first
    risk and then of the second. With `points` above 0, only so many risks are tried.
    """
    y1, n1, y2, n2 = table
    steps = np.empty((2, n2 + 1), np.int64)
    work = (np.empty(n1 + 2), np.empty(n2 + 2))
    estimate = y1 * n2 / (y2 * n1)
    floor = math.log(estimate) if y1 else -_FARTHEST
    edge, width = min(_FARTHEST, math.log(bounds[1] / bounds[2])), 1.0
    while edge > floor:
        width = min(width, edge - floor)
        low, high = math.exp(edge - width), math.exp(edge)
        risks = (max(bounds[2], bounds[0] / high), min(bounds[3], bounds[1] / low))
        observed = _statistic(y1, n1, y2, n2, low) + _TIE
        _staircase(n1, n2, high, observed, steps[0])
        if two_sided:
            _staircase(n1, n2, low, -observed, steps[1])
        if not _exceeds(threshold, risks, points, (low, high), 1 + two_sided, steps, work):
            edge, width = edge - width, width * 1.5
        elif width > _PRECISION:
            width /= 2
        else:
            return high
    return estimate
