"""Dates as decimal years, and reading times from users' columns."""

from collections.abc import Sequence
from typing import TypeAlias, overload

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Scalar, Table, Vector, as_frame, as_series, evaluate, is_table
from lexisflow.core.notes import warn
from lexisflow.core.options import listed
from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR
from lexisflow.followup.intervals.calendar import days_to_years

#: One value, or many.
Values: TypeAlias = Scalar | Vector

_MILLISECONDS_PER_DAY = 86_400_000
#: A time scale with values outside this range is not calendar time in years.
_CALENDAR_YEARS = (1000, 3000)


def is_date(values: pl.Series) -> bool:
    """Whether `values` are dates, with or without a time of day."""
    return values.dtype in (pl.Date, pl.Datetime)


def in_days(values: pl.Series) -> np.ndarray:
    """Dates as days since 1970, or durations as days, with NaN where one is missing."""
    if values.dtype == pl.Date:
        return values.cast(pl.Int32).cast(pl.Float64).to_numpy()
    if is_date(values):
        milliseconds = values.dt.replace_time_zone(None).dt.epoch("ms")
    else:
        milliseconds = values.dt.total_milliseconds()
    return milliseconds.cast(pl.Float64).to_numpy() / _MILLISECONDS_PER_DAY


def whole_days(values: pl.Series) -> pl.Series:
    """Dates without their time of day, and durations without a part of a day."""
    if values.dtype == pl.Datetime:
        return values.dt.date()
    if values.dtype == pl.Duration:
        return (values.dt.total_days() * _MILLISECONDS_PER_DAY).cast(pl.Duration("ms"))
    return values


def as_times(values: pl.Series, what: str) -> np.ndarray:
    """Numbers as they are, and dates and durations in years, with NaN where one is missing."""
    if is_date(values):
        return days_to_years(in_days(values))
    if values.dtype == pl.Duration:
        return in_days(values) / DAYS_PER_YEAR
    if not values.dtype.is_numeric() and values.null_count() < values.len():
        raise LexisflowError(
            f"{what} must be numbers, dates or durations, not {values.dtype}. "
            "Convert text with `followup.decimal_years`."
        )
    return values.cast(pl.Float64).to_numpy()


def require_calendar(times: np.ndarray, what: str) -> None:
    """Raise unless `times`, against which the dates of `what` are set, are calendar years."""
    known = times[np.isfinite(times)]
    if len(known) and not _CALENDAR_YEARS[0] < np.median(known) < _CALENDAR_YEARS[1]:
        raise LexisflowError(
            f"{what} holds dates, but its time scale is not calendar time in years. Choose the "
            "calendar scale, or give the times as numbers on this one."
        )


@overload
def decimal_years(  # type: ignore[overload-overlap]
    dates: Values, *, format: str | None = ..., strict: bool = ...
) -> pl.Series: ...
@overload
def decimal_years(
    dates: Table,
    *,
    format: str | None = ...,
    columns: str | Sequence[str] | None = ...,
    strict: bool = ...,
) -> pl.DataFrame: ...
def decimal_years(
    dates: Values | Table,
    *,
    format: str | None = None,
    columns: str | Sequence[str] | None = None,
    strict: bool = True,
) -> pl.Series | pl.DataFrame:
    """Dates as 1970 + days/365.25.

    Parameters
    ----------
    dates
        One date, many, or a table. They may be text.
    format
        How text is read: "%Y-%m-%d" if not given.
    columns
        Of a table, the columns to convert. By default all dates, and all text too if `format` is
        given.
    strict
        Whether text that is no date is an error. Otherwise it becomes null, with a warning.

    Returns
    -------
    polars.Series or polars.DataFrame
        The years, or the table with years in place of its dates.

    See also
    --------
    Epi's `cal.yr`.

    Examples
    --------
    >>> decimal_years(["1974-01-01", None]).to_list()
    [1974.0, None]
    """
    if not is_table(dates):
        return _decimal_years(as_series(dates), format, strict)
    frame = as_frame(dates)
    if columns is None:
        chosen = [x for x in frame if is_date(x) or (format and x.dtype == pl.String)]
    else:
        chosen = [evaluate(frame, name, "dates") for name in listed(columns)]
    return frame.with_columns(_decimal_years(values, format, strict) for values in chosen)


def _decimal_years(values: pl.Series, format: str | None, strict: bool) -> pl.Series:
    what = f"'{values.name}'" if values.name else "the dates"
    if values.dtype in (pl.String, pl.Categorical, pl.Enum, pl.Null):
        text = values.cast(pl.String).str.strip_chars().replace("", None)
        format = format or "%Y-%m-%d"
        values = text.str.to_date(format, strict=False)
        if unread := values.null_count() - text.null_count():
            fault = f"{unread:,} values of {what} are not dates in the format {format}"
            if strict:
                raise LexisflowError(f"{fault}. Correct them or `format`, or pass strict=False.")
            warn(f"{fault}, and became missing.")
    if not is_date(values):
        raise LexisflowError(f"The values of {what} are {values.dtype}. Give dates or text.")
    return pl.Series(values.name, as_times(values, what), nan_to_null=True)


def days_to_dates(days: np.ndarray) -> pl.Series:
    """The dates nearest to `days` since 1970."""
    return pl.Series(np.rint(days), nan_to_null=True).cast(pl.Int32, strict=False).cast(pl.Date)


def to_dates(years: Values) -> pl.Series:
    """The dates nearest to decimal years: the inverse of `decimal_years`.

    Parameters
    ----------
    years
        One number or many, each 1970 + days/365.25.

    Returns
    -------
    polars.Series
        A date for each.

    See also
    --------
    Epi's `as.Date.cal.yr`.
    """
    values = as_series(years)
    return days_to_dates((as_times(values, "years") - EPOCH_YEAR) * DAYS_PER_YEAR).alias(
        values.name
    )
