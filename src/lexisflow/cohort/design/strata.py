"""What the members of a set must share."""

import numpy as np
import polars as pl

from lexisflow.core.groups import numbered_groups
from lexisflow.core.time import TOLERANCE
from lexisflow.study.sections.design import Match


def strata_of(match: Match | None, values: pl.DataFrame) -> tuple[pl.DataFrame, np.ndarray]:
    """The combinations of `exact` in `values`, and each row's: -1 if it is outside the breaks.

    A missing value is a level of its own, and so is a scale that has not begun.
    """
    if match is None or not match.exact:
        return pl.DataFrame({"all": [True]}), np.zeros(values.height, np.int32)
    keys, is_inside = [], np.ones(values.height, np.bool_)
    for name in match.exact:
        column = values[name]
        if breaks := match.split.get(name):
            numbers = column.cast(pl.Float64).to_numpy()
            band = np.searchsorted(breaks, numbers + TOLERANCE, "right")
            is_inside &= np.isnan(numbers) | ((band > 0) & (band < len(breaks)))
            column = pl.Series(name, np.where(np.isnan(numbers), 0, band))
        keys.append(column)
    strata, stratum = numbered_groups(pl.DataFrame(keys), values.height)
    return strata, np.where(is_inside, stratum, -1).astype(np.int32)
