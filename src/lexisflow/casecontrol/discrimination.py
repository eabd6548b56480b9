"""How well a test, or a logistic model, tells cases from others."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.casecontrol.variables import formula_rows, known, missing_note, zero_or_one
from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.frames import Column, Table, as_frame, numbers
from lexisflow.core.notes import announce
from lexisflow.core.results import Result
from lexisflow.rates.fitting.glm import fit_glm
from lexisflow.rates.formula.design import Design
from lexisflow.rates.formula.parsing import Formula
from lexisflow.rates.model import Model, undetermined_notes


@dataclass(frozen=True, repr=False, eq=False)
class Roc(Result):
    """A ROC curve, as `roc` returns it.

    Attributes
    ----------
    curve
        A row for each `cut`, above which the test is positive, with its `sensitivity`,
        `specificity`, and positive and negative predictive values, `ppv` and `npv`.
    auc
        The area under the curve.
    model
        The logistic model whose fitted risk is the test, if a formula was given.
    notes
        What was left out or has no estimate. Each is also raised as a warning.
    """

    curve: pl.DataFrame
    auc: float
    model: Model | None
    notes: tuple[str, ...]

    @property
    def best(self) -> dict[str, float]:
        """The row with the largest sum of sensitivity and specificity."""
        total = (self.curve["sensitivity"] + self.curve["specificity"]).round(12)
        return self.curve.row(total.arg_max() or 0, named=True)

    @property
    def title(self) -> str:
        return f"ROC curve; area {self.auc:.3f}"

    def to_frame(self) -> pl.DataFrame:
        return self.curve


def roc(
    data: Table, *, case: Column, test: Column | None = None, formula: str | None = None
) -> Roc:
    """Find the sensitivity, specificity and predictive values at every cut of a test.

    Rows with a missing value are left out and counted in a note.

    Parameters
    ----------
    data
        A table with a row per subject.
    case
        The variable that is true, or 1, for a case: a column's name or an expression.
    test
        The variable that holds the test's result. Higher values point to a case.
    formula
        In place of `test`, the covariates of a logistic model, such as "age + sex". Its fitted risk
        is then the test. The model is judged on the data that it was fitted to, which flatters it.

    Returns
    -------
    Roc
        The curve, its area and the best cut.

    See also
    --------
    `ROC` in R's Epi. `lexisflow.plots.roc_curve` and `roc_cuts` draw the result.

    Examples
    --------
    >>> from lexisflow import casecontrol
    >>> subjects = {"ill": [0, 0, 1, 0, 1, 1], "marker": [1, 2, 3, 4, 5, 6]}
    >>> round(casecontrol.roc(subjects, case="ill", test="marker").auc, 2)
    0.89
    """
    if (test is None) == (formula is None):
        raise LexisflowError("Give either a `test` or a `formula`.")
    frame = as_frame(data)
    is_case = zero_or_one(frame, case, "case")
    outcome, model = pl.Series(is_case, nan_to_null=True), None
    if test is not None:
        values = numbers(frame, test, "test")
        kept = known([outcome, pl.Series(values, nan_to_null=True)])
        values = values[kept]
        if np.isneginf(values).any():
            raise LexisflowError("The test is minus infinity in some rows. Give them a value.")
    elif formula is not None:
        parsed, kept = formula_rows(frame, formula, [outcome])
    is_case = is_case[kept]
    if is_case.min() == is_case.max():
        raise EstimationError("A ROC curve needs both cases and others.")
    if formula is not None:
        values, model = _fitted_risks(frame.filter(kept), parsed, is_case)
    cuts, which = np.unique(values, return_inverse=True)
    missed, cleared = (np.append(0, np.bincount(which, x).cumsum()) for x in (is_case, 1 - is_case))
    found, alarmed = missed[-1] - missed, cleared[-1] - cleared
    sensitivity, specificity = found / missed[-1], cleared / cleared[-1]
    with np.errstate(invalid="ignore"):
        predictive = {"ppv": found / (found + alarmed), "npv": cleared / (cleared + missed)}
    curve = {
        "cut": np.append(-np.inf, cuts),
        "sensitivity": sensitivity,
        "specificity": specificity,
    }
    area = float(np.trapezoid(sensitivity, specificity))
    notes = announce([*missing_note(kept), *(model.notes if model else ())])
    return Roc(pl.DataFrame(curve | predictive).fill_nan(None), area, model, notes)


def _fitted_risks(
    frame: pl.DataFrame, formula: Formula, is_case: np.ndarray
) -> tuple[np.ndarray, Model]:
    design = Design.learn(formula, frame)
    # One row for each pattern, so that equal covariates get exactly equal risks.
    columns = np.column_stack([design.matrix(frame), design.offset(frame)])
    patterns, which = np.unique(columns, axis=0, return_inverse=True)
    cases, total = np.bincount(which, is_case), np.bincount(which)
    fit = fit_glm(patterns[:, :-1], cases, total, family="binomial", offset=patterns[:, -1])
    notes = (*design.notes(), *undetermined_notes(design.names, fit.coefficients))
    model = Model(
        names=design.names,
        coefficients=fit.coefficients,
        predictors=design,
        link="logit",
        notes=notes,
    )
    return model.link_functions.mean(fit.linear_predictor)[which], model
