"""Dates as instants, and the real calendar's years."""

import numpy as np

from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR

_FARTHEST_YEAR = 1e6


def days_to_years(days: np.ndarray) -> np.ndarray:
    """The instants that lie `days` after the start of 1970."""
    return EPOCH_YEAR + days / DAYS_PER_YEAR


def years_to_days(instants: np.ndarray) -> np.ndarray:
    """The whole days since 1970 nearest to `instants`, none of which may be missing."""
    return np.rint((instants - EPOCH_YEAR) * DAYS_PER_YEAR).astype(np.int64)


def _new_year(years: np.ndarray) -> np.ndarray:
    return (years - EPOCH_YEAR).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)


def calendar_instants(years: np.ndarray) -> np.ndarray:
    """When calendar years begin: whole ones on 1 January, fractions linearly between."""
    is_near = np.abs(years) < _FARTHEST_YEAR
    near = np.where(is_near, years, EPOCH_YEAR)
    whole = np.floor(near).astype(np.int64)
    first, following = _new_year(whole), _new_year(whole + 1)
    return np.where(is_near, days_to_years(first + (near - whole) * (following - first)), years)


def birthdays(births: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A year and an offset such that age a is reached `offset` days after 1 January of year + a.

    Days after February are counted back from the next New Year, which no leap day can move.
    29 February is counted forward, and so falls on 1 March in other years.
    """
    days = years_to_days(births)
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    year = EPOCH_YEAR + months // 12 + (months % 12 >= 2)
    return year, days - _new_year(year)
