"""What all fitted models share."""

from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Table
from lexisflow.core.labels import some_of
from lexisflow.core.results import Result
from lexisflow.rates.fitting.estimability import Coefficients
from lexisflow.rates.fitting.estimates import of_coefficients
from lexisflow.rates.fitting.links import LINKS, Link
from lexisflow.rates.formula.design import Design, Predictors
from lexisflow.rates.formula.parsing import Formula


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Model(Result):
    """Named coefficients with their covariance, and the formula that they belong to, if any."""

    names: tuple[str, ...]
    coefficients: Coefficients
    predictors: Predictors | None = None
    link: str = "identity"
    #: The person-time that predicted rates are per.
    per: float = 1.0
    #: The confidence level of `to_frame`.
    level: float = 0.95
    notes: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return f"Coefficients on the {self.link} scale"

    def to_frame(self) -> pl.DataFrame:
        labels, rows = pl.Series("term", self.names, pl.String), np.eye(len(self.names))
        found = of_coefficients(self.coefficients, labels, rows, self.link == "log", self.level)
        return found.to_frame()

    @property
    def link_functions(self) -> Link:
        """The link and its inverse."""
        return LINKS[self.link]

    @property
    def prediction_df(self) -> float:
        """The degrees of freedom of the t distribution for the limits of predictions."""
        return np.inf

    @property
    def right_side(self) -> Predictors:
        """`predictors`, for work that needs a formula."""
        if self.predictors is None:
            raise LexisflowError("This model was fitted without a formula. Use a contrast matrix.")
        return self.predictors

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that a prediction needs."""
        if isinstance(self.predictors, Design):
            return self.predictors.formula.variables
        terms = self.right_side.terms.values()
        return tuple(dict.fromkeys(name for term in terms for name in term.variables))

    @property
    def knots(self) -> dict[str, np.ndarray]:
        """The knots of each spline in a formula that lexisflow read."""
        return self.predictors.knots if isinstance(self.predictors, Design) else {}

    def design(self, data: Table) -> np.ndarray:
        """The model matrix of `data`, with the knots and levels of the fit."""
        return self.right_side.matrix(data)

    def offset(self, data: Table) -> np.ndarray:
        """The formula's offset in each row of `data`."""
        return self.right_side.offset(data)

    def linear_predictor(self, design: np.ndarray, offset: np.ndarray, values: Any) -> np.ndarray:
        """The linear predictor, NaN where it is not estimable, for one or more rows of `values`."""
        values = self.coefficients.values if values is None else np.asarray(values)
        offset = np.where(self.coefficients.estimable(design), offset, np.nan)
        return (values @ design.T + offset).T


class StatsmodelsFit(Protocol):
    """What the `fit()` of a model in statsmodels returns."""

    @property
    def params(self) -> ArrayLike: ...

    def cov_params(self) -> ArrayLike: ...


#: A model fitted by lexisflow or by statsmodels.
Fitted: TypeAlias = Model | StatsmodelsFit


def from_coefficients(formula: str, values: Any, covariance: Any, *, data: Table) -> Model:
    """A model from saved or published estimates. Its predictions are the linear predictor.

    `data` fixes the levels of factors and any knots that the formula does not list. If `values`
    is a mapping, its names must be those of the formula's columns, in order.
    """
    design = Design.learn(Formula.parse(formula), data)
    named = dict(values) if hasattr(values, "keys") else None
    numbers = np.array(list(named.values()) if named else values, dtype=float)
    matrix = np.array(covariance, dtype=float)
    count = len(design.names)
    if (named and tuple(named) != design.names) or numbers.shape != (count,):
        raise LexisflowError(f"The formula needs these coefficients: {', '.join(design.names)}.")
    if matrix.shape != (count, count):
        raise LexisflowError(f"The covariance must have {count} rows and {count} columns.")
    missing = np.isnan(numbers)
    numbers[missing] = matrix[missing] = matrix[:, missing] = 0
    none = np.zeros((count, 0))
    coefficients = Coefficients(numbers, matrix, missing, none, none)
    return Model(names=design.names, coefficients=coefficients, predictors=design)


def undetermined_notes(names: tuple[str, ...], coefficients: Coefficients) -> list[str]:
    """Sentences that name the coefficients without an estimate."""
    reasons = {
        "Aliased with other terms, and so without an estimate": coefficients.aliased,
        "Without a finite estimate, because a group has no events": coefficients.infinite,
    }
    notes = []
    for reason, mask in reasons.items():
        if found := [name for name, is_in in zip(names, mask, strict=True) if is_in]:
            notes.append(f"{reason}: {some_of(found)}.")
    return notes
