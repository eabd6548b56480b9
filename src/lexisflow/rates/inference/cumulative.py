"""A model's cumulative rates and survival."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.frames import Table, beside, numbers
from lexisflow.core.options import Seed
from lexisflow.core.results import Result, limits_title, normal_quantile
from lexisflow.rates.cox import CoxFit
from lexisflow.rates.fitting.estimates import Estimates
from lexisflow.rates.fitting.links import LINKS, Link
from lexisflow.rates.foreign import as_model
from lexisflow.rates.formula.design import Design
from lexisflow.rates.inference.contrasts import Terms, estimates
from lexisflow.rates.inference.predictions import predict
from lexisflow.rates.model import Fitted, Model

CumulativeLimits = Literal["plain", "log"]


@dataclass(frozen=True, repr=False, eq=False)
class CumulativeRate(Result):
    """Cumulative rates at the ends of intervals, or the survival at their starts.

    Its table has a row per interval, with the time `elapsed`, `estimate`, `lower` and `upper`.

    Attributes
    ----------
    rates
        The linear predictor in each interval.
    widths
        The length of each interval.
    link
        Turns the linear predictor into a rate.
    per
        The person-time that the rates are per.
    limits : {"plain", "log"}
        The scale on which the limits of the cumulative rate are symmetric.
    as_survival
        Whether the table holds the survival.
    """

    rates: Estimates
    widths: np.ndarray
    link: Link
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
        """Draw the curve from the normal distribution of the coefficients.

        Parameters
        ----------
        samples
            The number of draws.
        seed
            A number or a NumPy generator. The same number gives the same draws.

        Returns
        -------
        numpy.ndarray
            A row per interval and a column per draw.
        """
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
    data: Table | np.ndarray,
    width: ArrayLike | None,
    terms: Terms,
    link: str | None,
    level: float,
    limits: CumulativeLimits,
    as_survival: bool,
) -> CumulativeRate:
    if isinstance(model, CoxFit):
        raise LexisflowError("A Cox model gives no rates. Use its baseline and relative_rate.")
    if (
        isinstance(terms_of := model.predictors, Design)
        and terms_of.has_level != terms_of.intercept
    ):
        raise LexisflowError("This model gives ratios and no rates. Use its `predict`.")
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
    model: Fitted,
    data: Table | np.ndarray,
    *,
    width: ArrayLike | None = None,
    terms: Terms = None,
    link: str | None = None,
    limits: CumulativeLimits = "plain",
    level: float = 0.95,
) -> CumulativeRate:
    """Add up a model's rate times the width of each interval, with delta-method limits.

    Parameters
    ----------
    model
        A model of rates, by lexisflow or statsmodels. A Cox model gives none.
    data
        A table with a row for the middle of each interval, in order; or a contrast matrix with a
        row per interval.
    width
        The length of the intervals: one for all, or one each. By default the spacing of the table's
        first column.
    terms
        The coefficients that a contrast matrix has columns for, as in `estimates`.
    link
        Replaces the model's link, as "log" or "identity".
    limits : {"plain", "log"}
        The scale on which the limits are symmetric.
    level
        The confidence level of the limits, such as 0.95.

    Returns
    -------
    CumulativeRate
        The cumulative rate at the end of each interval.

    See also
    --------
    Epi::ci.cum : The same in R.

    Examples
    --------
    >>> from lexisflow import rates
    >>> fit = rates.fit_poisson({"cases": [20], "person_years": [1000]}, "1")
    >>> found = rates.cumulative_rate(fit, {"age": [62.5, 67.5]}).to_frame()
    >>> found["estimate"].round(2).to_list()
    [0.1, 0.2]
    """
    require_known(limits, get_args(CumulativeLimits), "kind of limits named")
    return _cumulative(as_model(model), data, width, terms, link, level, limits, False)


def survival(
    model: Fitted,
    data: Table | np.ndarray,
    *,
    width: ArrayLike | None = None,
    terms: Terms = None,
    link: str | None = None,
    level: float = 0.95,
) -> CumulativeRate:
    """Give the probability of no event, as exp(-cumulative rate), with delta-method limits.

    With competing events this is not one minus the risk: see `multistate.cumulative_risks`.

    Parameters
    ----------
    model
        A model of rates, by lexisflow or statsmodels. A Cox model gives none.
    data
        A table with a row for the middle of each interval, in order; or a contrast matrix with a
        row per interval.
    width
        The length of the intervals: one for all, or one each. By default the spacing of the table's
        first column.
    terms
        The coefficients that a contrast matrix has columns for, as in `estimates`.
    link
        Replaces the model's link, as "log" or "identity".
    level
        The confidence level of the limits, such as 0.95.

    Returns
    -------
    CumulativeRate
        The survival until the start of each interval, so the first is 1.

    See also
    --------
    Epi::ci.surv : The same in R.
    """
    return _cumulative(as_model(model), data, width, terms, link, level, "log", True)
