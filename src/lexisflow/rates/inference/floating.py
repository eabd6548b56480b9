"""Floating variances and floating trends: a factor's levels, each with an error of its own."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError, LexisflowError, suggest
from lexisflow.core.frames import beside
from lexisflow.core.results import Result, normal_quantile
from lexisflow.rates.foreign import as_model
from lexisflow.rates.formula.design import TermInfo
from lexisflow.rates.inference.contrasts import find_term
from lexisflow.rates.model import Fitted, Model


@dataclass(frozen=True, repr=False, eq=False)
class FloatingEstimates(Result):
    """An estimate for each level of a factor, on the scale of the coefficients.

    Its table has `level`, `estimate`, `lower`, `upper` and `variance`.

    Attributes
    ----------
    what
        The method, in words.
    levels
        The factor's levels.
    estimates, covariance
        An estimate per level, and their covariance matrix.
    accuracy
        Over all contrasts, the least and greatest ratio of the standard error that takes the levels
        as independent to the true one. Beyond 0.95 to 1.05, do not take them so.
    level
        The confidence level of the limits.
    """

    what: str
    levels: tuple[str, ...]
    estimates: np.ndarray
    covariance: np.ndarray
    accuracy: tuple[float, float]
    level: float

    @property
    def title(self) -> str:
        low, high = self.accuracy
        return f"{self.what}; errors of contrasts are {low:.3f} to {high:.3f} times the true ones"

    def to_frame(self) -> pl.DataFrame:
        variance = np.diag(self.covariance)
        margin = normal_quantile(self.level) * np.sqrt(variance)
        return beside(
            pl.DataFrame({"level": self.levels}),
            estimate=self.estimates,
            lower=self.estimates - margin,
            upper=self.estimates + margin,
            variance=variance,
        )


def _factor(model: Model, name: str | None) -> tuple[TermInfo, np.ndarray]:
    """The term, and a row per level that gives its effect."""
    factors = {key: term for key, term in model.right_side.terms.items() if term.coding is not None}
    term = next(iter(factors.values()), None) if name is None else find_term(model, name)
    if term is None or term.coding is None or len(term.levels) < 2:
        named = "" if name is None else f" '{name}'"
        raise LexisflowError(f"The model has no factor{named}. {suggest(name or '', factors)}")
    return term, term.coding @ np.eye(len(model.names))[term.columns]


def _moments(model: Model, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not model.coefficients.estimable(rows, strict=False).all():
        raise EstimationError("A level has no estimate. Merge it with another.")
    return rows @ model.coefficients.values, rows @ model.coefficients.covariance @ rows.T


def _accuracy(variances: np.ndarray, true: np.ndarray) -> tuple[float, float]:
    """`true` is the covariance of the differences from the first level."""
    root = np.linalg.inv(np.linalg.cholesky(true))
    ratios = np.sqrt(np.linalg.eigvalsh(root @ (np.diag(variances[1:]) + variances[0]) @ root.T))
    return float(ratios[0]), float(ratios[-1])


def floating_variances(
    model: Fitted, *, factor: str | None = None, level: float = 0.95
) -> FloatingEstimates:
    """Give each level a variance, such that contrasts can take the levels as independent.

    They minimise the Kullback-Leibler divergence from the true distribution of the contrasts
    (Plummer, 2003).

    Parameters
    ----------
    model
        A fit by lexisflow or statsmodels.
    factor
        The name of a factor with at least three levels. By default the model's first.
    level
        The confidence level of the limits, such as 0.95.

    Returns
    -------
    FloatingEstimates
        Each level's difference from the reference, with a variance for the reference too.

    See also
    --------
    Epi::float : The same in R.

    Examples
    --------
    >>> from lexisflow import rates
    >>> table = {"job": ["A", "B", "C"], "cases": [10, 20, 50], "person_years": 1000}
    >>> found = rates.floating_variances(rates.fit_poisson(table, "job"))
    >>> found.to_frame()["variance"].round(3).to_list()
    [0.1, 0.05, 0.02]
    """
    from scipy.optimize import minimize

    model = as_model(model)
    term, rows = _factor(model, factor)
    if len(term.levels) < 3:
        raise LexisflowError("Floating variances need a factor with at least three levels.")
    is_reference = ~rows.any(axis=1)
    effects, _ = _moments(model, rows - rows[is_reference.argmax()])
    _, true = _moments(model, rows[1:] - rows[0])
    difference = np.column_stack([-np.ones(len(true)), np.eye(len(true))])
    unit = np.append(np.diag(true).min(), np.diag(true))

    def divergence(shares: np.ndarray) -> tuple[float, np.ndarray]:
        assumed = difference * (shares * unit) @ difference.T
        inverse = np.linalg.inv(assumed)
        slope = np.diag(difference.T @ (inverse - inverse @ true @ inverse) @ difference)
        return np.linalg.slogdet(assumed)[1] + np.sum(inverse * true), slope * unit

    best = minimize(
        divergence,
        np.full(len(unit), 0.5),
        jac=True,
        bounds=[(1e-12, None)] * len(unit),
        options={"ftol": 0, "gtol": 1e-9},
    )
    if np.abs(best.jac * best.x).max() > 1e-4:
        raise EstimationError("The floating variances did not converge. Merge sparse levels.")
    variances = best.x * unit
    accuracy = _accuracy(variances, true)
    return FloatingEstimates(
        "Floating variances", term.levels, effects, np.diag(variances), accuracy, level
    )


def floating_trend(model: Fitted, *, level: float = 0.95) -> FloatingEstimates:
    """Give the first factor's levels at the covariates that make them least correlated.

    Parameters
    ----------
    model
        A fit by lexisflow or statsmodels. It must have no intercept, so that the factor has a
        coefficient for every level.
    level
        The confidence level of the limits, such as 0.95.

    Returns
    -------
    FloatingEstimates
        The linear predictor of each level at those covariates.

    See also
    --------
    Epi::ftrend : The same in R.
    """
    from scipy.optimize import minimize

    model = as_model(model)
    term, rows = _factor(model, None)
    if len(term.columns) < len(term.levels):
        raise LexisflowError("A floating trend needs a model without an intercept. Add '- 1'.")
    others = ~rows.any(axis=0) & ~model.coefficients.aliased
    count = len(rows)
    values, joint = _moments(model, np.vstack([rows, np.eye(len(others))[others]]))
    # In these units, a shift of the covariates adds independent errors of a level's size.
    root = np.linalg.inv(np.linalg.cholesky(joint[count:, count:]))
    unit = np.sqrt(np.diag(joint)[:count].min())

    def shifted(shift: np.ndarray) -> np.ndarray:
        return np.column_stack([np.eye(count), np.tile(unit * shift @ root, (count, 1))])

    def divergence(shift: np.ndarray) -> tuple[float, np.ndarray]:
        cross = shifted(shift) @ joint
        covariance = cross @ shifted(shift).T
        variances = np.diag(covariance)
        weights = 1 / variances - np.linalg.inv(covariance).sum(axis=0)
        value = np.log(variances).sum() - np.linalg.slogdet(covariance)[1]
        return value, 2 * unit * root @ (weights @ cross[:, count:])

    shift = np.zeros(len(root))
    if len(shift):
        precision = np.linalg.inv(joint)[:count, :count].sum(axis=0)
        start = -root @ (joint[count:, :count] @ precision) / precision.sum() / unit
        best = minimize(divergence, start, jac=True, options={"gtol": 1e-10})
        if np.abs(best.jac).max() > 1e-5:
            raise EstimationError("The floating trend did not converge. Use fewer covariates.")
        shift = best.x
    covariance = shifted(shift) @ joint @ shifted(shift).T
    accuracy = _accuracy(np.diag(covariance), _moments(model, rows[1:] - rows[0])[1])
    effects = shifted(shift) @ values
    return FloatingEstimates("Floating trend", term.levels, effects, covariance, accuracy, level)
