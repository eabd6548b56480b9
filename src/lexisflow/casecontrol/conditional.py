"""Conditional logistic regression.

It is written by hand because statsmodels' ConditionalLogit loops over sets in Python, overflows in
large ones, and gives finite numbers for aliased and infinite coefficients.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.casecontrol.variables import formula_rows, missing_note, variable, zero_or_one
from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.frames import Column, Table, as_frame
from lexisflow.core.notes import announce
from lexisflow.core.results import ChiSquaredTest, check_level
from lexisflow.rates.fitting.estimability import ALIASED, Coefficients, null_space
from lexisflow.rates.fitting.newton import Point, newton_steps
from lexisflow.rates.formula.design import Design
from lexisflow.rates.formula.spans import earliest_independent, triangular_factor
from lexisflow.rates.model import Model, undetermined_notes

_MOST_ITERATIONS = 200
#: Where the information has fallen to this share of its start, the estimate is infinite.
_VANISHED = 1e-10
#: A coefficient's part in an infinite direction is rounding noise below this share.
_NOISE = 1e-5


@dataclass(frozen=True)
class SetsFit:
    """A fit on arrays."""

    coefficients: Coefficients
    null_log_likelihood: float
    log_likelihood: float
    #: A mask of the rows whose sets vary both in outcome and in covariates.
    informative: np.ndarray

    @property
    def rank(self) -> int:
        return int((~self.coefficients.aliased).sum())


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ConditionalLogisticFit(Model):
    """A conditional logistic model, as `fit_conditional_logistic` returns it.

    The coefficients are log odds ratios, and `to_frame` gives the odds ratios. It is a
    `lexisflow.rates.Model`, so `lexisflow.rates.estimates` and `wald_test` take it.

    Attributes
    ----------
    null_log_likelihood, log_likelihood
        The log-likelihood with all coefficients 0, and at the estimates.
    informative
        For each row of the data, whether it bears on the estimates: its set has a case and a
        control, and its members differ in some covariate.
    """

    null_log_likelihood: float
    log_likelihood: float
    informative: np.ndarray

    @property
    def test(self) -> ChiSquaredTest:
        """The likelihood-ratio test that all coefficients are 0."""
        statistic = max(0.0, 2 * (self.log_likelihood - self.null_log_likelihood))
        df = int((~self.coefficients.aliased).sum())
        return ChiSquaredTest("Likelihood-ratio test of no effect", statistic, df)

    @property
    def title(self) -> str:
        rows = f"{self.informative.sum():,} informative rows"
        return f"Conditional odds ratios from {rows}; likelihood-ratio p = {self.test.p_value:.3g}"


def fit_conditional_logistic(
    data: Table, formula: str, *, case: Column, sets: Column, level: float = 0.95
) -> ConditionalLogisticFit:
    """Estimate odds ratios from matched sets, by the exact conditional likelihood.

    Rows with a missing value, in `sets` too, are left out and counted in a note.

    Parameters
    ----------
    data
        A table with a row per subject.
    formula
        The covariates, such as "smoker + ns(bmi, knots=3)": a right-hand side as in
        `lexisflow.rates`. It may have an `offset()`.
    case
        The variable that is true, or 1, for a case: a column's name or an expression.
    sets
        The variable that names each subject's matched set. A set may have any number of cases and
        controls.
    level
        The confidence level of the limits, between 0 and 1.

    Returns
    -------
    ConditionalLogisticFit
        The model, which prints as its odds ratios.

    See also
    --------
    `clogistic` in R's Epi.

    Examples
    --------
    In three pairs only the case smokes, and in one only the control:

    >>> from lexisflow import casecontrol
    >>> subjects = {
    ...     "pair": [1, 1, 2, 2, 3, 3, 4, 4],
    ...     "case": [1, 0, 1, 0, 1, 0, 1, 0],
    ...     "smoker": [1, 0, 1, 0, 1, 0, 0, 1],
    ... }
    >>> fit = casecontrol.fit_conditional_logistic(subjects, "smoker", case="case", sets="pair")
    >>> fit.to_frame()["estimate"].round(2).item()
    3.0
    """
    check_level(level)
    frame = as_frame(data)
    is_case, labels = zero_or_one(frame, case, "case"), variable(frame, sets, "sets")
    parsed, kept = formula_rows(frame, formula, [pl.Series(is_case, nan_to_null=True), labels])
    frame = frame.filter(kept)
    design = Design.learn(parsed, frame, intercept=False)
    fit = fit_sets(
        design.matrix(frame), is_case[kept] == 1, labels.filter(kept), design.offset(frame)
    )
    if not fit.rank:
        raise EstimationError("No covariate varies within a set that has a case and a control.")
    informative = kept.copy()
    informative[kept] = fit.informative
    notes = [
        *missing_note(kept),
        *design.notes(),
        *undetermined_notes(design.names, fit.coefficients),
    ]
    return ConditionalLogisticFit(
        names=design.names,
        coefficients=fit.coefficients,
        predictors=design,
        link="log",
        level=level,
        notes=announce(notes),
        null_log_likelihood=fit.null_log_likelihood,
        log_likelihood=fit.log_likelihood,
        informative=informative,
    )


def fit_sets(
    design: np.ndarray,
    is_case: np.ndarray,
    labels: pl.Series,
    offset: np.ndarray | None = None,
    counts: np.ndarray | None = None,
) -> SetsFit:
    """Maximise the conditional likelihood of the sets that `labels` name.

    `counts` has for each row the number of equal sets that its own stands for.
    """
    from lexisflow.kernels.conditional import conditional_likelihood

    if not np.isfinite(design).all():
        raise LexisflowError("A covariate is infinite. Correct it.")
    number = labels.rank("dense").cast(pl.Int64).to_numpy() - 1
    size, cases = np.bincount(number), np.bincount(number, is_case)
    is_mixed = (cases > 0) & (cases < size)
    if not is_mixed.any():
        raise EstimationError("No set has both a case and a control, so nothing can be estimated.")
    rows = np.argsort(number, kind="stable")
    rows, size = rows[is_mixed[number[rows]]], size[is_mixed]
    bounds = np.append(0, size.cumsum())
    copies = np.ones(len(size)) if counts is None else counts[rows[bounds[:-1]]]
    if counts is not None and (counts[rows] != copies.repeat(size)).any():
        raise LexisflowError("count differs within a set. Give all its rows the same.")
    # Only differences within sets matter, and taking them makes a matched variable exactly 0.
    x = design[rows]
    x -= np.repeat(x[bounds[:-1]], size, axis=0)
    informative = np.zeros(len(number), np.bool_)
    informative[rows] = np.repeat(np.logical_or.reduceat(x.any(axis=1), bounds[:-1]), size)
    factor = triangular_factor(x if counts is None else x * np.sqrt(counts[rows, None]))
    kept = earliest_independent(factor, ALIASED)
    basis = np.eye(len(kept))[:, kept] @ np.linalg.inv(np.linalg.qr(factor[:, kept], mode="r"))
    # Orthonormal covariates make every tolerance free of their units.
    x, outcome = np.ascontiguousarray(x @ basis), is_case[rows]
    offsets = 0.0 if offset is None else offset[rows]

    def terms(values: np.ndarray) -> Point:
        return conditional_likelihood(x, x @ values + offsets, outcome, bounds, copies)

    start = terms(np.zeros(x.shape[1]))
    values, (largest, _, information) = _maximise(terms, start)
    inverse, vanished = _invert(information)
    infinite = basis @ vanished
    parts = np.abs(infinite) * np.linalg.norm(factor, axis=0)[:, None]
    infinite[parts < _NOISE * parts.max(axis=0, initial=0)] = 0
    covariance, aliases = basis @ inverse @ basis.T, null_space(factor, kept)
    coefficients = Coefficients(basis @ values, covariance, ~kept, aliases, infinite)
    return SetsFit(coefficients, start[0], largest, informative)


def _invert(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse in the directions that have information, and the other directions."""
    amounts, directions = np.linalg.eigh(information)
    has = amounts > _VANISHED
    return directions[:, has] / amounts[has] @ directions[:, has].T, directions[:, ~has]


def _maximise(terms: Callable[[np.ndarray], Point], now: Point) -> tuple[np.ndarray, Point]:
    """Newton's method from 0. It stops along a direction once the likelihood is flat there."""
    start = np.zeros(len(now[1]))
    for values, point, step in newton_steps(
        terms, start, now, lambda x: _invert(x)[0], _MOST_ITERATIONS
    ):
        if step @ point[1] < 1e-15:
            return values, point
    raise EstimationError("The fit did not converge. Use a simpler model.")
