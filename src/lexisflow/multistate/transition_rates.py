"""The things that may stand for the rate of a transition, behind one interface."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import TypeAlias, cast

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Column, numbers
from lexisflow.core.instants import reached
from lexisflow.core.notes import warn
from lexisflow.core.time import TOLERANCE
from lexisflow.rates.cox import CoxFit
from lexisflow.rates.fitting.estimability import along
from lexisflow.rates.foreign import as_model
from lexisflow.rates.model import Model, StatsmodelsFit
from lexisflow.rates.poisson import PoissonFit

#: A fitted model, or a rate per unit of time: a number, an expression or a function of a frame.
OwnRate: TypeAlias = Model | float | pl.Expr | Callable[[pl.DataFrame], Column]
Rate: TypeAlias = OwnRate | StatsmodelsFit
#: From a frame at the middle of intervals of length `lex_dur` to the cumulative hazard in each.
Hazard = Callable[[pl.DataFrame], np.ndarray]


def checked(rate: Rate, name: str) -> OwnRate:
    """`rate`, with a statsmodels fit as a Model, or an error if it gives no rate."""
    if hasattr(rate, "cov_params"):
        model = getattr(rate, "model", None)
        if type(getattr(model, "family", model)).__name__ == "Poisson":
            return as_model(cast(StatsmodelsFit, rate))
    elif isinstance(rate, Model):
        if hasattr(rate, "rate") or isinstance(rate, CoxFit):
            return rate
    elif isinstance(rate, float | Real | pl.Expr) or callable(rate):
        return rate
    raise LexisflowError(
        f"The transition {name} has no model of its rate. Give a Poisson fit, a fit of fit_cox, a "
        "function, an expression or a number."
    )


def rate_at(
    rate: OwnRate, frame: pl.DataFrame, name: str, values: np.ndarray | None = None
) -> np.ndarray:
    """The rate in each row of `frame`, with a column for each row of a model's `values`."""
    if hasattr(rate, "rate"):
        found = rate.rate(frame, values=values)
        return np.where(without_events(rate, frame), 0.0, found.T).T
    if isinstance(rate, Model):
        linear = rate.linear_predictor(rate.design(frame), rate.offset(frame), values)
        return rate.link_functions.mean(linear)
    return numbers(frame, rate(frame) if callable(rate) else rate, f"the rate of {name}")


def without_events(rate: OwnRate, frame: pl.DataFrame) -> np.ndarray:
    """A mask of the rows whose fitted rate is 0, because the model has no events in their group.

    The coefficients of such a fit run off to infinity, in a direction that takes the rates of its
    rows without events to 0. Other rows may follow them, or rise without bound and have no rate.
    """
    if not isinstance(rate, PoissonFit) or not len(rate.separated):
        return np.zeros(frame.height, np.bool_)
    design, coefficients = rate.design(frame), rate.coefficients
    infinite = coefficients.infinite_directions
    falls = along(design, infinite) @ _way_down(along(rate.separated, infinite)) < 0
    is_aliased = along(design, coefficients.alias_directions).any(axis=1)
    return falls & ~is_aliased & np.isfinite(rate.offset(frame))


def _way_down(rows: np.ndarray) -> np.ndarray:
    """The direction along which all `rows` fall, with the widest margin."""
    from scipy.optimize import linprog

    units = np.abs(rows).max(axis=0)
    units[units == 0] = 1
    scaled = rows[rows.any(axis=1)] / units
    scaled = np.unique(scaled / np.linalg.norm(scaled, axis=1, keepdims=True), axis=0)
    margin = np.append(np.zeros(len(units)), -1)
    falling = np.column_stack([scaled, np.ones(len(scaled))])
    best = linprog(margin, A_ub=falling, b_ub=np.zeros(len(scaled)), bounds=(-1, 1))
    # A direction that none of the rows feels says nothing about a rate.
    return best.x[:-1] * rows.any(axis=0) / units


def hazard_of(rate: Rate, name: str) -> Hazard:
    """The cumulative hazards that `rate` gives. NaN stands where it gives none."""
    own = checked(rate, name)
    if isinstance(own, CoxFit):
        return partial(_cox_hazard, own)
    if isinstance(own, PoissonFit) and len(own.separated):
        warn(f"The model of {name} has groups or times without events. Their rate is taken as 0.")
    return lambda frame: rate_at(own, frame, name) * frame["lex_dur"].to_numpy()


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
