"""Forecasts of rates and cases, from the power-5 age-period-cohort model with damped drift."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, get_args

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.fits import Fit
from lexisflow.core.frames import Column, Columns, Table, as_frame, beside, counts, numbers
from lexisflow.core.groups import key_frame, missing_group_notes, pooled
from lexisflow.core.labels import label, rate_unit, some_of
from lexisflow.core.notes import announce, quietly
from lexisflow.core.options import listed, require_per, whole_number
from lexisflow.rates.standards import (
    Standard,
    shared_breaks,
    standard_population,
    standardised_rates,
)
from lexisflow.rates.tabulated import CASES, PERSON_YEARS
from lexisflow.surveillance.groups import Tables, fit_groups, group_places
from lexisflow.surveillance.power_model import (
    PowerModel,
    cohort_numbers,
    curvature_p,
    fit_power_model,
)

Drift = Literal["auto", "recent", "average"]

#: A model fits unless its P-value is below the first, and a trend is curved below the second.
POOR_FIT, CURVED = 0.01, 0.05
_FEWEST_BANDS = 3
#: Ages and dates this close, in years, are the same.
_SAME = 1e-6
_OWN_COLUMNS = (
    *("age", "period", "projected", CASES, PERSON_YEARS, "estimate", "crude", "failure"),
    *("periods", "deviance", "df", "p_fit", "p_curvature", "drift", "slope"),
)


@dataclass(frozen=True, repr=False, eq=False)
class ProjectionFit(Fit):
    """Observed rates and their forecast, which has no limits. Each table starts with `by`.

    Attributes
    ----------
    estimates
        For each `period`: whether it is `projected`, its `cases` and `person_years`, the rate as
        `estimate`, which is standardised if there is a standard, and the `crude` rate.
    by_age
        The same for each `age`.
    model
        The number of `periods` fitted; the `deviance`, its `df` and `p_fit`; `p_curvature`; and the
        average `drift` and the `slope` that was projected, both in fifth roots of a rate a period.
    failed
        The groups without a forecast, and the `failure` of each.
    by
        The names of the groups' columns.
    width
        The years in each band of age and each period.
    per
        The person-years that the rates are per.
    """

    estimates: pl.DataFrame
    by_age: pl.DataFrame
    model: pl.DataFrame
    failed: pl.DataFrame
    by: tuple[str, ...]
    width: float
    per: float
    notes: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return f"{rate_unit(self.per, 'Rates')}, observed and forecast, without limits"

    def to_frame(self) -> pl.DataFrame:
        return self.estimates

    def _tables(self) -> dict[str, pl.DataFrame]:
        return {"Rates": self.estimates, "Model": self.model}

    def predict(
        self, data: Table, *, age: Column = "age", period: Column = "period"
    ) -> pl.DataFrame:
        """Give the rate at given ages and dates: the forecast, or in the past the observed rate.

        Parameters
        ----------
        data
            A table with a row for each rate wanted, and the columns of the fit's `by`.
        age, period
            An age and a date, in years, anywhere within their bands.

        Returns
        -------
        polars.DataFrame
            The rows of `data`, with the rate per `per` as `estimate`. It is null outside the bands
            of `by_age`, and for a group without a forecast.
        """
        frame = as_frame(data)
        places = np.column_stack([numbers(frame, age, "age"), numbers(frame, period, "period")])
        rates = np.full(frame.height, np.nan)
        for own, wanted in group_places(self.by_age, frame, self.by):
            ages, periods = np.unique(own["age"]), np.unique(own["period"])
            grid = _grid(own, "estimate", ages, periods)
            cell = np.floor((places[wanted] - [ages[0], periods[0]] + _SAME) / self.width)
            inside = ((cell >= 0) & (cell < grid.shape)).all(axis=1)
            rates[wanted[inside]] = grid[tuple(cell[inside].astype(int).T)]
        return beside(frame, estimate=rates)


@dataclass(frozen=True, eq=False)
class _Plan:
    """What is the same for all groups."""

    ages: np.ndarray
    #: The observed periods.
    periods: np.ndarray
    width: float
    #: The places in `ages` of `fit_from` and `use_from`.
    first_fitted: int
    first_used: int
    #: The numbers of periods to try, the largest first.
    bases: list[int]
    drift: Drift
    damping: list[float]


def fit_projection(
    data: Table,
    forecast: Table,
    *,
    age: Column = "age",
    period: Column = "period",
    cases: Column = CASES,
    person_years: Column = PERSON_YEARS,
    by: Columns = (),
    standard: Standard | None = None,
    open: bool = False,
    fit_from: float | None = None,
    use_from: float | None = None,
    base: int | Iterable[int] = (4, 5, 6),
    drift: Drift = "auto",
    damping: float | Iterable[float] = (0, 0.25, 0.5, 0.75),
    per: float = 1.0,
) -> ProjectionFit:
    """Forecast rates and cases, with the power-5 age-period-cohort model and a damped drift.

    The fifth root of the rate is fitted as a sum of effects of age, period and cohort and a drift,
    of which less and less is carried forward. A group in which a fitted age, period or cohort has
    no cases has no forecast, and is named in a warning.

    Parameters
    ----------
    data
        Cases and person-years in bands of age and period that are all equally wide, such as
        `Lexis.tabulate` gives. Rows of one cell are added up.
    forecast
        The population's person-years in the same bands of age, for the periods that follow, in
        columns named as in `data`. Other ages and earlier periods are not used.
    age, period
        The left edge of each row's bands.
    cases, person_years
        The events and the follow-up of each row.
    by
        The variables whose groups each get a forecast. Rows with a missing value form a group of
        their own, and are counted in a warning.
    standard
        A standard population, as for `rates.standardised_rates`. It is merged to the bands of age.
        Without one, `estimate` is the crude rate.
    open
        Whether the last band of age takes all older persons, and so all their weight in `standard`.
    fit_from
        The youngest age that the model is fitted to. By default the youngest.
    use_from
        The youngest age that the model forecasts. By default `fit_from`. Younger ages keep the mean
        of their last two rates.
    base
        How many of the last periods to fit: the most of these at which the model fits (P of 0.01 or
        more), or else the fewest. Each is at least 3.
    drift : {"auto", "recent", "average"}
        Whether to carry forward the change between the last two periods, or the average change.
        "auto" takes the recent one if the trend is curved (P below 0.05).
    damping
        The share of the drift that is taken off in each future period. The last repeats.
    per
        The person-years that rates are per, such as 100000.

    Returns
    -------
    ProjectionFit
        The observed and the future rates, in all and by age, and the model.

    See also
    --------
    lexisflow.plots.projected_rates : Draws it.

    Examples
    --------
    A rate that has not changed, in a population that will double:

    >>> import polars as pl
    >>> from lexisflow import surveillance
    >>> ages = pl.DataFrame({"age": [60, 65, 70], "cases": [20, 30, 40], "person_years": 10_000})
    >>> past = ages.join(pl.DataFrame({"period": [2005, 2010, 2015]}), how="cross")
    >>> future = {"age": [60, 65, 70], "period": 2020, "person_years": 20_000}
    >>> fit = surveillance.fit_projection(past, future, per=1000)
    >>> fit.estimates.select("period", pl.col("cases", "estimate").round(1)).rows()[-2:]
    [(2015.0, 90.0, 3.0), (2020.0, 180.0, 3.0)]
    """
    require_per(per)
    require_known(drift, get_args(Drift), "kind of drift named")
    past, keys = _cells(as_frame(data), by, age, period, cases, person_years)
    try:
        future, _ = _cells(as_frame(forecast), by, age, period, 0, person_years)
        future = future.cast({name: past.schema[name] for name in keys.columns})
    except (LexisflowError, pl.exceptions.InvalidOperationError) as error:
        raise LexisflowError(f"The forecast must be laid out as the data are. {error}") from error
    past, groups = past.filter(pl.col(CASES) + pl.col(PERSON_YEARS) > 0), keys.columns
    plan = _plan(past, fit_from, use_from, base, drift, damping)
    standardise = None
    if standard is not None:
        weights = standard_population(standard)
        require_known("age", weights.columns, "column of the standard named")
        own = [*plan.ages, math.inf if open else plan.ages[-1] + plan.width]
        breaks = shared_breaks(sorted(weights["age"]), own)
        standardise = partial(standardised_rates, standard=weights, breaks=breaks, by="period")

    def fit(rows: pl.DataFrame) -> Tables:
        is_own = (pl.col(name).eq_missing(rows[name][0]) for name in groups)
        by_age, model = _project(rows, future.filter(True, *is_own), plan)
        rate = pl.when(pl.col(PERSON_YEARS) > 0).then(per * pl.col(CASES) / pl.col(PERSON_YEARS))
        sums = pooled(by_age, ["period", "projected"], [CASES, PERSON_YEARS])
        with quietly():
            estimate = standardise(by_age, per=per).frame["estimate"] if standardise else rate
        return {
            "estimates": sums.with_columns(estimate=estimate, crude=rate),
            "by_age": by_age.with_columns(estimate=rate, crude=rate),
            "model": model,
        }

    tables, failures = fit_groups(past, groups, fit)
    notes = [*missing_group_notes(keys), *failures]
    if empty := tables["estimates"]["estimate"].null_count():
        notes.append(f"{empty:,} periods have no rate, because a band of age has no person-time.")
    return ProjectionFit(
        **tables, by=tuple(groups), width=plan.width, per=per, notes=announce(notes)
    )


def _cells(
    frame: pl.DataFrame, by: Columns, age: Column, period: Column, cases: Column, time: Column
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The sums in each group and cell, and the group of each row."""
    keys = key_frame(frame, by, taken=_OWN_COLUMNS)
    places = {"age": numbers(frame, age, "age"), "period": numbers(frame, period, "period")}
    if not all(np.isfinite(values).all() for values in places.values()):
        raise LexisflowError("An age or a period is missing or infinite. Correct or remove it.")
    sums = {CASES: counts(frame, cases, CASES), PERSON_YEARS: counts(frame, time, PERSON_YEARS)}
    return pooled(beside(keys, **places, **sums), [*keys.columns, *places], list(sums)), keys


def _plan(
    past: pl.DataFrame,
    fit_from: float | None,
    use_from: float | None,
    base: int | Iterable[int],
    drift: Drift,
    damping: float | Iterable[float],
) -> _Plan:
    ages, periods = np.unique(past["age"]), np.unique(past["period"])
    width = band_width(ages, periods)
    first = _place(ages, fit_from, "fit_from")
    used = first if use_from is None else _place(ages, use_from, "use_from")
    if used < first:
        raise LexisflowError("use_from must not be below fit_from: only fitted ages are forecast.")
    if len(ages) - first < _FEWEST_BANDS:
        raise EstimationError(
            f"A projection needs at least {_FEWEST_BANDS} bands of age from fit_from, and the data "
            f"have {len(ages) - first}. Lower fit_from, or give more ages."
        )
    bases = {whole_number(count, "base", _FEWEST_BANDS) for count in listed(base)}
    shares = [float(share) for share in listed(damping)]
    if not bases:
        raise LexisflowError("base needs at least one number of periods, such as 4.")
    if not (shares and all(0 <= share <= 1 for share in shares)):
        raise LexisflowError("damping must be shares from 0 to 1, such as [0, 0.25, 0.5, 0.75].")
    return _Plan(ages, periods, width, first, used, sorted(bases, reverse=True), drift, shares)


def band_width(ages: np.ndarray, periods: np.ndarray) -> float:
    """The width that all bands with these left edges must have."""
    _require_periods(len(periods))
    width = float(np.diff(periods).min())
    for name, edges in (("period", periods), ("age", ages)):
        if (odd := np.flatnonzero(abs(np.diff(edges) - width) > _SAME)).size:
            left, right = edges[odd[0] : odd[0] + 2]
            raise LexisflowError(
                "A projection needs bands of age and period that are all equally wide, with none "
                f"missing. The shortest period has a width of {width:g}, but {name} goes from "
                f"{left:g} to {right:g}. Split both alike, as into five years each."
            )
    return width


def _require_periods(count: int) -> None:
    if count < _FEWEST_BANDS:
        raise EstimationError(
            f"A projection needs at least {_FEWEST_BANDS} observed periods, and the data have "
            f"{count}. Give more years, or narrower bands of both period and age."
        )


def _place(ages: np.ndarray, age: float | None, name: str) -> int:
    if age is None or age < ages[0]:
        return 0
    if abs(ages - age).min() > _SAME:
        raise LexisflowError(
            f"{name} must be the lowest age of a band, not {age:g}. Choose from: {_listed(ages)}."
        )
    return int(abs(ages - age).argmin())


def _listed(values: np.ndarray) -> str:
    return some_of([label(float(value), 8) for value in values], 20)


def _grid(rows: pl.DataFrame, column: str, ages: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """A column by age and period, with NaN where there is no row."""
    row, at = (
        abs(rows[name].to_numpy()[:, None] - edges).argmin(axis=1)
        for name, edges in (("age", ages), ("period", periods))
    )
    grid = np.full((len(ages), len(periods)), np.nan)
    grid[row, at] = rows[column]
    return grid


def _future_years(rows: pl.DataFrame, plan: _Plan) -> tuple[np.ndarray, np.ndarray]:
    """The future periods, and their person-years by age."""
    ages, last, width = plan.ages, plan.periods[-1], plan.width
    rows = rows.filter(
        pl.col("period") > last + width - _SAME,
        pl.col("age").is_between(ages[0] - _SAME, ages[-1] + width - _SAME),
    )
    if rows.is_empty():
        raise EstimationError(
            f"The forecast of the population has nothing for these ages from {last + width:g} on. "
            "Give it the periods that follow the last observed one, for every group."
        )
    steps = (rows.select("age", "period").to_numpy() - [ages[0], last]) / width
    if (abs(steps - steps.round()) > _SAME).any():
        raise LexisflowError(
            "The forecast of the population has other bands than the data. Add its person-years "
            f"up in bands of {width:g} years, from age {ages[0]:g} and from {last + width:g}."
        )
    periods = (last + width * np.arange(1, round(steps[:, 1].max()) + 1)).round(9)
    years = _grid(rows, PERSON_YEARS, ages, periods)
    if len(gaps := np.argwhere(np.isnan(years))):
        raise EstimationError(
            f"The forecast of the population has a gap, at age {ages[gaps[0, 0]]:g} in "
            f"{periods[gaps[0, 1]]:g}. Give every band of age in every period up to its last."
        )
    return periods, years


def _project(
    past: pl.DataFrame, future: pl.DataFrame, plan: _Plan
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """One group's cases and person-years in each observed and future cell, and its model."""
    ages, first, used = plan.ages, plan.first_fitted, plan.first_used
    ahead, years_ahead = _future_years(future, plan)
    cases, years = (
        np.nan_to_num(_grid(past, name, ages, plan.periods)) for name in (CASES, PERSON_YEARS)
    )
    # A group's register may have begun later than the others'.
    begun = (cases + years).any(axis=0).argmax()
    cases, years = cases[:, begun:], years[:, begun:]
    plan = replace(plan, periods=plan.periods[begun:])
    _require_periods(len(plan.periods))
    if cases[years == 0].any():
        raise EstimationError("Some cells have cases but no person-time. Correct them.")
    if not years[:used, -2:].all():
        raise EstimationError(
            "An age below use_from has no person-time in one of the last two periods, and so no "
            "rate to keep. Leave that age out."
        )
    model = _chosen_model(cases[first:], years[first:], plan)
    count = len(model.period)
    p_curvature = curvature_p(cases[first:, -count:], years[first:, -count:])
    is_recent = plan.drift == "recent" or (plan.drift == "auto" and p_curvature < CURVED)
    slope = model.drift - is_recent * model.period[-2]
    damping = (plan.damping + plan.damping[-1:] * len(ahead))[: len(ahead)]
    kept = (cases[:used, -2:] / years[:used, -2:]).mean(axis=1, keepdims=True)
    rates = np.vstack([kept.repeat(len(ahead), 1), model.forecast(used - first, slope, damping)])
    periods = np.concatenate([plan.periods, ahead]).repeat(len(ages))
    cells = {
        "period": periods,
        "age": np.resize(ages, len(periods)),
        "projected": periods > plan.periods[-1],
        CASES: np.hstack([cases, rates * years_ahead]).T.ravel(),
        PERSON_YEARS: np.hstack([years, years_ahead]).T.ravel(),
    }
    summary = {"periods": count, "deviance": model.deviance, "df": model.df, "p_fit": model.p_fit}
    summary |= {"p_curvature": p_curvature, "drift": model.drift, "slope": slope}
    return pl.DataFrame(cells), pl.DataFrame(summary).cast({"deviance": float})


def _chosen_model(cases: np.ndarray, years: np.ndarray, plan: _Plan) -> PowerModel:
    """The model of the most periods that it fits, or else of the fewest."""
    for count in dict.fromkeys(min(count, len(plan.periods)) for count in plan.bases):
        _require_cases(cases[:, -count:], plan)
        model = fit_power_model(cases[:, -count:], years[:, -count:])
        if model.p_fit >= POOR_FIT:
            break
    return model


def _require_cases(cases: np.ndarray, plan: _Plan) -> None:
    ages, periods = plan.ages[plan.first_fitted :], plan.periods[-cases.shape[1] :]
    by_cohort = np.bincount(cohort_numbers(cases.shape).ravel(), cases.ravel())
    born = periods[0] - ages[-1] + plan.width * np.arange(len(by_cohort))
    margins = {
        "in the period from": (periods, cases.sum(axis=0)),
        "in the band of age from": (ages, cases.sum(axis=1)),
        "in the cohort born around": (born, by_cohort),
    }
    for where, (values, totals) in margins.items():
        if not totals.all():
            raise EstimationError(
                f"There are no cases {where} {_listed(values[totals == 0])}, so the model cannot "
                "be fitted. Raise fit_from, leave out the oldest ages, lower base, or use wider "
                "bands."
            )
