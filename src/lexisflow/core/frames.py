"""Accepting the user's tables and columns."""

from typing import Any

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known

#: A Polars, pandas or Arrow table, or a mapping of columns.
Table = Any
#: A column's name, a Polars expression, a constant, or one value per row.
Column = Any


def as_frame(table: Table) -> pl.DataFrame:
    """`table` as a Polars frame."""
    if isinstance(table, pl.DataFrame):
        return table
    if isinstance(table, pl.LazyFrame):
        return table.collect()
    try:
        frame = pl.DataFrame(table)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise LexisflowError(
            f"A {type(table).__name__} could not be read as a table. Pass a Polars, pandas or "
            "Arrow table, or a mapping of equally long columns."
        ) from error
    if not hasattr(table, "iloc"):
        return frame
    # The order of a pandas categorical chooses reference levels, and Polars would lose it.
    ordered = [x.name for x in frame if x.dtype == pl.Categorical and x.name in table.columns]
    return frame.cast({name: pl.Enum(list(table[name].cat.categories)) for name in ordered})


def evaluate(frame: pl.DataFrame, column: Column, what: str) -> pl.Series:
    """One value per row of `frame`. Text names a column; `what` names the argument in errors."""
    if isinstance(column, str):
        require_known(column, frame.columns, f"column for {what} named")
        return frame[column]
    if isinstance(column, pl.Expr):
        for name in column.meta.root_names():
            require_known(name, frame.columns, f"column for {what} named")
        values = frame.select(column).to_series()
    else:
        values = pl.Series(column if np.ndim(column) else [column], strict=False)
    if values.len() == 1:
        return values.new_from_index(0, frame.height)
    if values.len() != frame.height:
        raise LexisflowError(
            f"{what} has {values.len():,} values for {frame.height:,} rows. Give one per row."
        )
    return values


def numbers(frame: pl.DataFrame, column: Column, what: str) -> np.ndarray:
    """Like `evaluate`, as floats with NaN where a value is missing."""
    values = evaluate(frame, column, what)
    if not (values.dtype.is_numeric() or values.dtype in (pl.Boolean, pl.Null)):
        raise LexisflowError(f"{what} must be numbers, not {values.dtype}. Convert it first.")
    return values.cast(pl.Float64).to_numpy()
