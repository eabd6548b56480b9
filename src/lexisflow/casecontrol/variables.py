"""Reading the variables of subjects."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.frames import Column, evaluate, nan_as_null, numbers
from lexisflow.rates.formula.design import complete
from lexisflow.rates.formula.parsing import Formula


def variable(frame: pl.DataFrame, column: Column, what: str) -> pl.Series:
    """Like `evaluate`, with NaN as a missing value."""
    return nan_as_null(evaluate(frame, column, what))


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
    formula.refuse("s", "strata")
    has_terms = pl.Series(complete(formula, frame))
    return formula, known([has_terms.set(~has_terms, None), *others])


def missing_note(kept: np.ndarray) -> list[str]:
    """A sentence on the rows left out for missing values, if there are any."""
    return (
        [] if kept.all() else [f"{int((~kept).sum()):,} rows with a missing value were left out."]
    )
