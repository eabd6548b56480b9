"""Adding follow-up to a dense table on two plain time scales, such as age and period.

It gives the very sums of `walk`. This is the commonest table, and keeping both scales in registers
makes it much faster.
"""

from typing import NamedTuple

import numpy as np

from lexisflow.kernels.compiling import borrowing, inline, kernel
from lexisflow.kernels.followup.walk import resting_code
from lexisflow.kernels.indexing import ONE


class GridScale(NamedTuple):
    """A scale that reads `value[r]` as record r starts, or NaN if it has not begun."""

    value: np.ndarray
    #: Its breaks are `breaks[first:stop]`. Before them stands -infinity, and after them infinity.
    first: int
    stop: int
    stride: int
    #: Its lowest finite break and its breaks per unit, to guess a value's band.
    lowest: float
    density: float


class _Place(NamedTuple):
    """Where a record stands on a scale: its next break, and how far into the record that is due."""

    due: float
    next_break: np.uint64
    value: float
    stride: int


@inline
def _start(scale: GridScale, breaks: np.ndarray, r: int, tolerance: float) -> tuple[_Place, int]:
    """A place in or before the band in which record r starts, and that place's part of the cell."""
    value, count = scale.value[r], scale.stop - scale.first
    if not abs(value) < np.inf:
        code = resting_code(value, count)
        return _Place(np.inf, np.uint64(scale.stop), 0.0, 0), code * scale.stride
    guess = min(max((value - scale.lowest) * scale.density + 1, 0.0), float(count))
    j = np.uint64(scale.first + int(guess))
    while breaks[j - ONE] - value > tolerance:
        j -= ONE
    place = _Place(breaks[j] - value, j, value, scale.stride)
    return place, (int(np.int64(j)) - scale.first) * scale.stride


@inline
def _either(is_first: bool, first: _Place, second: _Place) -> _Place:
    """Chosen field by field, which compiles to no branch."""
    return _Place(
        first.due if is_first else second.due,
        first.next_break if is_first else second.next_break,
        first.value if is_first else second.value,
        first.stride if is_first else second.stride,
    )


@kernel
def add_on_grid(
    low: int,
    high: int,
    duration: np.ndarray,
    base_cell: np.ndarray,
    scales: tuple[GridScale, GridScale],
    breaks: np.ndarray,
    ticks: np.ndarray,
    last_cell: np.ndarray,
    tolerance: float,
    per_unit: float,
) -> None:
    """Add the records `low:high` to each cell's `ticks`, and write the cell in which each ends.

    Cells, `tolerance` and the ticks `per_unit` of time are as for `walk`.
    """
    _add(low, high, duration, base_cell, scales, breaks, ticks, last_cell, tolerance, per_unit)


@borrowing
def _add(
    low: int,
    high: int,
    duration: np.ndarray,
    base_cell: np.ndarray,
    scales: tuple[GridScale, GridScale],
    breaks: np.ndarray,
    ticks: np.ndarray,
    last_cell: np.ndarray,
    tolerance: float,
    per_unit: float,
) -> None:
    for r in range(np.uint64(low), np.uint64(high)):
        one, by_one = _start(scales[0], breaks, r, tolerance)
        other, by_other = _start(scales[1], breaks, r, tolerance)
        is_first = one.due <= other.due
        a, b = _either(is_first, one, other), _either(is_first, other, one)
        cell, so_far = base_cell[r] + by_one + by_other, 0
        reach, limit = tolerance, duration[r] - tolerance
        while True:
            if b.due < a.due:
                a, b = b, a
            if a.due > reach:
                if not a.due < limit:
                    break
                until = int(a.due * per_unit + 0.5)
                ticks[np.uint64(cell)] += until - so_far
                so_far, reach = until, a.due + tolerance
            cell, j = cell + a.stride, a.next_break + ONE
            # Where bands are equally wide the scales take turns, so the other is tried first.
            a, b = b, _Place(breaks[j] - a.value, j, a.value, a.stride)
        ticks[np.uint64(cell)] += int(duration[r] * per_unit + 0.5) - so_far
        last_cell[r] = cell
