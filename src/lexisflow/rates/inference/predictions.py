"""A model's predictions for new rows, and comparisons between rows."""

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Column, Table
from lexisflow.core.notes import announce
from lexisflow.rates.fitting.estimates import Estimates
from lexisflow.rates.foreign import as_model
from lexisflow.rates.formula.design import as_rows
from lexisflow.rates.model import Fitted, Shown, predictions


def predict(
    model: Fitted,
    data: Table,
    *,
    show: Shown = "response",
    offset: Column | None = None,
    level: float = 0.95,
    df: float | None = None,
) -> Estimates:
    """Predict for new rows, with limits found on the scale of the link.

    Parameters
    ----------
    model
        A fit by lexisflow or statsmodels.
    data
        Rows with the formula's variables. In a dict, a single value serves all rows.
    show : {"response", "link", "exp"}
        The rate or risk, the linear predictor, or the exponential of the linear predictor.
    offset
        Replaces the formula's offset; 0 leaves it out. A fit by statsmodels has none unless it is
        given here.
    level
        The confidence level of the limits, such as 0.95.
    df
        The degrees of freedom for limits by the t distribution. By default those of the residuals
        in a linear model, and otherwise the limits are normal.

    Returns
    -------
    Estimates
        The rows of `data`, each with its prediction. Rates are per the model's `per`.

    See also
    --------
    Epi::ci.pred : The same in R.

    Examples
    --------
    >>> from lexisflow import rates
    >>> table = {"age": [50, 70], "cases": [10, 40], "person_years": 1000}
    >>> fit = rates.fit_poisson(table, "age", per=1000)
    >>> rates.predict(fit, {"age": [60, 80]}).to_frame()["estimate"].round(1).to_list()
    [20.0, 80.0]
    """
    return predictions(as_model(model), data, show, level, df, offset)


def compare(
    model: Fitted,
    data: Table,
    reference: Table,
    *,
    relative_to: tuple[Table, Table] | None = None,
    exp: bool | None = None,
    level: float = 0.95,
    df: float | None = None,
) -> Estimates:
    """Compare the predictions for two sets of rows, such as each age with age 60.

    The result is the linear predictor in `data` less that in `reference`, without offsets.
    Variables on which it does not depend may be left out of all the tables.

    Parameters
    ----------
    model
        A fit by lexisflow or statsmodels.
    data
        Rows with the formula's variables. In a dict, a single value serves all rows.
    reference
        The rows to compare with: one for all, or one for each row of `data`.
    relative_to
        Two more tables. Their difference is taken from the result, which gives a ratio of ratios.
    exp
        Whether to give ratios. By default they are given for the log and logit links.
    level
        The confidence level of the limits, such as 0.95.
    df
        The degrees of freedom for limits by the t distribution. By default the limits are normal,
        as P-values always are.

    Returns
    -------
    Estimates
        A row per comparison.

    See also
    --------
    Epi::ci.lin, Epi::ci.exp : With a list of two or four frames, the same in R.

    Examples
    --------
    >>> from lexisflow import rates
    >>> table = {"age": [50, 70], "cases": [10, 40], "person_years": 1000}
    >>> found = rates.compare(rates.fit_poisson(table, "age"), {"age": [50, 70]}, {"age": 60})
    >>> found.to_frame()["estimate"].round(2).to_list()
    [0.5, 2.0]
    """
    model = as_model(model)
    frames = [as_rows(table) for table in (data, reference, *(relative_to or ()))]
    height = max(frame.height for frame in frames)
    if len(frames) not in (2, 4) or any(frame.height not in (1, height) for frame in frames):
        raise LexisflowError("Compare two or four tables, each with one row or equally many.")
    terms = model.right_side.terms.values()
    needed = dict.fromkeys(name for term in terms for name in term.variables)
    omitted = [name for name in needed if any(name not in frame for frame in frames)]
    for name in omitted:
        if any(name in frame for frame in frames):
            raise LexisflowError(f"Give '{name}' in all the tables compared, or in none.")
    for name in frames[0].columns if omitted else ():
        # Else a misspelt variable would count as left out, and give a ratio of 1.
        require_known(name, model.variables, "variable in the model named")
    for term in terms:
        lacking = [name for name in term.variables if name in omitted]
        given = [name for name in term.variables if name not in omitted]
        if lacking and given and not _cancels([frame.select(given) for frame in frames]):
            raise LexisflowError(
                f"Through an interaction, the comparison depends on '{lacking[0]}', which is left "
                "out. Give it in the tables."
            )
    fixed = [pl.lit(model.right_side.observed[name][:1]).first() for name in omitted]
    matrices = [model.design(frame.with_columns(fixed)) for frame in frames]
    announce(note for frame in frames for note in model.right_side.extrapolated(frame))
    rows = matrices[0] - matrices[1] - (matrices[2] - matrices[3] if relative_to else 0)
    as_ratio = model.link in ("log", "logit") if exp is None else exp
    what, transform = ("Ratios", np.exp) if as_ratio else ("Differences", np.positive)
    labels = next(frame for frame in frames if frame.height == height)
    return Estimates(what, labels, model.coefficients, rows, level, df, transform)


def _cancels(frames: list[pl.DataFrame]) -> bool:
    """Whether any function of these columns drops out of the comparison in every row."""
    height = max(frame.height for frame in frames)
    rows = (frame.rows() * (height if frame.height == 1 else 1) for frame in frames)
    # The first and last tables are added, and those between are subtracted.
    return all(
        row[0] == row[1] if len(row) == 2 else (row[0], row[3]) in (row[1:3], row[2:0:-1])
        for row in zip(*rows, strict=True)
    )
