"""Covariates from formulas, for models whose baseline takes the place of an intercept."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError
from lexisflow.rates.formula.design import Design, collapse, complete
from lexisflow.rates.formula.parsing import Formula
from lexisflow.rates.formula.spans import independent_columns


def learn_designs(
    formulas: Iterable[str],
    frame: pl.DataFrame,
    events: np.ndarray,
    time: np.ndarray,
    others: Iterable[pl.Series] = (),
) -> tuple[list[Design], np.ndarray, list[str]]:
    """The designs, a mask of the rows that have a time, covariates and the `others`, and notes."""
    parsed = [Formula.parse(text) for text in formulas]
    for formula in parsed:
        formula.refuse("s", "strata", "offset")
    keep = np.all([complete(formula, frame) for formula in parsed], axis=0) & ~np.isnan(time)
    for values in others:
        keep &= values.is_not_null().to_numpy()
    if not keep.any():
        raise EstimationError("Nobody has all the values that the model needs.")
    missing = np.count_nonzero(~keep)
    notes = [f"{missing:,} persons with a missing value were left out."] if missing else []
    kept = (frame.filter(keep), events[keep].astype(float), time[keep])
    designs = [Design.learn(own, collapse(own, *kept)[0], intercept=False) for own in parsed]
    return designs, keep, notes + [note for design in designs for note in design.notes()]


def standardised(
    matrix: np.ndarray, names: Sequence[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns with mean 0 and variance 1, their means, and their standard deviations."""
    kept = independent_columns(np.column_stack([np.ones(len(matrix)), matrix]))
    if len(redundant := np.setdiff1d(np.arange(len(names)) + 1, kept)):
        raise EstimationError(
            f"'{names[redundant[0] - 1]}' is constant, or follows from other terms. Remove it."
        )
    centre, spread = matrix.mean(axis=0), matrix.std(axis=0)
    return (matrix - centre) / spread, centre, spread
