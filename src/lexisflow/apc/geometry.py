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
    """Replace the left edges of each cell's bands by the cell's mean age and period.

    A table from `Lexis.tabulate` names each band by its left edge, but `fit_apc` needs the means.
    These are the centre of the cell's area in the Lexis diagram.

    Parameters
    ----------
    data
        A table with a row per cell.
    breaks
        The breaks of each time scale, in years, by the name of its column. The breaks of age and
        period must be finite.
    age, period
        The names of the columns that hold the left edges.
    cohort
        The name of a column with the left edges of bands of date of birth. A cell is then the part
        of its square that lies within that band, such as a triangle.

    Returns
    -------
    polars.DataFrame
        `data`, with the means in the columns `age`, `period` and, if given, `cohort`.

    See also
    --------
    R's Epi has no function for this.

    Examples
    --------
    >>> from lexisflow import apc
    >>> breaks = {"age": [60, 63], "period": [2000, 2003], "cohort": [1937, 1940, 1943]}
    >>> triangles = {"age": [60, 60], "period": [2000, 2000], "cohort": [1937, 1940]}
    >>> apc.centroids(triangles, breaks, cohort="cohort")["age"].round(2).to_list()
    [62.0, 61.0]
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
