"""Reading the variables of subjects."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.frames import Column, evaluate, numbers
from lexisflow.rates.design import complete
from lexisflow.rates.formula import Formula


def variable(frame: pl.DataFrame, column: Column, what: str) -> pl.Series:
    """Like `evaluate`, with NaN as a missing value."""
    values = evaluate(frame, column, what)
    return values.fill_nan(None) if values.dtype.is_float() else values


def variables(frame: pl.DataFrame, columns: Column, what: str) -> list[pl.Series]:
    """Each of a list of variables, or a single one."""
    several = columns if isinstance(columns, list | tuple) else [columns]
    return [variable(frame, column, what) for column in several if column is not None]


def zero_or_one(frame: pl.DataFrame, column: Column, what: str) -> np.ndarray:
    """A binary variable as 0 and 1, with NaN where it is missing."""
    values = numbers(frame, column, what)
    if not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise LexisflowError(f"{what} must be true or false, or 1 or 0. Recode it.")
    return values


def known(values: Sequence[pl.Series]) -> np.ndarray:
    """A mask of the rows in which none of `values` is missing, of which there must be some."""
    kept = np.logical_and.reduce([series.is_not_null().to_numpy() for series in values])
    if not kept.any():
        raise EstimationError("No row has all the variables, so nothing can be estimated.")
    return kept


def formula_rows(
    frame: pl.DataFrame, text: str, others: Sequence[pl.Series]
) -> tuple[Formula, np.ndarray]:
    """A formula, and a mask of the rows that have its variables and the `others`."""
    formula = Formula.parse(text)
    if formula.strata or any(part.function == "s" for part in formula.parts):
        raise LexisflowError("This model takes neither strata() nor s(). For a curve, use ns().")
    has_terms = pl.Series(complete(formula, frame))
    return formula, known([has_terms.set(~has_terms, None), *others])


def missing_note(kept: np.ndarray) -> list[str]:
    """A sentence on the rows left out for missing values, if there are any."""
    return (
        [] if kept.all() else [f"{int((~kept).sum()):,} row(s) with a missing value were left out."]
    )
