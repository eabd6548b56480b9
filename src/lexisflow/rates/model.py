"""What all fitted models share."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias, get_args

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.fits import Fit
from lexisflow.core.frames import Column, Table, numbers
from lexisflow.core.labels import some_of
from lexisflow.core.notes import announce
from lexisflow.rates.fitting.estimability import Coefficients
from lexisflow.rates.fitting.estimates import Estimates, of_coefficients
from lexisflow.rates.fitting.links import LINKS, Link
from lexisflow.rates.formula.design import Design, Predictors, as_rows
from lexisflow.rates.formula.parsing import Formula

Shown = Literal["response", "link", "exp"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Model(Fit):
    """A fitted model: named coefficients with their covariance, and any formula.

    Its table has a row per coefficient, exponentiated if the link is the log.

    Attributes
    ----------
    names
        The name of each coefficient.
    coefficients
        Their `values` and `covariance`, which hold 0 where there is no estimate. Report them
        through `estimates`, which gives null there.
    predictors
        The formula with its knots and levels, or None if the model has no formula.
    link
        The scale of the coefficients, such as "log".
    per
        The person-time that predicted rates are per.
    level
        The confidence level of `to_frame`.
    """

    names: tuple[str, ...]
    coefficients: Coefficients
    predictors: Predictors | None = None
    link: str = "identity"
    per: float = 1.0
    level: float = 0.95
    notes: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return f"Coefficients on the {self.link} scale"

    def to_frame(self) -> pl.DataFrame:
        labels, rows = pl.Series("term", self.names, pl.String), np.eye(len(self.names))
        found = of_coefficients(self.coefficients, labels, rows, self.link == "log", self.level)
        return found.to_frame()

    def _facts(self) -> dict[str, str | float]:
        if isinstance(self.predictors, Design):
            return {"Formula": self.predictors.formula.text, **super()._facts()}
        return super()._facts()

    def _tables(self) -> dict[str, pl.DataFrame]:
        values = self.coefficients.combine(np.eye(len(self.names)), strict=False)[0]
        frame = self.to_frame().with_columns(coefficient=pl.Series(values, nan_to_null=True))
        first = ["term", "coefficient", "std_error", "z", "p_value"]
        heading = "Coefficients" + (", with estimate = exp(coefficient)" * (self.link == "log"))
        return {heading: frame.select(*first, pl.exclude(first))}

    def predict(
        self, data: Table, *, show: Shown = "response", level: float | None = None
    ) -> pl.DataFrame:
        """Predict for new rows, with the knots and levels of the fit.

        A Poisson model gives rates, per its `per`. A Cox or conditional logistic model gives the
        hazard or odds ratio against a row whose linear predictor is 0: each factor at its
        reference level, and each number at 0. `rates.compare` sets rows against any other.

        Parameters
        ----------
        data
            Rows with the formula's variables. In a dict, a single value serves all rows.
        show : {"response", "link", "exp"}
            The rate or ratio, the linear predictor, or the exponential of the linear predictor.
        level
            The confidence level of the limits. By default, that of the fit.

        Returns
        -------
        polars.DataFrame
            The rows of `data`, with `estimate`, `lower`, `upper`, and the `std_error` of the linear
            predictor.

        See also
        --------
        Epi::ci.pred, stats::predict : The same in R.

        Examples
        --------
        >>> from lexisflow import rates
        >>> table = {"age": [50, 70], "cases": [10, 40], "person_years": 1000}
        >>> fit = rates.fit_poisson(table, "age", per=1000)
        >>> fit.predict({"age": [60, 80]})["estimate"].round(1).to_list()
        [20.0, 80.0]
        """
        return predictions(self, data, show, self.level if level is None else level).to_frame()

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
        """The model matrix of new rows, with the knots and levels of the fit.

        Parameters
        ----------
        data
            Rows with the formula's variables. In a dict, a single value serves all rows.

        Returns
        -------
        numpy.ndarray
            A row for each row of `data` and a column for each of `names`. Missing values give NaN.

        See also
        --------
        stats::model.matrix : The same in R.
        """
        return self.right_side.matrix(data)

    def offset(self, data: Table) -> np.ndarray:
        """The formula's offset in new rows.

        Parameters
        ----------
        data
            Rows with the formula's variables. In a dict, a single value serves all rows.

        Returns
        -------
        numpy.ndarray
            The sum of the `offset()` terms in each row, which is 0 if there are none.
        """
        return self.right_side.offset(data)

    def linear_predictor(
        self, design: np.ndarray, offset: np.ndarray, values: ArrayLike | None
    ) -> np.ndarray:
        """The model matrix times the coefficients, plus the offset.

        Parameters
        ----------
        design
            A model matrix, as from `design`.
        offset
            The offset of each of its rows.
        values
            Other coefficients to use, or a matrix with a row of them per draw. None means the
            estimates.

        Returns
        -------
        numpy.ndarray
            A value per row, and a column for each row of any matrix of `values`. It is NaN where
            the data do not determine it.
        """
        used = self.coefficients.values if values is None else np.asarray(values)
        if not used.shape[-1:] == design.shape[1:] == (len(self.names),):
            raise LexisflowError(
                f"The model has {len(self.names)} coefficients. Give each a column."
            )
        offset = np.where(self.coefficients.estimable(design), offset, np.nan)
        return (used @ design.T + offset).T


def predictions(
    model: Model,
    data: Table,
    show: Shown,
    level: float,
    df: float | None = None,
    offset: Column | None = None,
) -> Estimates:
    """What `rates.predict` gives."""
    require_known(show, get_args(Shown), "choice for show named")
    frame = as_rows(data)
    transforms: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "response": model.link_functions.predicted,
        "link": np.positive,
        "exp": np.exp,
    }
    matrix = model.design(frame)
    announce(model.right_side.extrapolated(frame))
    return Estimates(
        "Predictions",
        frame,
        model.coefficients,
        matrix,
        level,
        model.prediction_df if df is None else df,
        transforms[show],
        model.offset(frame) if offset is None else numbers(frame, offset, "offset"),
        tested=False,
    )


class FitWithModel(Fit):
    """A fit with tables of its own, whose estimates can also be taken as a `Model`."""

    @abstractmethod
    def to_model(self) -> Model:
        """The estimates as named coefficients with their covariance.

        Returns
        -------
        lexisflow.rates.Model
            What `rates.estimates` and the other functions of a model work on.
        """


class StatsmodelsFit(Protocol):
    """What the `fit()` of a model in statsmodels returns."""

    @property
    def params(self) -> ArrayLike: ...

    def cov_params(self) -> ArrayLike: ...


#: A model fitted by lexisflow or by statsmodels.
Fitted: TypeAlias = Model | FitWithModel | StatsmodelsFit


def from_coefficients(
    formula: str, values: ArrayLike | Mapping[str, float], covariance: ArrayLike, *, data: Table
) -> Model:
    """Make a model from saved or published estimates.

    Parameters
    ----------
    formula
        The right-hand side of the model, such as "ns(age, knots=[50, 60, 80]) + sex".
    values
        The coefficients, in the order of the formula's columns; NaN for an aliased one. If it is a
        mapping or a pandas series, its names must be those of the columns.
    covariance
        Their covariance matrix.
    data
        Rows that fix the levels of factors, and any knots that the formula does not list.

    Returns
    -------
    Model
        A model for `predict` and `compare`. Its predictions are the linear predictor.

    See also
    --------
    Epi::ci.eta : The same in R.

    Examples
    --------
    >>> from lexisflow import rates
    >>> covariance = [[0.04, 0], [0, 0.01]]
    >>> model = rates.from_coefficients("dose", [1, 0.5], covariance, data={"dose": [0, 1]})
    >>> rates.predict(model, {"dose": 4}).to_frame()["estimate"].item()
    3.0
    """
    design = Design.learn(Formula.parse(formula), data)
    named = dict(values.items()) if hasattr(values, "items") else None
    given = np.array(list(named.values()) if named else values, dtype=float)
    matrix = np.array(covariance, dtype=float)
    count = len(design.names)
    if (named and tuple(named) != design.names) or given.shape != (count,):
        raise LexisflowError(f"The formula needs these coefficients: {', '.join(design.names)}.")
    if matrix.shape != (count, count):
        raise LexisflowError(f"The covariance must have {count} rows and {count} columns.")
    missing = np.isnan(given)
    given[missing] = matrix[missing] = matrix[:, missing] = 0
    none = np.zeros((count, 0))
    coefficients = Coefficients(given, matrix, missing, none, none)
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
