"""Rates that are constant in bands of time, with covariates, as a model for contrasts."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Column, Table, numbers
from lexisflow.core.labels import interval_labels
from lexisflow.rates.fitting.estimability import Coefficients
from lexisflow.rates.formula.design import Design, Predictors, TermInfo, as_rows
from lexisflow.rates.model import Model


@dataclass(frozen=True, eq=False)
class BandedPredictors(Predictors):
    """A column for each band of time, and then those of the covariates."""

    breaks: tuple[float, ...]
    covariates: Design

    @property
    def time(self) -> str:
        """The name of the column of times, which no covariate has."""
        name = "time"
        while name in self.covariates.formula.variables:
            name += "_"
        return name

    @cached_property
    def terms(self) -> dict[str, TermInfo]:
        count, labels = len(self.breaks) - 1, tuple(interval_labels(np.array(self.breaks)))
        others = {
            x: replace(y, columns=y.columns + count) for x, y in self.covariates.terms.items()
        }
        return {
            self.time: TermInfo(np.arange(count), (self.time,), labels, np.eye(count)),
            **others,
        }

    @property
    def observed(self) -> pl.DataFrame:
        return self.covariates.observed.with_columns(pl.lit(self.breaks[0]).alias(self.time))

    @property
    def means(self) -> np.ndarray:
        return np.append(np.zeros(len(self.breaks) - 1), self.covariates.means)

    @property
    def has_level(self) -> bool:
        return False

    def matrix(self, data: Table) -> np.ndarray:
        return self.at(as_rows(data), self.time)

    def extrapolated(self, data: Table) -> list[str]:
        return self.covariates.extrapolated(data)

    def at(self, frame: pl.DataFrame, time: Column) -> np.ndarray:
        """The model matrix of `frame` at these times."""
        times, first, last = numbers(frame, time, "the time"), self.breaks[0], self.breaks[-1]
        if ((times < first) | (times >= last)).any():
            raise LexisflowError(f"The model has rates from time {first:g} to below {last:g} only.")
        band = np.searchsorted(self.breaks, times, side="right") - 1
        bands = np.where(np.isnan(times), np.nan, band == np.arange(len(self.breaks) - 1)[:, None])
        return np.hstack([bands.T, self.covariates.matrix(frame)])


def banded_model(
    predictors: BandedPredictors,
    names: tuple[str, ...],
    values: np.ndarray,
    covariance: np.ndarray,
    *,
    is_additive: bool,
    per: float,
    level: float,
) -> Model:
    """The model of rates `values`, followed by excess rates or by log rate ratios."""
    is_rate = np.arange(len(values)) < len(predictors.breaks) - 1
    is_zero = (is_rate & (values == 0)) | np.isnan(covariance.diagonal())
    if is_additive:
        values, slopes = values * per, np.full(len(values), per)
    else:
        rates = np.where(is_rate & ~is_zero, values, 1)
        values, slopes = np.where(is_rate, np.log(rates * per), values), 1 / rates
    covariance = np.nan_to_num(covariance) * np.outer(slopes, slopes)
    coefficients = Coefficients.complete(values * ~is_zero, covariance)
    return Model(
        names=names,
        coefficients=replace(coefficients, infinite_directions=np.eye(len(values))[:, is_zero]),
        predictors=predictors,
        link="identity" if is_additive else "log",
        per=per,
        level=level,
    )
