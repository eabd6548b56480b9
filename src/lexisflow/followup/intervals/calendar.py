"""Dates as instants, and the real calendar's years."""

from collections.abc import Callable

import numpy as np

from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR

_FARTHEST_YEAR = 1e6
_SECONDS_PER_DAY = 86_400
_Conversion = Callable[[np.ndarray], np.ndarray]


def days_to_years(days: np.ndarray) -> np.ndarray:
    """The instants that lie `days` after the start of 1970."""
    return EPOCH_YEAR + days / DAYS_PER_YEAR


def years_to_days(instants: np.ndarray) -> np.ndarray:
    """The whole days since 1970 nearest to `instants`, none of which may be missing."""
    return np.rint((instants - EPOCH_YEAR) * DAYS_PER_YEAR).astype(np.int64)


def _looked_up(convert: _Conversion) -> _Conversion:
    """`convert`, done once for each whole number in the range of its input, if those are fewer."""

    def converted(values: np.ndarray) -> np.ndarray:
        if not np.size(values) or int(values.max()) - int(least := values.min()) > values.size:
            return convert(values)
        return convert(np.arange(least, values.max() + 1)).take(values - least)

    return converted


@_looked_up
def _month(days: np.ndarray) -> np.ndarray:
    """Days since the start of 1970 as whole months since then."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


@_looked_up
def _new_year(years: np.ndarray) -> np.ndarray:
    return (years - EPOCH_YEAR).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)


def calendar_instants(years: np.ndarray, births: np.ndarray | None = None) -> np.ndarray:
    """When calendar years begin, or with `births` when ages are reached.

    Whole ones fall on 1 January or on the birthday, and fractions lie linearly between.
    """
    is_near, year, offset = _origins(years, births)
    near = np.where(is_near, years, 0)
    whole = np.floor(near).astype(np.int64)
    first, following = _new_year(year + whole), _new_year(year + whole + 1)
    days = first + offset + (near - whole) * (following - first)
    return np.where(is_near, days_to_years(days), years if births is None else years + births)


def calendar_years(instants: np.ndarray, births: np.ndarray | None = None) -> np.ndarray:
    """Instants as calendar years, or with `births` as ages: the inverse of `calendar_instants`."""
    is_near, year, offset = _origins(instants, births)
    seconds = np.where(is_near, instants - EPOCH_YEAR, 0) * (DAYS_PER_YEAR * _SECONDS_PER_DAY)
    # Without its rounding error, a birthday is a whole number and tied instants stay tied.
    whole = np.rint(seconds)
    seconds = np.where(np.abs(seconds - whole) < 1e-3, whole, seconds) - offset * _SECONDS_PER_DAY
    days = seconds / _SECONDS_PER_DAY
    begun = _month(np.floor(days).astype(np.int64)) // 12 + EPOCH_YEAR
    first, following = (_new_year(begun + step) * _SECONDS_PER_DAY for step in (0, 1))
    years = (begun - year) + (seconds - first) / (following - first)
    return np.where(is_near, years, instants if births is None else instants - births)


def _origins(
    times: np.ndarray, births: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | int, np.ndarray | int]:
    """Which `times` the calendar can place, and the `birthdays` from which they count."""
    is_near = np.abs(times) < _FARTHEST_YEAR
    if births is None:
        return is_near, 0, 0
    return is_near & ~np.isnan(births), *birthdays(births)


def birthdays(births: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A year and an offset such that age a is reached `offset` days after 1 January of year + a.

    Days after February are counted back from the next New Year, which no leap day can move.
    29 February is counted forward, and so falls on 1 March in other years.
    """
    days = years_to_days(np.nan_to_num(births, nan=EPOCH_YEAR))
    year = EPOCH_YEAR + (_month(days) + 10) // 12
    return year, days - _new_year(year)
