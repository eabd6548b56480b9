"""The mortality that the simulator plants, and the effect of one of two drugs."""

import math

import numpy as np

#: Mortality while covered by metformin, at one DDD a day plus the grace, over mortality when not.
METFORMIN_RATE_RATIO = 0.7
METFORMIN_GRACE_DAYS = 30
MALE_RATE_RATIO = 1.3

#: Kidney injuries while covered by sglt2, over those when not. dpp4 has no effect.
SGLT2_RATE_RATIO = 0.6
SGLT2_GRACE_DAYS = 30
SGLT2_CODE, DPP4_CODE, HEART_FAILURE_CODE, KIDNEY_INJURY_CODE = "A10BK01", "A10BH01", "I50", "N17"
TWO_DRUGS = {
    "kidney_injury_rate_ratio_on_sglt2": SGLT2_RATE_RATIO,
    "kidney_injury_rate_ratio_on_dpp4": 1,
    "coverage": {"per_day": 1, "grace": f"{SGLT2_GRACE_DAYS} days"},
    "confounders": ["age", "sex", "heart_failure"],
    "codes": {
        "sglt2": SGLT2_CODE,
        "dpp4": DPP4_CODE,
        "heart_failure": HEART_FAILURE_CODE,
        "kidney_injury": KIDNEY_INJURY_CODE,
    },
}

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


def log_odds_of_sglt2(age: np.ndarray, is_male: np.ndarray, is_failing: np.ndarray) -> np.ndarray:
    """That a new user gets sglt2 and not dpp4, by whether they have heart failure."""
    return -1.3 + 0.03 * (age - 65) + 0.4 * is_male + 1.2 * is_failing


def kidney_injury_rate(age: np.ndarray, is_male: np.ndarray, is_failing: np.ndarray) -> np.ndarray:
    """Per person-year, without sglt2. It never falls in a person's life."""
    return 0.015 * np.exp(0.03 * (age - 65)) * 1.3**is_male * 3.0**is_failing
