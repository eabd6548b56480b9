"""The mean age and period of a cell of the Lexis diagram."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Table, as_frame, numbers

Band = tuple[float, float]
#: A cell that is a smaller share than this of its square has no area to speak of.
_SLIVER = 1e-9


def centroids(
    data: Table,
    breaks: Mapping[str, Sequence[float]],
    *,
    age: str = "age",
    period: str = "period",
    cohort: str | None = None,
) -> pl.DataFrame:
    """`data` with its left edges of `age` and `period` replaced by each cell's centroid.

    `breaks` has each scale's breaks by its column. With `cohort`, a cell is the part of its square
    that lies within its band of dates of birth, such as a triangle. That column is replaced too.
    """
    frame = as_frame(data)
    names = [age, period] if cohort is None else [age, period, cohort]
    lefts = np.column_stack([numbers(frame, name, "a time scale") for name in names])
    cells, which = np.unique(lefts, axis=0, return_inverse=True)
    bands = np.stack([_bands(cells[:, at], name, breaks) for at, name in enumerate(names)], axis=1)
    for at, name in enumerate(names[:2]):
        if not np.isfinite(bands[:, at]).all():
            raise LexisflowError(f"An open band of {name} has no centre. Close it.")
    centres = bands.mean(axis=2) if cohort is None else np.array([_centroid(*b) for b in bands])
    by_row = centres.reshape(-1, len(names))[which.ravel()]
    return frame.with_columns(pl.Series(name, by_row[:, at]) for at, name in enumerate(names))


def _bands(lefts: np.ndarray, name: str, breaks: Mapping[str, Sequence[float]]) -> np.ndarray:
    require_known(name, breaks, "list of breaks for")
    edges = np.asarray(breaks[name], dtype=float)
    if not np.isin(lefts, edges[:-1]).all():
        raise LexisflowError(f"Some values of {name} are not the left edge of one of its bands.")
    return np.column_stack([lefts, edges[np.searchsorted(edges, lefts) + 1]])


def _centroid(age: Band, period: Band, cohort: Band) -> tuple[float, float, float]:
    """By Simpson's rule over age, which is exact between the corners of the cell."""
    corners = np.clip(np.subtract.outer(period, cohort).ravel(), *age)
    area = by_age = by_period = 0.0
    for young, old in pairwise(np.unique([*age, *corners])):
        ages = np.linspace(young, old, 3)
        first, last = (np.clip(ages + born, *period) for born in cohort)
        mass = (last - first) * (old - young) * np.array([1, 4, 1]) / 6
        area += mass.sum()
        by_age += mass @ (ages - age[0])
        by_period += mass @ ((first + last) / 2 - period[0])
    if area > _SLIVER * (age[1] - age[0]) * (period[1] - period[0]):
        a, p = age[0] + by_age / area, period[0] + by_period / area
    else:
        # Years of unequal length can put a little follow-up just beyond the corner of a square.
        a, p = (age[0], period[1]) if cohort[0] > period[0] - age[0] else (age[1], period[0])
    return a, p, p - a
