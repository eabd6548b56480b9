"""The power-5 age-period-cohort model of one group's rates, and its forecast, on arrays.

Cases and person-years have a row for each age and a column for each period.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lexisflow.core.errors import EstimationError
from lexisflow.core.results import chi_squared_p
from lexisflow.rates.fitting.glm import fit_glm
from lexisflow.rates.fitting.likelihood import divergence
from lexisflow.rates.fitting.newton import Point, maximise, weighted_gram

POWER = 5


@dataclass(frozen=True, eq=False)
class PowerModel:
    """rate ** (1/5) = age + drift × p + period + cohort, with p = 0 in the last period."""

    age: np.ndarray
    drift: float
    #: 0 in the first and the last period.
    period: np.ndarray
    #: From the oldest cohort to the youngest, and 0 in both.
    cohort: np.ndarray
    deviance: float
    df: int

    @property
    def p_fit(self) -> float:
        """The chance of so large a deviance if the model is true."""
        return float(chi_squared_p(self.deviance, self.df))

    def forecast(self, first_age: int, slope: float, damping: Sequence[float]) -> np.ndarray:
        """The rates from `first_age`, in one further period for each of `damping`."""
        ages, ahead = np.arange(first_age, len(self.age))[:, None], np.arange(1, len(damping) + 1)
        # The effects of younger cohorts rest on few cases, or on none yet.
        cohort = self.cohort[len(self.cohort) - 1 - np.maximum(ages - ahead, first_age)]
        roots = self.age[ages] + slope * np.cumsum(1 - np.array(damping)) + cohort
        return roots.clip(0) ** POWER


def cohort_numbers(shape: tuple[int, ...]) -> np.ndarray:
    """Each cell's cohort, from 0 for the oldest."""
    age, period = np.indices(shape)
    return period - age + shape[0] - 1


def _indicators(years: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For the cells with person-time: the indicators of age, period and cohort, and p."""
    used, (ages, periods) = years > 0, years.shape
    age, period = np.nonzero(used)
    cohort = np.eye(ages + periods - 1)[cohort_numbers(years.shape)[used]]
    return np.eye(ages)[age], np.eye(periods)[period], cohort, period - (periods - 1.0)


def fit_power_model(cases: np.ndarray, years: np.ndarray) -> PowerModel:
    """Maximise the Poisson likelihood.

    statsmodels' power link fails if a cell without cases is fitted best by a rate of 0. Here a root
    below 0 is a rate of 0, as in the forecast, which keeps the likelihood concave.
    """
    age, period, cohort, p = _indicators(years)
    design = np.column_stack([age, p, period[:, 1:-1], cohort[:, 1:-1]])
    events, time = cases[years > 0], years[years > 0]
    if np.linalg.matrix_rank(design) < design.shape[1] or design.shape[0] == design.shape[1]:
        raise EstimationError(
            "Too many cells have no person-time for the effects to be told apart. Leave out the "
            "ages or the periods that are not followed throughout."
        )

    def likelihood(values: np.ndarray) -> Point:
        root = (design @ values).clip(0)
        divisor = np.where(events > 0, root, 1)
        score = POWER * (events / divisor - time * root ** (POWER - 1))
        curvature = POWER * (events / divisor**2 + (POWER - 1) * time * root ** (POWER - 2))
        value = -divergence(events, time * root**POWER)
        return value, score @ design, weighted_gram(design, curvature)

    start = np.zeros(design.shape[1])
    start[: len(cases)] = (cases.sum(axis=1) / years.sum(axis=1)) ** (1 / POWER)
    values, highest, _ = maximise(likelihood, start)
    ages, drift, periods, cohorts = np.split(
        values, len(cases) + np.array([0, 1, len(cases.T) - 1])
    )
    deviance, df = max(-2 * highest, 0), design.shape[0] - design.shape[1]
    return PowerModel(ages, float(drift[0]), np.pad(periods, 1), np.pad(cohorts, 1), deviance, df)


def curvature_p(cases: np.ndarray, years: np.ndarray) -> float:
    """The likelihood-ratio test of adding the period's square to a log-linear age-cohort model."""
    age, _, cohort, p = _indicators(years)
    straight, curved = (
        fit_glm(np.column_stack([age, cohort[:, 1:], *more]), cases[years > 0], years[years > 0])
        for more in ([], [p**2])
    )
    return float(chi_squared_p(max(straight.deviance - curved.deviance, 0), 1))
