"""A model's predictions for new rows, comparisons between rows, and cumulative rates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.frames import Column, Table, beside, numbers
from lexisflow.core.options import Seed
from lexisflow.core.results import Result, limits_title, normal_quantile
from lexisflow.rates.contrasts import Estimates, Terms, estimates
from lexisflow.rates.cox import CoxFit
from lexisflow.rates.design import as_rows
from lexisflow.rates.links import LINKS, Link
from lexisflow.rates.model import Model, as_model

Shown = Literal["response", "link", "exp"]
CumulativeLimits = Literal["plain", "log"]


def predict(
    model: Any,
    data: Table,
    *,
    show: Shown = "response",
    offset: Column = None,
    level: float = 0.95,
    df: float | None = None,
) -> Estimates:
    """The prediction for each row, with limits found on the scale of the link.

    `show` gives it as a rate or risk, as the linear predictor, or as the exponential of that.
    `offset` replaces the formula's: 0 leaves it out. A fit by statsmodels has none unless it is
    given here. `df` defaults to the residual degrees of freedom of a linear model.
    """
    require_known(show, get_args(Shown), "choice for show named")
    model, frame = as_model(model), as_rows(data)
    transforms: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "response": model.link_functions.predicted,
        "link": np.positive,
        "exp": np.exp,
    }
    return Estimates(
        "Predictions",
        frame,
        model.coefficients,
        model.design(frame),
        level,
        model.prediction_df if df is None else df,
        transforms[show],
        model.offset(frame) if offset is None else numbers(frame, offset, "offset"),
        tested=False,
    )


def compare(
    model: Any,
    data: Table,
    reference: Table,
    *,
    relative_to: tuple[Table, Table] | None = None,
    exp: bool | None = None,
    level: float = 0.95,
    df: float | None = None,
) -> Estimates:
    """The linear predictor in `data` less that in `reference`, without offsets.

    With `relative_to`, the same difference between that pair is taken from it. A table of one row
    serves all rows. Variables on which the result does not depend may be left out of all tables.
    `exp` gives ratios, and is the default for the log and logit links.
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


@dataclass(frozen=True, repr=False, eq=False)
class CumulativeRate(Result):
    """Cumulative rates at the ends of intervals, or the survival at their starts."""

    rates: Estimates
    widths: np.ndarray
    link: Link
    #: The person-time that the rates are per.
    per: float
    limits: CumulativeLimits
    as_survival: bool

    @property
    def title(self) -> str:
        what = "Survival" if self.as_survival else "Cumulative rate"
        return limits_title(what, self.rates.level)

    def _summed(self, by_interval: np.ndarray) -> np.ndarray:
        total = np.cumsum((by_interval.T * self.widths / self.per).T, axis=0)
        if not self.as_survival:
            return total
        return np.concatenate([np.zeros_like(total[:1]), total[:-1]])

    def sample(self, samples: int, *, seed: Seed = None) -> np.ndarray:
        """A column for each of `samples` draws of the coefficients."""
        total = self._summed(self.link.predicted(self.rates.sample(samples, seed=seed)))
        return np.exp(-total) if self.as_survival else total

    def to_frame(self) -> pl.DataFrame:
        eta = self.rates.linear
        total = self._summed(self.link.mean(eta))
        gradient = self._summed(self.link.slope(eta)[:, None] * self.rates.contrast)
        variance = (gradient @ self.rates.coefficients.covariance * gradient).sum(axis=1)
        margin = normal_quantile(self.rates.level) * np.sqrt(variance.clip(0))
        lower, upper = total - margin, total + margin
        if self.limits == "log":
            if (total < 0).any():
                raise EstimationError("The model predicts negative rates here. Use the log link.")
            factor = np.exp(np.divide(margin, total, out=0 * total, where=total > 0))
            lower, upper = total / factor, total * factor
        time = np.cumsum(self.widths)
        if self.as_survival:
            total, lower, upper = np.exp(-total), np.exp(-upper), np.exp(-lower)
            time = np.append(0, time[:-1])
        return beside(self.rates.labels, elapsed=time, estimate=total, lower=lower, upper=upper)


def _cumulative(
    model: Model,
    data: Any,
    width: ArrayLike | None,
    terms: Terms,
    link: str | None,
    level: float,
    limits: CumulativeLimits,
    as_survival: bool,
) -> CumulativeRate:
    if isinstance(model, CoxFit):
        raise LexisflowError("A Cox model gives no rates. Use its baseline and relative_rate.")
    if isinstance(data, np.ndarray | list):
        rates = estimates(model, terms=terms, contrast=data, level=level)
        if width is None:
            raise LexisflowError("Give the width of the intervals.")
    elif terms is not None:
        raise LexisflowError("terms selects the columns of a contrast matrix, not of a table.")
    else:
        rates = predict(model, data, show="link", level=level)
    if width is None:
        steps = np.diff(numbers(rates.labels, rates.labels.columns[0], "the first column"))
        if not (len(steps) and np.allclose(steps, steps[0]) and steps[0] > 0):
            raise LexisflowError("The first column is not evenly spaced time. Give the width.")
        width = steps[0]
    widths = np.asarray(width, dtype=float).ravel()
    if len(widths) not in (1, len(rates.contrast)) or not (widths >= 0).all():
        raise LexisflowError("Give one width, or one per interval, and none that is negative.")
    if link is not None:
        require_known(link, LINKS, "link")
    functions = model.link_functions if link is None else LINKS[link]
    if functions.turns and (rates.linear <= 0).any():
        raise EstimationError("The model predicts impossible rates here. Use the log link.")
    widths = np.broadcast_to(widths, len(rates.contrast))
    return CumulativeRate(rates, widths, functions, model.per, limits, as_survival)


def cumulative_rate(
    model: Any,
    data: Table | np.ndarray,
    *,
    width: ArrayLike | None = None,
    terms: Terms = None,
    link: str | None = None,
    limits: CumulativeLimits = "plain",
    level: float = 0.95,
) -> CumulativeRate:
    """The sum of rate times `width` up to the end of each interval, with delta-method limits.

    `data` has a row for the middle of each interval, or is a contrast matrix for `terms`. `width`
    defaults to the spacing of its first column. `link` replaces the model's. The `limits` are
    symmetric on the `plain` or on the `log` scale.
    """
    require_known(limits, get_args(CumulativeLimits), "kind of limits named")
    return _cumulative(as_model(model), data, width, terms, link, level, limits, False)


def survival(
    model: Any,
    data: Table | np.ndarray,
    *,
    width: ArrayLike | None = None,
    terms: Terms = None,
    link: str | None = None,
    level: float = 0.95,
) -> CumulativeRate:
    """Like `cumulative_rate`, as the probability of no event until the start of each interval."""
    return _cumulative(as_model(model), data, width, terms, link, level, "log", True)
