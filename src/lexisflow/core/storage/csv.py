"""Result tables as CSV."""

from collections.abc import Sequence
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


def _safe(column: pl.Series) -> pl.Series:
    is_text = column.dtype in (pl.String, pl.Categorical, pl.Enum)
    return _as_text(column.cast(pl.String)) if is_text else column


def as_written(frame: pl.DataFrame) -> pl.DataFrame:
    """`frame` as text, with numbers as `write_csv` spells them."""
    return pl.DataFrame([_without_point(column).cast(pl.String) for column in frame])


def write_csv(frame: pl.DataFrame, path: Path, *, trim: bool = True) -> None:
    """Write `frame` with the user's text safe in a spreadsheet.

    With `trim`, a column of whole numbers has no decimal point. Parts of one table go without, so
    that a column has one type in all.
    """
    header = _as_text(pl.Series(frame.columns, dtype=pl.String))
    columns = (_safe(_without_point(column) if trim else column) for column in frame)
    pl.DataFrame(dict(zip(header, columns, strict=True))).write_csv(path)


def read_csv(path: Path, text: Sequence[str] | None = None) -> pl.DataFrame:
    """Read what `write_csv` wrote. `text` names the columns of text, if they are known."""
    as_text = pl.read_csv(path, infer_schema=False, glob=False)
    typed = pl.read_csv(path, infer_schema_length=None, glob=False)
    names = _without_guard(pl.Series(as_text.columns, dtype=pl.String))
    columns = {}
    for name, spelled, value in zip(names, as_text, typed, strict=True):
        is_code = text is None and spelled.str.contains(r"^0\d").any()
        if name in (text or ()) or is_code or (value.dtype == pl.String and value.count()):
            value = _without_guard(spelled)
        columns[name] = (
            value.cast(pl.Float64) if name not in (text or ()) and not value.count() else value
        )
    return pl.DataFrame(columns)


def _without_guard(values: pl.Series) -> pl.Series:
    return values.str.replace(f"^'({_FORMULA_START[1:]})", "${1}")
