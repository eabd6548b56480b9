"""The values of a formula's arithmetic on a frame."""

import operator
from collections.abc import Callable
from functools import reduce
from itertools import pairwise

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.options import listed
from lexisflow.rates.formula.parsing import Arithmetic


def _larger(x: pl.Expr, y: pl.Expr) -> pl.Expr:
    """Null or NaN if either is."""
    return pl.when(x > y).then(x).when(x <= y).then(y)


_OPERATIONS: dict[str, Callable[..., pl.Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "negative": operator.neg,
    "positive": operator.pos,
    "not": lambda x: ~x.cast(bool),
    "and": lambda *tests: reduce(operator.and_, (x.cast(bool) for x in tests)),
    "or": lambda *tests: reduce(operator.or_, (x.cast(bool) for x in tests)),
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "I": lambda x: x,
    "number": lambda x: x,
    "log": pl.Expr.log,
    "log2": lambda x: x.log(2),
    "log10": pl.Expr.log10,
    "exp": pl.Expr.exp,
    "sqrt": pl.Expr.sqrt,
    "abs": pl.Expr.abs,
    "floor": pl.Expr.floor,
    "min": lambda x, y: -_larger(-x, -y),
    "max": _larger,
    "fill": pl.Expr.fill_null,
}


def values(node: Arithmetic, frame: pl.DataFrame, *, as_number: bool = False) -> pl.Series:
    """The value in each row, which is null where a column that it needs is missing."""
    if node.operation == "column":
        return _column(node.text, frame, as_number)
    try:
        found = pl.select(_expression(node, frame, as_number)).to_series()
    except pl.exceptions.PolarsError:
        raise LexisflowError(
            f"'{node.text}' in the formula mixes text, numbers and truth values. "
            "Compare text with text in quotes, and convert it with number()."
        ) from None
    return found if len(found) == frame.height else found.new_from_index(0, frame.height)


def finite_numbers(node: Arithmetic, frame: pl.DataFrame) -> np.ndarray:
    """Like `values`, as floats with NaN for null. An infinite or undefined result is an error."""
    found = values(node, frame, as_number=True)
    if not found.is_finite().all():
        raise LexisflowError(
            f"'{node.text}' in the formula is infinite or undefined in some rows, as the "
            "log of 0 is. Change the term, or leave those rows out."
        )
    return found.to_numpy()


def _column(name: str, frame: pl.DataFrame, as_number: bool) -> pl.Series:
    require_known(name, frame.columns, "column for the formula named")
    column = frame[name]
    if column.dtype.is_float():
        return column.cast(pl.Float64).fill_nan(None)
    if column.dtype.is_temporal() or column.dtype.is_nested():
        raise LexisflowError(f"The column '{name}' holds {column.dtype}. Convert it to numbers.")
    if not as_number:
        return column
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        return column.cast(pl.Float64)
    converted = column.cast(pl.String).str.strip_chars().cast(pl.Float64, strict=False)
    if converted.null_count() > column.null_count():
        raise LexisflowError(
            f"The formula uses '{name}' as a number, but some of its values are not numbers. "
            "Use it as a factor, or compare it with text in quotes."
        )
    return converted.fill_nan(None)


def _expression(node: Arithmetic, frame: pl.DataFrame, as_number: bool) -> pl.Expr:
    of_numbers = node.takes_numbers(as_number)

    def compared(side: Arithmetic) -> pl.Expr:
        found = _expression(side, frame, of_numbers)
        # Polars takes NaN, such as 0 / 0, to be above every number.
        return found.fill_nan(None) if of_numbers else found

    match node.operation, node.signs:
        case "column", _:
            column = _column(node.text, frame, as_number)
            is_factor = column.dtype in (pl.Enum, pl.Categorical)
            found = pl.lit(column.cast(pl.String) if is_factor else column)
        case "constant", _:
            found = pl.lit(node.value)
        case "compare", ["in" | "not in" as sign]:
            left, items = compared(node.arguments[0]), listed(node.arguments[1].value)
            found = reduce(operator.or_, (left == item for item in items), left != left)
            found = found if sign == "in" else ~found
        case "compare", signs:
            tests = zip(signs, pairwise(map(compared, node.arguments)), strict=True)
            found = reduce(operator.and_, (_OPERATIONS[sign](*sides) for sign, sides in tests))
        case operation, _:
            arguments = [_expression(inner, frame, of_numbers) for inner in node.arguments]
            found = _OPERATIONS[operation](*arguments)
    return found.cast(pl.Float64) if as_number else found
