"""Covariates from formulas, for models whose baseline takes the place of an intercept."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.rates.design import Design, collapse, complete
from lexisflow.rates.formula import Formula
from lexisflow.rates.spans import independent_columns


def learn_designs(
    formulas: Iterable[str], frame: pl.DataFrame, events: np.ndarray, time: np.ndarray
) -> tuple[list[Design], np.ndarray]:
    """Each formula's design, and a mask of the rows that have a time and every covariate."""
    parsed = [Formula.parse(text) for text in formulas]
    if any(formula.offsets or formula.strata for formula in parsed):
        raise LexisflowError("This model takes neither offset() nor strata(). Remove them.")
    if any(part.function == "s" for formula in parsed for part in formula.parts):
        raise LexisflowError("This model has no penalised splines. Use ns().")
    keep = np.all([complete(formula, frame) for formula in parsed], axis=0) & ~np.isnan(time)
    if not keep.any():
        raise EstimationError("Nobody has all the values that the model needs.")
    if not keep.all():
        message = f"{np.count_nonzero(~keep):,} persons with a missing value were left out."
        warnings.warn(message, stacklevel=3)
    kept = (frame.filter(keep), events[keep].astype(float), time[keep])
    return [Design.learn(own, collapse(own, *kept)[0], intercept=False) for own in parsed], keep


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
