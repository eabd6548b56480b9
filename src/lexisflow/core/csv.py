"""Writing result tables as CSV."""

from pathlib import Path

import polars as pl

_FORMULA_START = r"^[=+\-@\t\r]"


def _as_text(values: pl.Series) -> pl.Series:
    """An apostrophe before what a spreadsheet would run as a formula."""
    is_formula = values.str.contains(_FORMULA_START) & values.cast(float, strict=False).is_null()
    return ("'" + values).zip_with(is_formula.fill_null(False), values)


def _without_point(column: pl.Series) -> pl.Series:
    if column.dtype.is_float() and ((column == column.floor()) & (column.abs() < 1e15)).all():
        return column.cast(pl.Int64)
    return column


def _plain(column: pl.Series) -> pl.Series:
    is_text = column.dtype in (pl.String, pl.Categorical, pl.Enum)
    return _as_text(column.cast(pl.String)) if is_text else _without_point(column)


def as_written(frame: pl.DataFrame) -> pl.DataFrame:
    """`frame` as text, with numbers as `write_csv` spells them."""
    return pl.DataFrame([_without_point(column).cast(pl.String) for column in frame])


def write_csv(frame: pl.DataFrame, path: Path) -> None:
    """Write `frame` with whole numbers as such, and with the user's text safe in a spreadsheet."""
    header = _as_text(pl.Series(frame.columns, dtype=pl.String))
    pl.DataFrame(dict(zip(header, map(_plain, frame), strict=True))).write_csv(path)
