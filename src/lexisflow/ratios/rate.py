"""Ratios of rates. Group 1 is exposed; `y` are cases and `t` person-time, by stratum."""

import math

import numpy as np

from lexisflow.core.results import normal_quantile
from lexisflow.ratios.estimate import RatioEstimate, quotient


def rate_score(y1: float, t1: float, y2: float, t2: float, level: float = 0.95) -> RatioEstimate:
    """The crude ratio, with limits at which the score statistic is ±z."""
    half = normal_quantile(level) ** 2 * (y1 + y2) / 2
    root = y1 * y2 + half + math.sqrt(half * (half + 2 * y1 * y2))
    lower = y1**2 / root if y1 else 0.0
    upper = root / y2**2 if y2 else math.inf
    return RatioEstimate("score", quotient(y1 * t2, y2 * t1), lower * t2 / t1, upper * t2 / t1)


def rate_mantel_haenszel(
    y1: np.ndarray, t1: np.ndarray, y2: np.ndarray, t2: np.ndarray, level: float = 0.95
) -> RatioEstimate:
    """The Mantel-Haenszel ratio, with Greenland and Robins' variance."""
    total = np.where(t1 + t2 > 0, t1 + t2, 1)
    sums = (y1 * t2 / total).sum(), (y2 * t1 / total).sum(), ((y1 + y2) * t1 * t2 / total**2).sum()
    return RatioEstimate.of_sums("mantel_haenszel", *sums, normal_quantile(level))
