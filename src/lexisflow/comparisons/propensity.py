"""Propensity scores, and the weights that follow from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, get_args

import numpy as np
import polars as pl

from lexisflow.comparisons.arms import arm_names, is_exposed, require_both_arms
from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.fits import Fit
from lexisflow.core.frames import Column, Table, as_frame, beside, numbers
from lexisflow.core.results import critical_value, two_sided_p
from lexisflow.rates.fitting.estimability import undetermined
from lexisflow.rates.fitting.newton import Point, newton_steps, weighted_gram
from lexisflow.rates.formula.design import Design, complete
from lexisflow.rates.formula.encoding import Rows
from lexisflow.rates.formula.parsing import Formula
from lexisflow.rates.formula.patterns import Patterns
from lexisflow.rates.model import Model

Estimand = Literal["ate", "att", "overlap"]

#: The model matrix is built anew for each pass, so many numbers at a time.
_BLOCK = 1 << 19
_BANDS = 20
#: Newton's decrement is the square of the step, in standard errors. Near a maximum each step
#: squares it, but under separation it only falls by a factor of e.
_NEAR, _CONVERGED, _MOST_NEAR_STEPS = 1e-5, 1e-13, 5


@dataclass(frozen=True, repr=False, eq=False)
class PropensityScores(Fit):
    """A logistic model of being exposed. Its table has each term's odds ratio.

    Attributes
    ----------
    scores
        Each row's probability of being exposed, or null if it lacks a value or was trimmed.
    untrimmed_scores
        The scores of the first fit, by which rows were trimmed.
    coefficients
        `term`, `estimate`, `lower`, `upper`, `std_error` (of the logarithm), `z` and `p_value`. A
        term that depends on earlier ones has nulls.
    notes
        Sentences on what was left out.
    """

    scores: pl.Series
    untrimmed_scores: pl.Series
    coefficients: pl.DataFrame
    notes: tuple[str, ...] = ()
    _model: Model | None = None

    @property
    def title(self) -> str:
        return f"Odds ratios of being exposed, from {self.scores.count():,} persons"

    def to_frame(self) -> pl.DataFrame:
        return self.coefficients

    def predict(self, data: Table) -> pl.DataFrame:
        """Score new rows by the last model fitted. None of them is trimmed.

        Parameters
        ----------
        data
            Rows with the formula's variables. In a dict, a single value serves all rows.

        Returns
        -------
        polars.DataFrame
            The rows of `data`, with the score as `estimate`, `lower` and `upper`, and the
            `std_error` of its log odds.
        """
        assert self._model is not None
        return self._model.predict(data)


def propensity_scores(
    data: Table,
    formula: str,
    *,
    exposed: Column,
    trim: Sequence[float] | None = None,
    level: float = 0.95,
) -> PropensityScores:
    """Estimate each person's probability of being exposed, by logistic regression.

    Parameters
    ----------
    data
        A row per person.
    formula
        The terms, such as `"sex + ns(age, df=3)"`. A row with a missing value gets no score.
    exposed
        True for the exposed and false for comparators, or a study's column `arm`.
    trim
        The lowest and highest score. Rows outside get none, and the model is fitted once more.
    level
        The confidence level of the odds ratios.

    Returns
    -------
    PropensityScores

    Raises
    ------
    EstimationError
        If an arm is empty, or the terms tell the arm of some persons for certain.

    Notes
    -----
    The fit is written here, and not left to statsmodels, because it never holds the whole model
    matrix: millions of persons need little more memory than their columns.

    See also
    --------
    stats::glm : With `family = binomial`, the same in R.

    Examples
    --------
    >>> persons = {"ill": [True] * 4 + [False] * 4, "treated": [1, 1, 1, 0, 1, 0, 0, 0]}
    >>> fit = propensity_scores(persons, "ill", exposed="treated")
    >>> fit.scores.round(6).to_list()
    [0.75, 0.75, 0.75, 0.75, 0.25, 0.25, 0.25, 0.25]
    >>> fit.to_frame().select("term", pl.col("estimate").round(6)).rows()
    [('ill[true]', 9.0)]
    """
    frame, parsed, reach = as_frame(data), Formula.parse(formula), critical_value(level)
    parsed.refuse("s", "strata", "offset")
    if trim is not None and not (len(trim) == 2 and 0 <= trim[0] < trim[1] <= 1):
        raise LexisflowError("trim is the lowest score and then the highest, as in (0.05, 0.95).")
    arm, has_values = is_exposed(frame, exposed), complete(parsed, frame)
    remedy = "Check `exposed`, and which terms are missing."
    require_both_arms(arm[has_values], "among those who have every value", remedy)
    first, terms, model = _fit(parsed, frame, arm, has_values)
    scores, left_out = first, {"lack a value": np.count_nonzero(~has_values)}
    if trim is not None:
        inside = (first >= trim[0]) & (first <= trim[1])
        remedy = "The arms hardly overlap there. Widen `trim`, or choose a closer comparator."
        require_both_arms(arm[inside], "after trimming", remedy)
        left_out["were trimmed"] = np.count_nonzero(has_values & ~inside)
        scores, terms, model = _fit(parsed, frame, arm, inside)
    value, error = terms["value"].to_numpy(), terms["error"].to_numpy()
    with np.errstate(over="ignore"):
        coefficients = beside(
            terms.select("term"),
            estimate=np.exp(value),
            lower=np.exp(value - reach * error),
            upper=np.exp(value + reach * error),
            std_error=error,
            z=value / error,
            p_value=two_sided_p(value / error),
        )
    notes = tuple(f"{n:,} rows {why}, and have no score." for why, n in left_out.items() if n)
    last, untrimmed = (pl.Series("score", x, nan_to_null=True) for x in (scores, first))
    return PropensityScores(last, untrimmed, coefficients, notes, replace(model, level=level))


def propensity_weights(
    data: Table, *, exposed: Column, score: Column, estimand: Estimand
) -> pl.Series:
    """Unstabilised weights that make the two arms alike in what the score is made of.

    Parameters
    ----------
    data
        A row per person.
    exposed
        True for the exposed and false for comparators, or a study's column `arm`.
    score
        The propensity score, e.
    estimand
        Whom both arms are made to resemble. The exposed and comparators weigh 1/e and 1/(1 - e) for
        `"ate"`, everyone; 1 and e/(1 - e) for `"att"`, the exposed; and 1 - e and e for
        `"overlap"`, those who could as well have been in either arm.

    Returns
    -------
    polars.Series
        `weight`, which is null where the score is.

    See also
    --------
    WeightIt::get_w_from_ps : The same in R, where overlap weights are called ATO.

    Examples
    --------
    >>> persons = {"treated": [True, False], "score": [0.2, 0.2]}
    >>> propensity_weights(persons, exposed="treated", score="score", estimand="ate").to_list()
    [5.0, 1.25]
    """
    require_known(estimand, get_args(Estimand), "estimand")
    frame = as_frame(data)
    arm, e = is_exposed(frame, exposed), scores_of(frame, score)
    own, other = np.where(arm, e, 1 - e), np.where(arm, 1 - e, e)
    with np.errstate(divide="ignore", invalid="ignore"):
        weight = other if estimand == "overlap" else (1 if estimand == "ate" else e) / own
    if count := np.count_nonzero(~np.isfinite(weight) & ~np.isnan(e)):
        raise EstimationError(
            f"By their scores, {count:,} persons could not be in their arm, and would have an "
            "infinite weight. Trim the scores, or use overlap weights."
        )
    return pl.Series("weight", weight, nan_to_null=True)


def score_histogram(
    data: Table, *, exposed: Column, score: Column, weight: Column = 1, top: float = 1
) -> pl.DataFrame:
    """Count each arm in 20 equal bands of the propensity score.

    Parameters
    ----------
    data
        A row per person.
    exposed
        True for the exposed and false for comparators, or a study's column `arm`.
    score
        The propensity score. Rows without one are left out.
    weight
        Each person's weight. Rows without one are left out.
    top
        Where the last band ends. It also holds all higher scores.

    Returns
    -------
    polars.DataFrame
        `arm`, the band's `left` and `right` edge, its `persons` and the sum of their `weight`.

    Examples
    --------
    >>> persons = {"treated": [1, 1, 0], "score": [0.51, 0.54, 0.12]}
    >>> bars = score_histogram(persons, exposed="treated", score="score")
    >>> bars.filter(pl.col("persons") > 0).select("arm", "left", "persons").rows()
    [('comparator', 0.1, 1), ('exposed', 0.5, 2)]
    """
    if not 0 < top <= 1:
        raise LexisflowError("top must be above 0, and at most 1.")
    frame, edges = as_frame(data), np.linspace(0, top, _BANDS + 1).round(12)
    scores, weights = scores_of(frame, score), numbers(frame, weight, "weight")
    known = ~np.isnan(scores + weights)
    bar = np.searchsorted(edges[1:-1], scores, "right") + _BANDS * is_exposed(frame, exposed)
    return pl.DataFrame(
        {
            "arm": arm_names(np.arange(2 * _BANDS) >= _BANDS),
            "left": np.tile(edges[:-1], 2),
            "right": np.tile(edges[1:], 2),
            "persons": np.bincount(bar[known], minlength=2 * _BANDS),
            "weight": np.bincount(bar[known], weights[known], 2 * _BANDS),
        }
    )


def scores_of(frame: pl.DataFrame, score: Column) -> np.ndarray:
    """Probabilities, with NaN where one is missing."""
    scores = numbers(frame, score, "score")
    if ((scores < 0) | (scores > 1)).any():
        raise LexisflowError("score must lie between 0 and 1. Give probabilities, not logits.")
    return scores


def _fit(
    formula: Formula, frame: pl.DataFrame, exposed: np.ndarray, used: np.ndarray
) -> tuple[np.ndarray, pl.DataFrame, Model]:
    """The scores, NaN outside `used`; each `term`'s `value` and `error`; and the model."""
    if not used.all():
        frame, exposed = frame.filter(used), exposed[used]
    extra = set(formula.columns) - set(formula.variables)
    sums = {name: frame[name].cast(pl.Float64).to_numpy() for name in extra}
    design = Design.learn(formula, Rows(frame, np.ones(frame.height), sums=sums))
    size = len(design.names)
    if not size:
        raise LexisflowError("The formula has no terms. Name what decides who is exposed.")

    def blocks() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        rows = max(_BLOCK // size, 4 * size)
        for start in range(0, frame.height, rows):
            yield design.matrix(frame.slice(start, rows)), exposed[start : start + rows]

    root = np.zeros((size, size))
    for matrix, _ in blocks():
        root = np.asarray(np.linalg.qr(np.vstack([root, matrix]), mode="r"))
    if not np.isfinite(root).all():
        raise EstimationError("A term is infinite or undefined for some persons. Rewrite it.")
    kept, blank = undetermined(root, root)
    # In these coordinates the columns are orthonormal, so that even a year squared fits well.
    basis = np.zeros((size, np.count_nonzero(kept)))
    basis[kept] = np.linalg.inv(np.linalg.qr(root[:, kept], mode="r"))

    def likelihood(values: np.ndarray) -> Point:
        total, score, information = 0.0, np.zeros(len(values)), np.zeros((len(values),) * 2)
        for matrix, arm in blocks():
            columns, sign = matrix @ basis, 2.0 * arm - 1
            towards = sign * (columns @ values)
            small = np.exp(-np.abs(towards))
            total += (np.minimum(towards, 0) - np.log1p(small)).sum()
            score += (sign * np.where(towards > 0, small, 1) / (1 + small)) @ columns
            information += weighted_gram(columns, small / (1 + small) ** 2)
        return total, score, information

    start, near = np.zeros(basis.shape[1]), 0
    invert = partial(np.linalg.pinv, hermitian=True)
    for place, point, step in newton_steps(likelihood, start, likelihood(start), invert):
        decrement = point[1] @ step
        if decrement < _CONVERGED:
            values, covariance = basis @ (place + step), basis @ invert(point[2]) @ basis.T
            scores = np.full(len(used), np.nan)
            scores[used] = np.concatenate([_probabilities(x, values) for x, _ in blocks()])
            terms = {"value": values, "error": np.sqrt(covariance.diagonal())}
            terms = {name: np.where(kept, column, np.nan) for name, column in terms.items()}
            table = pl.DataFrame({"term": design.names, **terms})[int(design.intercept) :]
            found = replace(blank, values=values, covariance=covariance)
            # Without its rows, so that the scores do not keep a copy of every person's columns.
            bare = replace(design, patterns=Patterns([]))
            return (
                scores,
                table,
                Model(names=design.names, coefficients=found, predictors=bare, link="logit"),
            )
        if (near := near + (decrement < _NEAR)) > _MOST_NEAR_STEPS:
            break
    spread = np.linalg.norm(root[int(design.intercept) :], axis=0)
    term = design.names[int(np.argmax(np.abs(basis @ step) * spread))]
    if point[0] > -1e-3:
        raise EstimationError(
            f"The arms do not overlap: the propensity model separates them wholly, most by "
            f"'{term}'. Remove a term that restates the treatment, or choose a closer comparator."
        )
    raise EstimationError(
        f"The propensity model is separated: some values of '{term}' occur in one arm alone. Leave "
        "those persons out, merge small levels, or remove the term."
    )


def _probabilities(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Summed column by column, since BLAS may round equal rows differently and so break a tie."""
    logit = np.zeros(len(matrix))
    for column, value in zip(matrix.T, values, strict=True):
        logit += column * value
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-logit))
