"""Exact unconditional intervals for a ratio of risks."""

import math

from scipy.special import betainccinv, betaincinv

from lexisflow.core.errors import LexisflowError
from lexisflow.core.options import whole_number
from lexisflow.ratios.estimate import Interval, quotient

#: The most subjects in a group. Past it the search is slow, and the score interval as good.
LARGEST_EXACT_GROUP = 50_000


def clopper_pearson(cases: float, total: float, alpha: float) -> tuple[float, float]:
    """The exact limits of a proportion, with alpha / 2 in each tail."""
    lower = betaincinv(cases, total - cases + 1, alpha / 2) if cases else 0
    upper = betainccinv(cases + 1, total - cases, alpha / 2) if cases < total else 1
    return float(lower), float(upper)


def exact_interval(
    table: tuple[int, int, int, int],
    two_sided: bool,
    level: float,
    gamma: float,
    nuisance_points: int | None,
) -> Interval:
    """The range of the ratios that one two-sided score test, or two one-sided ones, accept."""
    y1, n1, y2, n2 = table
    if max(n1, n2) > LARGEST_EXACT_GROUP:
        raise LexisflowError(
            f"The exact intervals take up to {LARGEST_EXACT_GROUP:,} subjects a group. Use the "
            "score interval ('score', or 'skew_corrected' if there are few cases)."
        )
    if not 0 <= gamma < 1 - level:
        raise LexisflowError(f"gamma must be at least 0 and below 1 - level, not {gamma}.")
    points = 0 if nuisance_points is None else whole_number(nuisance_points, "nuisance_points", 2)
    from lexisflow.kernels.exact_ratio import largest_accepted

    threshold = (1 - level) / (1 if two_sided else 2) - gamma / 2

    def upper(y1: int, n1: int, y2: int, n2: int) -> float:
        if not y2:
            return math.inf
        bounds = (*clopper_pearson(y1, n1, gamma), *clopper_pearson(y2, n2, gamma))

        return float(largest_accepted((y1, n1, y2, n2), bounds, two_sided, threshold, points))

    return quotient(y1 * n2, y2 * n1), 1 / upper(y2, n2, y1, n1), upper(y1, n1, y2, n2)
