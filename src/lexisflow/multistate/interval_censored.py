"""Rate models for events that are only known to lie between two examinations."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Literal, get_args

import numpy as np
import polars as pl

from lexisflow.core.breaks import check_breaks
from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.frames import Column, Table, as_frame, beside, numbers
from lexisflow.core.labels import interval_labels
from lexisflow.core.notes import announce
from lexisflow.core.options import Seed, require_per, whole_number
from lexisflow.core.results import check_level, normal_quantile, tails, two_sided_p
from lexisflow.core.time import TOLERANCE
from lexisflow.multistate.banded_rates import BandedPredictors, banded_model
from lexisflow.multistate.covariates import learn_designs, standardised
from lexisflow.rates.fitting.estimability import separated_rows
from lexisflow.rates.fitting.newton import Point, finite_covariance, maximise
from lexisflow.rates.formula.design import as_rows
from lexisflow.rates.model import FitWithModel, Model

Effects = Literal["multiplicative", "additive"]

#: The weights of the barrier that leads to a maximum at which some rate is 0.
_BARRIERS = (1e-1, 1e-3, 1e-5, 1e-7, 1e-9)
#: As a share of the crude rate.
_ZERO_RATE = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class IntervalCensoredFit(FitWithModel):
    """A model of events seen only at examinations, as `fit_interval_censored` returns it.

    Attributes
    ----------
    effects, breaks, per, level
        As given to `fit_interval_censored`.
    names
        The bands of time, and then the covariates' terms.
    coefficients
        The rate in each band, and then the log rate ratios or the excess rates. Rates are per one
        unit of time here, whatever `per` is.
    covariance
        That of the coefficients, from the observed information. NaN for a rate that is estimated as
        0.
    log_likelihood
        The log-likelihood at the estimates.
    samples
        A row of coefficients for each bootstrap sample that could be fitted.
    notes
        What was left out or has no estimate. Each is also raised as a warning.
    failed_samples
        The number of bootstrap samples that had no finite estimate.
    """

    effects: Effects
    names: tuple[str, ...]
    coefficients: np.ndarray
    covariance: np.ndarray
    log_likelihood: float
    samples: np.ndarray
    breaks: tuple[float, ...]
    per: float
    level: float
    notes: tuple[str, ...] = ()
    failed_samples: int = 0
    _predictors: BandedPredictors | None = None

    @property
    def title(self) -> str:
        limits = f"{len(self.samples):,} bootstrap samples" if len(self.samples) else "Wald"
        return f"Interval-censored {self.effects} model, rates per {self.per:,g} (limits: {limits})"

    def to_frame(self) -> pl.DataFrame:
        """The rates and the covariates' effects. Rates and excess rates are per `per`.

        Returns
        -------
        polars.DataFrame
            A row per `term`, with its `measure` ("rate", "rate_ratio" or "excess_rate"),
            `estimate`, `lower` and `upper`. `std_error` and `p_value` belong to the `coefficient`,
            which for a rate ratio is its logarithm.

        See also
        --------
        `summary.Icens` and `print.Icens` in R's Epi.
        """
        is_rate = np.arange(len(self.names)) < len(self.breaks) - 1
        is_ratio = ~is_rate & (self.effects == "multiplicative")
        unit = np.where(is_ratio, 1, self.per)
        value, se = self.coefficients * unit, np.sqrt(self.covariance.diagonal()) * unit
        margins = np.outer([-1, 1], normal_quantile(self.level) * se)
        shown = np.vstack([value, value + margins])
        if len(self.samples):
            shown[1:] = _percentiles(self.samples * unit, self.failed_samples, self.level)
            shown[1, is_rate] = shown[1, is_rate].clip(0)
        elif self.effects == "multiplicative":
            shown[1:, is_rate] = value[is_rate] * np.exp(margins[:, is_rate] / value[is_rate])
        shown[:, is_ratio] = np.exp(shown[:, is_ratio])
        p = two_sided_p(value / se)
        columns = {
            "term": self.names,
            "measure": np.select([is_rate, is_ratio], ["rate", "rate_ratio"], "excess_rate"),
            **dict(zip(("estimate", "lower", "upper"), shown, strict=True)),
            "coefficient": value,
            "std_error": se,
            "p_value": np.where(is_rate, np.nan, p),
        }
        return pl.DataFrame(columns, nan_to_null=True)

    def to_model(self) -> Model:
        """The fit as a model, for `rates.estimates`, `wald_test`, `compare` and `survival`.

        Those functions call this themselves. Their limits are Wald's, also after a bootstrap, and
        the rows that they are given hold the time in a column `time`.

        Returns
        -------
        lexisflow.rates.Model
            The log rates and log rate ratios, or in an additive fit the rates and excess rates.
            Rates are per `per`.

        See also
        --------
        Epi::ci.lin : Takes the `rates` or the `cov` of an `Icens` fit in R.
        """
        assert self._predictors is not None
        return banded_model(
            self._predictors,
            self.names,
            self.coefficients,
            self.covariance,
            is_additive=self.effects == "additive",
            per=self.per,
            level=self.level,
        )

    def predict(self, data: Table, *, time: Column = "time") -> pl.DataFrame:
        """Predict the rate at given times and covariates.

        Parameters
        ----------
        data
            Rows with the formula's variables. In a dict, a single value serves all rows.
        time
            The time of each row, from the first break up to, but not including, the last.

        Returns
        -------
        polars.DataFrame
            The rows of `data`, with the rate per `per` as `estimate`, `lower` and `upper`. The
            limits are of the fit's own kind: Wald's, or the bootstrap's.

        See also
        --------
        R's `Icens` in Epi has no such method.
        """
        assert self._predictors is not None
        frame, model, bands = as_rows(data), self.to_model(), len(self.breaks) - 1
        matrix = self._predictors.at(frame, time)
        announce(self._predictors.extrapolated(frame))
        draws = np.vstack([self.coefficients, self.samples]).T
        rates, effects = matrix[:, :bands] @ draws[:bands], matrix[:, bands:] @ draws[bands:]
        rates = self.per * (
            rates + effects if self.effects == "additive" else rates * np.exp(effects)
        )
        if len(self.samples) and frame.height:
            ends = _percentiles(rates[:, 1:].T, self.failed_samples, self.level).clip(0)
        else:
            linear, error = model.coefficients.combine(matrix)
            margins = np.outer([-1, 1], normal_quantile(self.level) * error)
            ends = model.link_functions.mean(linear + margins)
        return beside(frame, estimate=rates[:, 0], lower=ends[0], upper=ends[1])


def _percentiles(samples: np.ndarray, failed: int, level: float) -> np.ndarray:
    """Each column's two limits, with the `failed` samples taken to lie beyond each of them."""
    places = np.array(tails(level)) * (len(samples) + failed - 1) - (failed, 0)
    ranks, ordered = np.arange(len(samples)), np.sort(samples.T)
    return np.transpose([np.interp(places, ranks, x, left=-np.inf, right=np.inf) for x in ordered])


def fit_interval_censored(
    data: Table,
    formula: str = "1",
    *,
    first_well: Column,
    last_well: Column,
    first_ill: Column,
    breaks: Iterable[float],
    effects: Effects = "multiplicative",
    per: float = 1,
    bootstrap: int = 0,
    seed: Seed = None,
    level: float = 0.95,
) -> IntervalCensoredFit:
    """Model the rate of an event that is only known to lie between two examinations.

    The rate is constant within each band of time. Persons with a missing covariate, or with neither
    time well, are left out and counted in a note. The fitter is written here because no Python
    library has these models.

    Parameters
    ----------
    data
        A table with a row per person.
    formula
        The covariates, as a right-hand side as in `lexisflow.rates`. "1" fits the rates alone.
    first_well, last_well
        The variables that hold the first and the last time at which the person was seen well, as
        numbers. If one is missing, it is set to the other.
    first_ill
        The variable that holds the first time at which the person was seen ill. It is missing for
        those who never were.
    breaks
        The ends of the bands. Time outside them is left out, and a person first seen ill after the
        last break is censored at `last_well`.
    effects
        "multiplicative" gives rate ratios, and "additive" gives excess rates.
    per
        Rates are per so many units of person-time, such as 1000.
    bootstrap
        If above 0, the limits are percentiles over so many resamples of the persons, in place of
        Wald limits. A resample with no finite estimate counts as lying beyond both limits, so they
        are open if more than 2.5% fail at a level of 0.95.
    seed
        The same number gives the same random draws. By default they differ at each call.
    level
        The confidence level of the limits, between 0 and 1.

    Returns
    -------
    IntervalCensoredFit
        The rates and effects, with their limits.

    See also
    --------
    `Icens` in R's Epi. `lexisflow.plots.event_intervals` draws the data.

    Examples
    --------
    Of 100 persons, 20 are found ill at an examination after two years:

    >>> from lexisflow import multistate
    >>> persons = {"well": [2] * 80 + [0] * 20, "ill": [None] * 80 + [2] * 20}
    >>> fit = multistate.fit_interval_censored(
    ...     persons, first_well=0, last_well="well", first_ill="ill", breaks=[0, 2], per=100
    ... )
    >>> fit.to_frame()["estimate"].round(1).item()
    11.2
    """
    check_level(level)
    require_per(per)
    require_known(effects, get_args(Effects), "kind of effects")
    frame, edges = as_frame(data), np.fromiter(breaks, float)
    check_breaks(edges.tolist())
    bootstrap = whole_number(bootstrap or 0, "bootstrap, the number of samples,", 0)
    first, last, ill = examinations(frame, first_well, last_well, first_ill)
    (terms,), keep, notes = learn_designs([formula], frame, ~np.isnan(ill), last - first)
    first, last, ill = first[keep], last[keep], ill[keep]
    ill = np.where(ill <= edges[-1] + TOLERANCE, ill, last)
    well, falling = _in_bands(first, last, edges), _in_bands(last, ill, edges)
    names = interval_labels(edges)
    if not (seen := (well + falling).sum(axis=0) > 0).all():
        raise EstimationError(f"Nobody is at risk in {names[seen.argmin()]}. Change the breaks.")
    if not (events := np.count_nonzero(falling.any(axis=1))):
        raise EstimationError("Nobody has the event between the breaks, so there is no model.")
    crude = events / (well + falling).sum()
    scaled, centre, spread = standardised(terms.matrix(frame.filter(keep)), terms.names)
    model = _Model(well * crude, falling * crude, scaled, effects == "additive", np.ones(len(well)))
    names += terms.names
    values, height, covariance = model.fit(names)
    coefficients, slopes = model.in_users_units(values, crude, centre, spread)
    covariance = slopes @ covariance @ slopes.T
    if (model.floors() @ values < _ZERO_RATE).any():
        notes.append(
            "The best fit has a rate of 0, where Wald limits fail. Use bootstrap or wider bands."
        )
        covariance[coefficients == 0] = covariance[:, coefficients == 0] = np.nan
    resampled = model.bootstrap(names, bootstrap, np.random.default_rng(seed))
    if failed := bootstrap - len(resampled):
        message = f"{failed:,} of {bootstrap:,} bootstrap samples had no finite estimate"
        if failed > bootstrap / 2:
            raise EstimationError(f"{message}. Use fewer terms or wider bands.")
        notes.append(f"{message}. They count as lying beyond both limits, which widens them.")
    samples = [model.in_users_units(own, crude, centre, spread)[0] for own in resampled]
    return IntervalCensoredFit(
        effects,
        tuple(names),
        coefficients,
        covariance,
        height,
        np.reshape(samples, (-1, len(names))),
        tuple(edges.tolist()),
        per,
        level,
        announce(notes),
        failed,
        BandedPredictors(tuple(edges.tolist()), terms),
    )


def examinations(
    frame: pl.DataFrame, first_well: Column, last_well: Column, first_ill: Column
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The three times, checked to be in order, with one missing time well set to the other."""
    first, last = numbers(frame, first_well, "first_well"), numbers(frame, last_well, "last_well")
    first, last = np.where(np.isnan(first), last, first), np.where(np.isnan(last), first, last)
    ill = numbers(frame, first_ill, "first_ill")
    if wrong := np.count_nonzero((last < first - TOLERANCE) | (ill <= last + TOLERANCE)):
        raise LexisflowError(
            f"{wrong:,} rows have an impossible interval: the times must run first_well <= "
            "last_well < first_ill. Correct or remove them."
        )
    return first, last, ill


def _in_bands(start: np.ndarray, stop: np.ndarray, edges: np.ndarray) -> np.ndarray:
    time = np.minimum(stop[:, None], edges[1:]) - np.maximum(start[:, None], edges[:-1])
    return np.where(time > TOLERANCE, time, 0)


@dataclass(frozen=True)
class _Model:
    """Each person's time in each band while well, and while falling ill, in crude events."""

    well: np.ndarray
    falling: np.ndarray
    covariates: np.ndarray
    is_additive: bool
    weight: np.ndarray

    def floors(self) -> np.ndarray:
        """Rows that give, from the parameters, the rates that may not be negative."""
        bands = np.eye(self.well.shape[1])
        person, band = np.nonzero(self.well + self.falling)
        if self.is_additive:
            return np.hstack([bands[band], self.covariates[person]])
        return np.hstack([bands, np.zeros((len(bands), self.covariates.shape[1]))])

    def likelihood(self, values: np.ndarray) -> Point:
        bands = self.well.shape[1]
        height, score, information = 0.0, np.zeros(len(values)), np.zeros((len(values),) * 2)
        is_ill = self.falling.any(axis=1)
        for time, rows in ((self.well, slice(None)), (self.falling, is_ill)):
            time, x, weight = time[rows], self.covariates[rows], self.weight[rows]
            if self.is_additive:
                slopes = np.hstack([time, x * time.sum(axis=1, keepdims=True)])
                hazard = slopes @ values
            else:
                time = time * np.exp(x @ values[bands:])[:, None]
                hazard = time @ values[:bands]
                slopes = np.hstack([time, x * hazard[:, None]])
            if rows is is_ill:
                odds = 1 / np.expm1(hazard)
                height, gain = height + weight @ np.log(-np.expm1(-hazard)), weight * odds
                information += (slopes.T * gain * (1 + odds)) @ slopes
            else:
                height, gain = height - weight @ hazard, -weight
            score += gain @ slopes
            if not self.is_additive:
                bend = (slopes.T * gain) @ x
                information[:, bands:] -= bend
                information[bands:, :bands] -= bend[:bands].T
        return height, score, information

    def fit(self, names: list[str]) -> tuple[np.ndarray, float, np.ndarray]:
        """The parameters, the log-likelihood and the covariance."""
        floors = self.floors()
        if not self.is_additive and self._is_separated():
            raise EstimationError(
                "A rate ratio has no finite estimate: a group has no events, or only events."
            )
        values = np.append(np.ones(self.well.shape[1]), np.zeros(self.covariates.shape[1]))

        def kept_inside(barrier: float, values: np.ndarray) -> Point:
            height, score, information = self.likelihood(values)
            rates, push = floors @ values, barrier / len(floors)
            slopes = floors / rates[:, None]
            return (
                height + push * np.log(rates).sum(),
                score + push * slopes.sum(axis=0),
                information + push * slopes.T @ slopes,
            )

        for barrier in _BARRIERS:
            values, _, information = maximise(partial(kept_inside, barrier), values)
        height, _, own_information = self.likelihood(values)
        if (floors @ values >= _ZERO_RATE).all():
            information = own_information
        return values, float(height), finite_covariance(information, names)

    def _is_separated(self) -> bool:
        was_well, fell_ill = self.well.sum(axis=1) > 0, self.falling.sum(axis=1) > 0
        design = np.column_stack([np.ones(len(was_well)), self.covariates])
        used = was_well | fell_ill
        return bool(separated_rows(design[used], (1.0 * fell_ill - was_well)[used]).any())

    def bootstrap(self, names: list[str], count: int, rng: np.random.Generator) -> list[np.ndarray]:
        """The parameters of each resample of the persons that has a finite estimate."""
        fitted, size = [], len(self.well)
        for _ in range(count):
            rows, weight = np.unique(rng.integers(size, size=size), return_counts=True)
            own = (self.well[rows], self.falling[rows], self.covariates[rows])
            with suppress(EstimationError):
                fitted.append(_Model(*own, self.is_additive, weight.astype(float)).fit(names)[0])
        return fitted

    def in_users_units(
        self, values: np.ndarray, crude: float, centre: np.ndarray, spread: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of the covariates as given, and their derivatives by `values`."""
        bands = self.well.shape[1]
        effects = values[bands:] / spread
        slopes = np.diag(np.append(np.ones(bands), 1 / spread))
        if self.is_additive:
            slopes[:bands, bands:] = -centre / spread
            rates = slopes[:bands] @ values
            return crude * np.append(rates * (abs(rates) >= _ZERO_RATE), effects), crude * slopes
        factor = crude * np.exp(-effects @ centre)
        slopes[:bands, bands:] = -np.outer(values[:bands], centre / spread)
        slopes[:bands] *= factor
        return np.append(values[:bands] * (values[:bands] >= _ZERO_RATE) * factor, effects), slopes
