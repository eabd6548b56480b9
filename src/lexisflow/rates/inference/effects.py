"""The effect of each term of a model, over the values of its variable."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, suggest
from lexisflow.core.options import listed, whole_number
from lexisflow.core.results import Result
from lexisflow.rates.fitting.estimates import Estimates
from lexisflow.rates.foreign import as_model
from lexisflow.rates.formula.design import TermInfo
from lexisflow.rates.inference.contrasts import find_term
from lexisflow.rates.model import Fitted, Model


@dataclass(frozen=True, repr=False, eq=False)
class TermEffects(Result):
    """The effect of each term over the values of its variable.

    Its table has `term`, the `value` of a number or the `level` of a factor, `estimate`, `lower`
    and `upper`.

    Attributes
    ----------
    effects
        By term, the estimates. Their first column is the variable.
    exp
        Whether the effects are exponentiated.
    centred
        Whether they are relative to their mean over the rows of the fit.
    """

    effects: Mapping[str, Estimates]
    exp: bool
    centred: bool

    @property
    def title(self) -> str:
        return f"Terms: {self.label.lower()}"

    @property
    def label(self) -> str:
        """What the estimates are."""
        if self.centred:
            return "Ratio to the mean" if self.exp else "Difference from the mean"
        return "Exponentiated effect" if self.exp else "Effect"

    def to_frame(self) -> pl.DataFrame:
        parts = []
        for name, effect in self.effects.items():
            frame, at = effect.to_frame(), effect.labels.to_series()
            is_number = at.dtype.is_numeric()
            place = (
                pl.lit(name).alias("term"),
                pl.lit(at if is_number else None).cast(pl.Float64).alias("value"),
                pl.lit(None if is_number else at).cast(pl.String).alias("level"),
            )
            parts.append(frame.select(*place, "estimate", "lower", "upper"))
        return pl.concat(parts)


def term_effects(
    model: Fitted,
    *,
    terms: str | Sequence[str] | None = None,
    exp: bool = True,
    points: int | None = None,
    level: float = 0.95,
) -> TermEffects:
    """Give the effect of each term of one variable, over that variable's values.

    Each is centred at its mean over the rows of the fit. In a model without an intercept, the terms
    hold the level, and are not centred.

    Parameters
    ----------
    model
        A fit by lexisflow or statsmodels.
    terms
        The names of terms or of their variables. By default every term of one variable.
    exp
        Whether to exponentiate, which gives rate ratios under the log link.
    points
        The most values to give a number's effect at, evenly spaced. By default it is given at every
        value in the data.
    level
        The confidence level of the limits, such as 0.95.

    Returns
    -------
    TermEffects
        The effects, which `plots.term_plot` draws.

    See also
    --------
    Epi::Termplot : Computes and draws the same in R.
    """
    model = as_model(model)
    known, centred = model.right_side.terms, model.right_side.has_level
    single = [
        name for name, term in known.items() if len(term.variables) == 1 and term.columns.size
    ]
    effects = {}
    for name in single if terms is None else listed(terms):
        term = find_term(model, name)
        if term is None or len(term.variables) != 1:
            raise LexisflowError(f"'{name}' is not a term of one variable. {suggest(name, single)}")
        labels, columns = _over_values(model, term, points)
        contrast = np.zeros((len(columns), len(model.names)))
        contrast[:, term.columns] = columns - centred * model.right_side.means[term.columns]
        transform = np.exp if exp else np.positive
        effects[name] = Estimates(
            name, labels, model.coefficients, contrast, level, transform=transform, tested=False
        )
    if not effects:
        raise LexisflowError("The model has no term of one variable. Use compare instead.")
    return TermEffects(effects, exp, centred)


def _over_values(
    model: Model, term: TermInfo, points: int | None
) -> tuple[pl.DataFrame, np.ndarray]:
    (variable,), observed = term.variables, model.right_side.observed
    if term.coding is not None:
        return pl.DataFrame({variable: term.levels}), term.coding
    values = observed[variable].drop_nulls().unique()
    if values.dtype == pl.String and not values.cast(float, strict=False).has_nulls():
        values = values.cast(float)
    values = values.sort()
    most = len(values) if points is None else whole_number(points, "points", 2)
    if values.dtype.is_numeric() and len(values) > most:
        values = pl.Series(variable, np.linspace(values[0], values[-1], most))
    rows = observed[np.zeros(len(values), int)].with_columns(values)
    return values.to_frame(), model.design(rows)[:, term.columns]
