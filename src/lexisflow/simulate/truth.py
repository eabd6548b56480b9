"""The mortality that the simulator plants."""

import math

import numpy as np

#: Mortality while covered by metformin, at one DDD a day plus the grace, over mortality when not.
METFORMIN_RATE_RATIO = 0.7
METFORMIN_GRACE_DAYS = 30
MALE_RATE_RATIO = 1.3

_AGE_SLOPE, _PERIOD_SLOPE = 0.085, -0.02
_AGE_BUMP, _PERIOD_WAVE, _COHORT_BUMP = 0.4, 0.15, 0.3
#: How fast the log of the ceiling rises in a year of a person's life.
CEILING_SLOPE = _AGE_SLOPE + _PERIOD_SLOPE


def _trend(age: np.ndarray, period: np.ndarray) -> np.ndarray:
    return math.log(0.015) + _AGE_SLOPE * (age - 65) + _PERIOD_SLOPE * (period - 2010)


def log_death_rate(age: np.ndarray, period: np.ndarray) -> np.ndarray:
    """The log of deaths per person-year among women who are not on metformin."""
    return (
        _trend(age, period)
        + _AGE_BUMP * np.exp(-(((age - 50) / 15) ** 2))
        + _PERIOD_WAVE * np.sin(2 * np.pi * (period - 2000) / 20)
        + _COHORT_BUMP * np.exp(-(((period - age - 1935) / 12) ** 2))
    )


def log_death_rate_ceiling(age: np.ndarray, period: np.ndarray) -> np.ndarray:
    """A straight line above everyone's log rate."""
    return _trend(age, period) + _AGE_BUMP + _PERIOD_WAVE + _COHORT_BUMP + math.log(MALE_RATE_RATIO)
