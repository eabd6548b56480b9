"""Ratios of risks. Group 1 is exposed; `y` are cases and `n` subjects, by stratum."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from lexisflow.core.results import normal_quantile
from lexisflow.ratios.estimate import RatioEstimate, quotient

_LOG_RATIOS = np.linspace(-30, 30, 6001) + 1e-4


def risk_mantel_haenszel(
    y1: np.ndarray, n1: np.ndarray, y2: np.ndarray, n2: np.ndarray, level: float = 0.95
) -> RatioEstimate:
    """The Mantel-Haenszel ratio, with Greenland and Robins' variance."""
    total = np.where(n1 + n2 > 0, n1 + n2, 1)
    spread = ((n1 * n2 * (y1 + y2) - y1 * y2 * total) / total**2).sum()
    sums = (y1 * n2 / total).sum(), (y2 * n1 / total).sum(), spread
    return RatioEstimate.of_sums("mantel_haenszel", *sums, normal_quantile(level))


def risk_score(
    y1: np.ndarray, n1: np.ndarray, y2: np.ndarray, n2: np.ndarray, method: str, level: float = 0.95
) -> RatioEstimate:
    """The maximum-likelihood ratio with score limits, corrected as the name of `method` says."""
    informative = (y1 + y2 > 0) & (n1 > 0) & (n2 > 0)
    y1, n1, y2, n2 = (counts[informative][:, None] for counts in (y1, n1, y2, n2))
    z, total = normal_quantile(level), (n1 + n2).sum()

    def statistic(log_ratio: np.ndarray, correction: str) -> np.ndarray:
        ratio = np.exp(log_ratio)
        b = ratio * (n1 + y2) + y1 + n2
        p2 = 2 * (y1 + y2) / (b + np.sqrt((b**2 - 4 * (n1 + n2) * ratio * (y1 + y2)).clip(0)))
        p1 = ratio * p2
        u = ((1 - p1) / (n1 * p1) + (1 - p2) / (n2 * p2)).clip(1e-100)
        information = (1 / u).sum(0)
        score = ((y1 / n1 - ratio * y2 / n2) / (p1 * u)).sum(0) / np.sqrt(information)
        if correction.endswith("skew_corrected"):
            g = (1 - p1) * (1 - 2 * p1) / (n1 * p1) ** 2 - (1 - p2) * (1 - 2 * p2) / (n2 * p2) ** 2
            return score - (g / u**3).sum(0) * information**-1.5 * (z**2 - 1) / 6
        return score * math.sqrt(1 - 1 / total) if correction == "miettinen_nurminen" else score

    lower, upper, ratio = 0.0, math.inf, quotient(y1.sum(), y2.sum())
    if y1.sum():
        lower = _outermost_root(lambda x: statistic(x, method) - z, 0)
    if y2.sum():
        upper = _outermost_root(lambda x: statistic(x, method) + z, -1)
    if y1.sum() and y2.sum():
        ratio = _outermost_root(lambda x: statistic(x, ""), 0)
    return RatioEstimate(method, ratio, lower, upper)


def _outermost_root(function: Callable[[np.ndarray], np.ndarray], end: int) -> float:
    """The first (0) or last (-1) ratio at which a function of its logarithm falls through 0."""
    values = function(_LOG_RATIOS)
    falls = np.flatnonzero((values[:-1] > 0) & (values[1:] <= 0))
    if not len(falls):
        return math.inf if end else 0.0
    bracket = _LOG_RATIOS[falls[end] : falls[end] + 2]
    return math.exp(brentq(lambda x: function(np.array([x]))[0], *bracket))
