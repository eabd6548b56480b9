"""Accepting the user's tables and columns."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.options import listed
from lexisflow.core.results import Result


class ForeignTable(Protocol):
    """A table of another library that speaks Arrow, as those of pandas and PyArrow do."""

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object: ...


#: A Polars, pandas or Arrow table, a mapping of columns, or a result.
Table: TypeAlias = pl.DataFrame | pl.LazyFrame | ForeignTable | Mapping[str, object] | Result
#: A single value of a column.
Scalar: TypeAlias = str | float | dt.date
#: A variable: a column's name, a Polars expression, a constant, or one value per row.
Column: TypeAlias = Scalar | pl.Expr | pl.Series | np.ndarray | Sequence[Scalar | None]
#: One variable, or a list of them.
Columns: TypeAlias = Column | Sequence[Column]


def is_table(data: Any) -> bool:
    """Whether `data` is a table and not a column."""
    return isinstance(data, Mapping | pl.LazyFrame | Result) or hasattr(data, "columns")


def is_lexis(data: Any) -> bool:
    """Whether `data` is a Lexis, found without importing its kernels."""
    return hasattr(data, "scales") and hasattr(data, "frame") and hasattr(data, "states")


def as_frame(table: Table) -> pl.DataFrame:
    """`table` as a Polars frame."""
    if isinstance(table, pl.DataFrame):
        return table
    if isinstance(table, pl.LazyFrame):
        return table.collect()
    if isinstance(table, Result):
        return table.to_frame()
    try:
        frame = pl.DataFrame(table)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise LexisflowError(
            f"A {type(table).__name__} could not be read as a table. Pass a Polars, pandas or "
            "Arrow table, or a mapping of equally long columns."
        ) from error
    return _with_category_order(frame, table) if hasattr(table, "iloc") else frame


def _with_category_order(frame: pl.DataFrame, pandas_table: Any) -> pl.DataFrame:
    """The order of a pandas categorical chooses reference levels, and Polars would lose it."""
    names = [x.name for x in frame if x.dtype == pl.Categorical and x.name in pandas_table.columns]
    return frame.cast({name: pl.Enum(list(pandas_table[name].cat.categories)) for name in names})


def evaluate(frame: pl.DataFrame, column: Column, what: str) -> pl.Series:
    """One value per row of `frame`. Text names a column; `what` names the argument in errors."""
    if isinstance(column, str):
        require_known(column, frame.columns, f"column for {what} named")
        return frame[column]
    if isinstance(column, np.ndarray):
        column = np.atleast_1d(column)
    if isinstance(column, pl.Expr):
        for name in column.meta.root_names():
            require_known(name, frame.columns, f"column for {what} named")
        values = frame.select(column).to_series()
    else:
        values = pl.Series(column if isinstance(column, Iterable) else [column], strict=False)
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


def counts(frame: pl.DataFrame, column: Column, what: str) -> np.ndarray:
    """Like `numbers`, for cases, person-time or weights: none is missing or negative."""
    values = numbers(frame, column, what)
    require_counts(values, what)
    return values


def require_counts(values: np.ndarray, what: str, *, whole: bool = False) -> None:
    """Raise if any of `values` is missing, infinite or negative, or is not `whole`."""
    faults = {"missing or infinite": ~np.isfinite(values), "negative": values < 0}
    if whole:
        faults["not whole numbers"] = values != np.round(values)
    for fault, where in faults.items():
        if count := np.count_nonzero(where):
            raise LexisflowError(f"{count:,} values of {what} are {fault}. Correct or remove them.")


def nan_as_null(values: pl.Series) -> pl.Series:
    """`values` with NaN as a missing value."""
    return values.fill_nan(None) if values.dtype.is_float() else values


def listed_variables(columns: Columns | None) -> list[Column]:
    """One variable or several, as a list. An array or a series is one."""
    return listed([columns] if hasattr(columns, "dtype") else columns)


def variables(frame: pl.DataFrame, columns: Columns | None, what: str) -> list[pl.Series]:
    """Like `evaluate` for one variable or several, with NaN as a missing value."""
    given = (column for column in listed_variables(columns) if column is not None)
    return [nan_as_null(evaluate(frame, column, what)) for column in given]


def require_free(new: Iterable[str], taken: Iterable[str]) -> None:
    """Raise if a new column's name is taken, or comes twice."""
    counts = Counter([*new, *set(taken)])
    if clash := [name for name, count in counts.items() if count > 1]:
        raise LexisflowError(
            f"There is already a column '{min(clash)}'. Rename or drop it, or choose another name."
        )


def beside(labels: pl.DataFrame, **columns: Any) -> pl.DataFrame:
    """`labels` and then `columns`, with null for NaN. A label that would clash gains a `_`."""
    values = [
        pl.Series(name, column, nan_to_null=True)
        if isinstance(column, np.ndarray)
        else column.alias(name)
        for name, column in columns.items()
    ]
    kept = labels.rename({name: f"{name}_" for name in labels.columns if name in columns})
    return pl.DataFrame([*kept, *values])
