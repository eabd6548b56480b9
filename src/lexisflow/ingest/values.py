"""Typing a file's values. What cannot be read becomes null, for the caller to count."""

import polars as pl

from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR, Calendar
from lexisflow.study.fields import Kind

#: How to mend a value that cannot be read as each kind.
REMEDIES = {
    "date": "Write dates as YYYY-MM-DD. Decimal years need `calendar: epi`.",
    "number": "Write numbers with a point for decimals.",
    "id": "Store ids as text or whole numbers.",
}


def typed(raw: pl.Series, kind: Kind, calendar: Calendar) -> pl.Series:
    """`raw` as text, a code, a number or, for a date, a Date (exact) or a decimal year (epi)."""
    if kind == "date":
        return _dates(raw, calendar)
    if kind == "number":
        number = raw.cast(pl.Float64, strict=False)
        return number.set(~number.is_finite(), None)
    if kind == "id" and raw.dtype.is_float():
        raw = raw.set((raw != raw.floor()) | (raw.abs() > 2**53), None).cast(pl.Int64, strict=False)
    text = raw.cast(pl.String)
    return text.cast(pl.Categorical) if kind == "code" else text


def _dates(raw: pl.Series, calendar: Calendar) -> pl.Series:
    if raw.dtype.is_temporal():
        dates = raw.cast(pl.Date)
    else:
        dates = raw.cast(pl.String).str.to_date("%Y-%m-%d", strict=False)
        dates = dates.set(dates.dt.year() < 1000, None)
    if calendar == "exact":
        return dates
    years = EPOCH_YEAR + dates.cast(pl.Int32) / DAYS_PER_YEAR
    if raw.dtype.is_temporal():
        return years
    decimal = typed(raw, "number", calendar)
    return years.fill_null(decimal.set(decimal.abs() >= 10_000, None))
