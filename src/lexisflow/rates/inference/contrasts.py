"""Linear functions of a model's coefficients, with limits and tests."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import TypedDict, Unpack

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lexisflow.core.errors import EstimationError, LexisflowError, suggest
from lexisflow.core.options import listed
from lexisflow.core.results import ChiSquaredTest
from lexisflow.rates.fitting.estimates import Estimates, of_coefficients
from lexisflow.rates.foreign import as_model
from lexisflow.rates.formula.design import TermInfo
from lexisflow.rates.model import Fitted, Model

#: Names of terms or coefficients, or positions from 0.
Terms = str | int | Sequence[str | int] | None
#: Regular expressions, searched for in the names of coefficients.
Patterns = str | Sequence[str] | None


class Selection(TypedDict, total=False):
    """The options by which `estimates` selects."""

    terms: Terms
    matching: Patterns
    matching_all: Patterns
    contrast: ArrayLike | None


def find_term(model: Model, name: str) -> TermInfo | None:
    """The term of that name, or else the only one that depends on that variable alone."""
    terms = model.predictors.terms if model.predictors else {}
    of_variable = [term for term in terms.values() if term.variables == (name,)]
    return terms.get(name, of_variable[0] if len(of_variable) == 1 else None)


def _positions(model: Model, item: str | int) -> list[int]:
    if not isinstance(item, str):
        if not 0 <= item < len(model.names):
            raise LexisflowError(f"Positions run from 0 to {len(model.names) - 1}, not to {item}.")
        return [int(item)]
    if item in model.names:
        return [model.names.index(item)]
    if (term := find_term(model, item)) is None:
        known = [*(model.predictors.terms if model.predictors else ()), *model.names]
        raise LexisflowError(f"There is no term '{item}'. {suggest(item, dict.fromkeys(known))}")
    return term.columns.tolist()


def _matches(model: Model, pattern: str) -> list[int]:
    try:
        return [index for index, name in enumerate(model.names) if re.search(pattern, name)]
    except re.error as error:
        raise LexisflowError(f"'{pattern}' is not a regular expression: {error}.") from None


def selected(model: Model, terms: Terms, matching: Patterns, matching_all: Patterns) -> list[int]:
    """The positions of `terms`, then of the matches, less any that fail one of `matching_all`."""
    chosen = [index for item in listed(terms) for index in _positions(model, item)]
    chosen += [index for pattern in listed(matching) for index in _matches(model, pattern)]
    if terms is None and matching is None:
        chosen = list(range(len(model.names)))
    for pattern in listed(matching_all):
        chosen = [index for index in chosen if index in _matches(model, pattern)]
    if model.names and not chosen:
        raise LexisflowError(f"No coefficient is selected. {suggest('', model.names)}")
    return chosen


def estimates(
    model: Fitted,
    *,
    terms: Terms = None,
    matching: Patterns = None,
    matching_all: Patterns = None,
    contrast: ArrayLike | None = None,
    exp: bool = False,
    level: float = 0.95,
    df: float | None = None,
) -> Estimates:
    """Give a model's coefficients, or linear functions of them, with limits.

    Parameters
    ----------
    model
        A fit by lexisflow or statsmodels.
    terms
        The names of terms or coefficients, or positions from 0. By default all coefficients.
    matching
        Regular expressions. The coefficients whose names match each in turn are selected.
    matching_all
        Regular expressions. Only coefficients whose names match all of them are kept.
    contrast
        A matrix with a row per estimate and a column per selected coefficient. By default each
        coefficient is an estimate.
    exp
        Whether to exponentiate, which gives rate ratios under the log link.
    level
        The confidence level of the limits, such as 0.95.
    df
        The degrees of freedom for limits by the t distribution. By default the limits are normal,
        as P-values always are.

    Returns
    -------
    Estimates
        A row per coefficient or contrast. One that is aliased or infinite is null.

    See also
    --------
    Epi::ci.lin, Epi::ci.exp : The same in R.

    Examples
    --------
    >>> from lexisflow import rates
    >>> table = {"sex": ["F", "M"], "cases": [10, 30], "person_years": [2000, 3000]}
    >>> found = rates.estimates(rates.fit_poisson(table, "sex"), terms="sex", exp=True)
    >>> [round(x, 2) for x in found.to_frame().select("estimate", "lower", "upper").row(0)]
    [2.0, 0.98, 4.09]
    """
    model = as_model(model)
    chosen = selected(model, terms, matching, matching_all)
    rows = np.eye(len(model.names))[chosen]
    labels = pl.Series("term", [model.names[index] for index in chosen], pl.String)
    if contrast is not None:
        matrix = np.atleast_2d(np.asarray(contrast, dtype=float))
        if matrix.ndim != 2 or matrix.shape[1] != len(chosen):
            raise LexisflowError(f"The contrast needs a column for each of: {', '.join(labels)}.")
        rows, labels = matrix @ rows, pl.Series("contrast", range(1, len(matrix) + 1))
    return of_coefficients(model.coefficients, labels, rows, exp, level, df)


def differences(
    model: Fitted,
    *,
    terms: Terms = None,
    matching: Patterns = None,
    matching_all: Patterns = None,
    exp: bool = False,
    level: float = 0.95,
    df: float | None = None,
) -> Estimates:
    """Compare each level of a factor with each later one.

    Parameters
    ----------
    model
        A fit by lexisflow or statsmodels.
    terms
        The name of a factor. Or else coefficients to compare, selected as in `estimates`.
    matching
        Regular expressions. The coefficients whose names match each in turn are selected.
    matching_all
        Regular expressions. Only coefficients whose names match all of them are kept.
    exp
        Whether to exponentiate, which gives rate ratios under the log link.
    level
        The confidence level of the limits, such as 0.95.
    df
        The degrees of freedom for limits by the t distribution. By default the limits are normal,
        as P-values always are.

    Returns
    -------
    Estimates
        A row per pair, such as "A vs. B", which is A less B.

    See also
    --------
    Epi::ci.lin : With `diffs=TRUE`, the same in R.
    """
    model = as_model(model)
    identity = np.eye(len(model.names))
    term = find_term(model, terms) if isinstance(terms, str) else None
    if term is not None and term.coding is not None and matching is None and matching_all is None:
        names, rows = list(term.levels), term.coding @ identity[term.columns]
    else:
        chosen = selected(model, terms, matching, matching_all)
        names, rows = [model.names[index] for index in chosen], identity[chosen]
    if not (pairs := list(combinations(range(len(names)), 2))):
        raise LexisflowError("Differences need at least two levels or coefficients.")
    labels = pl.Series("term", [f"{names[a]} vs. {names[b]}" for a, b in pairs])
    contrast = np.array([rows[a] - rows[b] for a, b in pairs])
    return of_coefficients(model.coefficients, labels, contrast, exp, level, df)


def wald_test(
    model: Fitted | Estimates, *, null: ArrayLike = 0.0, **selection: Unpack[Selection]
) -> ChiSquaredTest:
    """Test that several coefficients or contrasts all have given values.

    Rows that follow from the others do not count towards the degrees of freedom.

    Parameters
    ----------
    model
        A fit by lexisflow or statsmodels, or the result of `estimates`, `differences` or `compare`.
    null
        The values under the hypothesis, one for all or one each, on the scale of the coefficients:
        0 for a rate ratio of 1.
    **selection
        What to test in a fit: `terms`, `matching`, `matching_all` and `contrast`, as in
        `estimates`. By default all coefficients.

    Returns
    -------
    ChiSquaredTest
        The `statistic`, `df` and `p_value`.

    See also
    --------
    Epi::Wald : The same in R.

    Examples
    --------
    >>> from lexisflow import rates
    >>> table = {"job": ["A", "B", "C"], "cases": [10, 20, 30], "person_years": 1000}
    >>> test = rates.wald_test(rates.fit_poisson(table, "job"), terms="job")
    >>> test.df, round(test.p_value, 3)
    (2, 0.01)
    """
    if isinstance(model, Estimates) and selection:
        raise LexisflowError("These estimates are already selected. Give only `null`.")
    found = model if isinstance(model, Estimates) else estimates(model, **selection)
    if np.size(null) not in (1, len(found.contrast)):
        raise LexisflowError(f"null needs one value, or {len(found.contrast)}.")
    gap, error = found.linear - np.asarray(null, dtype=float), found.std_error
    if np.isnan(gap).any() or not error.any():
        raise EstimationError("A tested coefficient has no estimate. Leave it out of the test.")
    units = np.where(error > 0, error, 1)
    variances, axes = np.linalg.eigh(found.covariance / np.outer(units, units))
    is_free, rotated = variances > 1e-12 * variances[-1], gap / units @ axes
    if (np.abs(rotated[~is_free]) > 1e-5 * (1 + np.abs(rotated).max())).any():
        raise LexisflowError("The null values contradict each other. Test independent contrasts.")
    statistic, df = float((rotated[is_free] ** 2 / variances[is_free]).sum()), int(is_free.sum())
    return ChiSquaredTest("Wald test", statistic, df)
