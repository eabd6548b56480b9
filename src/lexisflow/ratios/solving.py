"""Confidence limits as the roots of a test statistic, bracketed on the log of the ratio."""

import math
from collections.abc import Callable

import numpy as np

from lexisflow.core.errors import LexisflowError
from lexisflow.core.results import normal_quantile
from lexisflow.ratios.estimate import Interval

#: A statistic at each of several log ratios. It is large where the ratio is too small.
Statistic = Callable[[np.ndarray], np.ndarray]

_FARTHEST = 70.0
# Steps grow by a tenth, so that the grid resolves tables of 1 subject and of 10 million alike.
_STEPS = np.geomspace(1e-10, _FARTHEST, 290)
_OFFSETS = np.concatenate([-_STEPS[::-1], _STEPS])
_USUAL_LIKELIHOOD_RATIO = 8.0


def root(statistic: Statistic, value: float, low: float, high: float) -> float:
    """The ratio between exp(low) and exp(high) at which `statistic` passes `value`."""
    from scipy.optimize import brentq

    def excess(log_ratio: float) -> float:
        return float(statistic(np.array([log_ratio]))[0]) - value

    at_low, at_high = excess(low), excess(high)
    if at_low * at_high > 0:
        # Rounding differs between a grid and a single point, so an end can be the root.
        return math.exp(low if abs(at_low) < abs(at_high) else high)
    return math.exp(brentq(excess, low, high, xtol=1e-14, maxiter=500))


def zero_of(score: Statistic, near: float) -> float:
    """The ratio at which a falling `score` is 0, given a ratio that is roughly right."""
    return root(score, 0, math.log(near) - _FARTHEST, math.log(near) + _FARTHEST)


def invert(statistic: Statistic, z: float, ratio: float, scale: float = 1.0) -> Interval:
    """`ratio`, and the smallest and largest ratios at which `statistic` lies within ±z.

    Corrected statistics are not monotone, so a grid brackets the outermost roots. It is dense at
    the estimate and at `scale`: a ratio of risks has kinks near 1, where a risk reaches 1.
    """
    centres = {math.log(scale), math.log(ratio if 0 < ratio < math.inf else scale)}
    grid = np.unique([centre + _OFFSETS for centre in centres])
    values = statistic(grid)
    lower, upper = 0.0, math.inf
    if ratio > 0 and values[0] > z:
        first = int(np.argmax(values <= z))
        lower = root(statistic, z, grid[first - 1], grid[first]) if first else ratio
    if ratio < math.inf and values[-1] < -z:
        last = len(grid) - int(np.argmax(values[::-1] >= -z))
        upper = root(statistic, -z, grid[last - 1], grid[last]) if last < len(grid) else ratio
    # At low levels, a correction for skewness can move a limit past the estimate.
    return ratio, min(lower, ratio), max(upper, ratio)


def signed_root(deviance: np.ndarray, log_ratio: np.ndarray, estimate: float) -> np.ndarray:
    """A likelihood-ratio test as a `Statistic`."""
    return np.sqrt(deviance.clip(0)) * np.where(np.exp(log_ratio) < estimate, 1, -1)


def level_and_z(
    method: str, level: float | None, likelihood_ratio: float | None
) -> tuple[float, float]:
    """A method's confidence level and its z. A support interval is the 1/8 one by default."""
    if likelihood_ratio is not None and (method != "support" or level is not None):
        raise LexisflowError("likelihood_ratio belongs to the method 'support', in place of level.")
    if method != "support" or level is not None:
        level = 0.95 if level is None else level
        return level, normal_quantile(level)
    k = _USUAL_LIKELIHOOD_RATIO if likelihood_ratio is None else likelihood_ratio
    if not 1 < k < math.inf:
        raise LexisflowError(f"likelihood_ratio must be above 1, such as 8 or 32, not {k}.")
    return math.erf(math.sqrt(math.log(k))), math.sqrt(2 * math.log(k))


def in_blocks(statistic: Statistic, strata: int) -> Statistic:
    """`statistic`, taking so few ratios at a time that its arrays of strata stay in the cache."""

    def blocked(log_ratio: np.ndarray) -> np.ndarray:
        blocks = min(len(log_ratio), 1 + len(log_ratio) * strata // 50_000)
        return np.concatenate([statistic(block) for block in np.array_split(log_ratio, blocks)])

    return blocked
