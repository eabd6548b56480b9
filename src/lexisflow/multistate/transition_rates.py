"""The things that may stand for the rate of a transition, behind one interface."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import numbers
from lexisflow.core.instants import reached
from lexisflow.core.time import TOLERANCE
from lexisflow.rates.cox import CoxFit
from lexisflow.rates.foreign import as_model
from lexisflow.rates.model import Model

#: A fitted model, or a rate per unit of time: a number, an expression or a function of a frame.
Rate = Any
#: From a frame at the middle of intervals of length `lex_dur` to the cumulative hazard in each.
Hazard = Callable[[pl.DataFrame], np.ndarray]


def checked(rate: Rate, name: str) -> Rate:
    """`rate`, with a statsmodels fit as a Model, or an error if it gives no rate."""
    if hasattr(rate, "cov_params"):
        if type(getattr(rate.model, "family", rate.model)).__name__ == "Poisson":
            return as_model(rate)
    elif isinstance(rate, Model):
        if hasattr(rate, "rate") or isinstance(rate, CoxFit):
            return rate
    elif isinstance(rate, Real | pl.Expr) or callable(rate):
        return rate
    raise LexisflowError(
        f"The transition {name} has no model of its rate. Give a Poisson fit, a fit of fit_cox, a "
        "function, an expression or a number."
    )


def rate_at(
    rate: Rate, frame: pl.DataFrame, name: str, values: np.ndarray | None = None
) -> np.ndarray:
    """The rate in each row of `frame`, with a column for each row of a model's `values`."""
    if hasattr(rate, "rate"):
        return rate.rate(frame, values=values)
    if isinstance(rate, Model):
        linear = rate.linear_predictor(rate.design(frame), rate.offset(frame), values)
        return rate.link_functions.mean(linear)
    return numbers(frame, rate(frame) if callable(rate) else rate, f"the rate of {name}")


def hazard_of(rate: Rate, name: str) -> Hazard:
    """The cumulative hazards that `rate` gives. NaN stands where it gives none."""
    rate = checked(rate, name)
    if isinstance(rate, CoxFit):
        return partial(_cox_hazard, rate)
    return lambda frame: rate_at(rate, frame, name) * frame["lex_dur"].to_numpy()


def _cox_hazard(model: CoxFit, frame: pl.DataFrame) -> np.ndarray:
    middle, half = numbers(frame, model.scale, "the Cox model"), frame["lex_dur"].to_numpy() / 2
    first, last = model.time_range
    is_known = (middle - half >= first - TOLERANCE) & (middle + half <= last + TOLERANCE)
    strata, gained = model.stratum(frame), np.full(frame.height, np.nan)
    for baseline in [model.baseline] if strata is None else model.baseline.partition_by("stratum"):
        rows = (
            is_known if strata is None else is_known & (strata == baseline["stratum"][0]).to_numpy()
        )
        times = baseline["time"].to_numpy()
        cumulative = np.append(0, baseline["cumulative_hazard"].to_numpy())
        low, high = (cumulative[reached(times, (middle + way * half)[rows])] for way in (-1, 1))
        gained[rows] = high - low
    return model.relative_rate(frame) * gained
