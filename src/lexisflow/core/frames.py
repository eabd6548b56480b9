"""Accepting the user's tables and columns."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from numbers import Number
from typing import Protocol, TypeAlias, TypeGuard

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.options import listed
from lexisflow.core.results import Result


class ForeignTable(Protocol):
    """A table of another library that speaks Arrow, as those of pandas and PyArrow do."""

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object: ...


class ForeignColumn(Protocol):
    """A column of another library, such as a pandas series or an Arrow array."""

    def __array__(self) -> np.ndarray: ...

    def __len__(self) -> int: ...


#: A Polars, pandas or Arrow table, a mapping of columns, or a result.
Table: TypeAlias = pl.DataFrame | pl.LazyFrame | ForeignTable | Mapping[str, object] | Result
#: A single value of a column.
Scalar: TypeAlias = str | float | dt.date | np.generic
#: One value per row.
Vector: TypeAlias = pl.Series | np.ndarray | ForeignColumn | Sequence[Scalar | None]
#: A variable: a column's name, a Polars expression, a constant, or one value per row.
Column: TypeAlias = Scalar | pl.Expr | Vector
#: One variable, or a list of them.
Columns: TypeAlias = Column | Sequence[Column]


def is_table(data: object) -> TypeGuard[Table]:
    """Whether `data` is a table and not a column."""
    return isinstance(data, Mapping | pl.LazyFrame | Result) or hasattr(data, "columns")


def is_lexis(data: object) -> bool:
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
    if isinstance(table, Mapping):
        table = {
            name: as_series(values, f"The column '{name}'") if _is_vector(values) else values
            for name, values in table.items()
        }
    try:
        # By default the first 100 of a list of rows would fix the types, and 2.5 become 2.
        frame = pl.DataFrame(table, infer_schema_length=None)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise LexisflowError(
            f"A {type(table).__name__} could not be read as a table. Pass a Polars, pandas or "
            "Arrow table, or a mapping of equally long columns."
        ) from error
    if hasattr(table, "iloc") and hasattr(table, "items"):
        given = ((name, values) for name, values in table.items() if name in frame.columns)
        return frame.with_columns(_in_category_order(frame[name], x) for name, x in given)
    return frame


def as_series(values: object, what: str = "A column") -> pl.Series:
    """A list, an array, any library's series or a single value, as a Polars series.

    A list gets the type that holds all its values: `[1, 2.5]` is floats, and `[1, "a"]` is text.
    Among text or dates, NaN is a missing value. `what` names the values in errors.
    """
    if isinstance(values, pl.Series):
        return values
    if isinstance(values, np.ndarray):
        values = np.atleast_1d(values)
        if values.dtype.kind != "O":
            return pl.Series(values)
    elif _is_vector(values) and hasattr(values, "__array__"):
        # Arrow refuses a pandas series of mixed objects, which is then read as a list.
        with suppress(TypeError, ValueError):
            return _in_category_order(pl.Series(values), values)
    items = list(values) if _is_vector(values) else [values]
    kinds = set(map(type, items)) - {type(None)}
    # Polars would keep these as objects, or panic.
    if any(
        issubclass(x, Result | pl.DataFrame | pl.LazyFrame | pl.Series | pl.Expr) for x in kinds
    ):
        raise LexisflowError(
            f"{what} must be one value per row, not a table, a result or several columns."
        )
    if len(kinds) > 1:
        items = _of_one_kind(items, what)
    name = getattr(values, "name", "")
    return pl.Series(name if isinstance(name, str) else "", items, strict=False)


def _is_vector(values: object) -> TypeGuard[Iterable[object]]:
    return isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)


def _of_one_kind(items: list[object], what: str) -> list[object]:
    """Polars would cut 2.5 to 2 after a NumPy integer, and turn dates into days beside a NaN."""
    items = list(map(_plain, items))
    known = [item for item in items if item is not None and item == item]
    are_numbers = [isinstance(item, Number) for item in known]
    if all(are_numbers):
        return items
    if any(are_numbers) and any(isinstance(item, dt.date) for item in known):
        raise LexisflowError(f"{what} mixes dates and numbers. Give all its values in one way.")
    return [item if item == item else None for item in items]


def _plain(item: object) -> object:
    """Python's own value for one of NumPy's, and None for the missing values of pandas."""
    if isinstance(item, np.datetime64) and isinstance(item.item(), int):
        item = item.astype("datetime64[us]")
    if type(item).__name__ in ("NAType", "NaTType"):
        return None
    return item.item() if isinstance(item, np.generic) else item


def _in_category_order(series: pl.Series, given: object) -> pl.Series:
    """The order of a pandas categorical chooses reference levels, and Polars would lose it."""
    levels = getattr(getattr(given, "dtype", None), "categories", None)
    if levels is None or series.dtype not in (pl.Categorical, pl.String):
        return series
    return series.cast(pl.Enum(list(levels)))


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
        values = as_series(column, what)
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


def beside(labels: pl.DataFrame, **columns: np.ndarray | pl.Series) -> pl.DataFrame:
    """`labels` and then `columns`, with null for NaN. A label that would clash gains a `_`."""
    values = [
        pl.Series(name, column, nan_to_null=True)
        if isinstance(column, np.ndarray)
        else column.alias(name)
        for name, column in columns.items()
    ]
    kept = labels.rename({name: f"{name}_" for name in labels.columns if name in columns})
    return pl.DataFrame([*kept, *values])
