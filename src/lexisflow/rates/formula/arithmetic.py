"""The values of a formula's arithmetic on a frame."""

import ast
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.rates.formula.parsing import literal, operands, takes_numbers


def _larger(x: pl.Expr, y: pl.Expr) -> pl.Expr:
    """Null or NaN if either is."""
    return pl.when(x > y).then(x).when(x <= y).then(y)


_OPERATIONS: dict[Any, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.inv,
    ast.And: operator.and_,
    ast.Or: operator.or_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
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


def values(node: ast.expr, frame: pl.DataFrame, *, as_number: bool = False) -> pl.Series:
    """The value in each row, which is null where a column that it needs is missing."""
    if isinstance(node, ast.Name):
        return _column(node.id, frame, as_number)
    try:
        found = pl.select(_expression(node, frame, as_number)).to_series()
    except pl.exceptions.PolarsError:
        raise LexisflowError(
            f"'{ast.unparse(node)}' in the formula mixes text, numbers and truth values. "
            "Compare text with text in quotes, and convert it with number()."
        ) from None
    return found if len(found) == frame.height else found.new_from_index(0, frame.height)


def finite_numbers(node: ast.expr, frame: pl.DataFrame) -> np.ndarray:
    """Like `values`, as floats with NaN for null. An infinite or undefined result is an error."""
    found = values(node, frame, as_number=True)
    if not found.is_finite().all():
        raise LexisflowError(
            f"'{ast.unparse(node)}' in the formula is infinite or undefined in some rows, as the "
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


def _expression(node: ast.expr, frame: pl.DataFrame, as_number: bool) -> pl.Expr:
    def inner(item: ast.expr) -> pl.Expr:
        return _expression(item, frame, takes_numbers(node, as_number))

    def compared(item: ast.expr) -> pl.Expr:
        # Polars takes NaN, such as 0 / 0, to be above every number.
        return inner(item).fill_nan(None) if takes_numbers(node, as_number) else inner(item)

    match node:
        case ast.Name():
            column = _column(node.id, frame, as_number)
            is_factor = column.dtype in (pl.Enum, pl.Categorical)
            found = pl.lit(column.cast(pl.String) if is_factor else column)
        case ast.Constant():
            found = pl.lit(node.value)
        case ast.Compare(ops=[ast.In() | ast.NotIn() as test], comparators=[items]):
            left = compared(node.left)
            found = reduce(operator.or_, (left == item for item in literal(items)), left != left)
            found = found if isinstance(test, ast.In) else ~found
        case ast.Compare():
            sides = [compared(item) for item in operands(node)]
            tests = zip(node.ops, sides, sides[1:], strict=False)
            found = reduce(operator.and_, (_OPERATIONS[type(op)](a, b) for op, a, b in tests))
        case ast.BoolOp():
            found = reduce(_OPERATIONS[type(node.op)], (inner(x).cast(bool) for x in node.values))
        case ast.UnaryOp(op=ast.Not()):
            found = ~inner(node.operand).cast(bool)
        case ast.BinOp() | ast.UnaryOp():
            found = _OPERATIONS[type(node.op)](*map(inner, operands(node)))
        case _:
            assert isinstance(node, ast.Call)
            found = _OPERATIONS[ast.unparse(node.func)](*map(inner, node.args))
    return found.cast(pl.Float64) if as_number else found
