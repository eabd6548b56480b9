"""Ratios of risks, crude or stratified."""

import math

import numpy as np

from lexisflow.core.errors import require_known
from lexisflow.core.frames import Column, Columns, listed_variables
from lexisflow.ratios.binomial import RiskTables
from lexisflow.ratios.counts import Compare, CountData, Counts, read_counts
from lexisflow.ratios.estimate import (
    Interval,
    RatioEstimate,
    log_interval,
    pooled_interval,
    quotient,
)
from lexisflow.ratios.exact import exact_interval
from lexisflow.ratios.solving import level_and_z

_CRUDE = (
    *("score", "miettinen_nurminen", "skew_corrected", "log", "log_adjusted", "support"),
    *("exact_tosst", "exact_otsst"),
)
_STRATIFIED = ("mantel_haenszel", "gart_nam", "gart_nam_skew_corrected", "gart_start")


def risk_ratio(
    data: CountData,
    *,
    method: str | None = None,
    level: float | None = None,
    exposure: Column | None = None,
    compare: Compare = None,
    cases: Column = "cases",
    total: Column = "total",
    strata: Columns = (),
    likelihood_ratio: float | None = None,
    gamma: float = 1e-6,
    nuisance_points: int | None = None,
) -> RatioEstimate:
    """Estimate the risk ratio and the prevented fraction, crude or over strata.

    Parameters
    ----------
    data
        The counts, in one of four forms. (1) Four numbers: the cases and the total of the exposed,
        and then of the reference group. (2) A row of those four for each stratum. (3) A 2×2 table
        with the exposed in the first row, and columns of cases and non-cases. (4) A data frame,
        together with `exposure`; its rows are summed by group and stratum.
    method
        For one table: "score" (the default), "miettinen_nurminen", "skew_corrected", "log",
        "log_adjusted", "support", "exact_tosst" or "exact_otsst". For strata: "mantel_haenszel"
        (the default), "gart_nam", "gart_nam_skew_corrected" or "gart_start". docs/ratios.md says
        when to use which.
    level
        The confidence level. It is 0.95 by default, except that "support" then goes by
        `likelihood_ratio`.
    exposure
        The variable of a data frame that holds each row's group: a column's name or an expression.
        A missing value is an error.
    compare
        The values of `exposure` to compare, as (exposed, reference). Other groups are left out. It
        need not be given if the values are true and false, or 1 and 0.
    cases, total
        The variables of a data frame that hold the number of cases, and of all subjects with the
        cases included. With a row per subject, give `total=1`.
    strata
        One or more variables of a data frame to stratify by. Rows that lack a value are left out,
        with a warning. Strata that lack a case or a group are left out and counted.
    likelihood_ratio
        For "support", in place of `level`: the interval holds the ratios whose likelihood is at
        least the largest divided by this. The default, 8, answers to a level of 0.959.
    gamma
        The exact methods search among the risks that lie within their 1 − `gamma` confidence
        limits.
    nuisance_points
        The exact methods try only so many evenly spaced risks; 120 gives PF's grid. By default they
        search the whole range.

    Returns
    -------
    RatioEstimate
        The ratio and the prevented fraction with their limits and, for strata, a test of
        homogeneity.

    See also
    --------
    `RRsc`, `RRlsi`, `RRtosst`, `RRotsst`, `RRmh` and `RRstr` in R's PF.

    Examples
    --------
    4 of 24 vaccinated subjects and 12 of 28 controls fell ill:

    >>> from lexisflow import ratios
    >>> found = ratios.risk_ratio((4, 24, 12, 28))
    >>> print(f"{found.ratio:.2f} ({found.lower:.2f} to {found.upper:.2f}), PF {found.pf:.0%}")
    0.39 (0.14 to 0.97), PF 61%
    """
    counts, _ = read_counts(data, "total", exposure, compare, (cases, total), strata)
    method = method or (
        "mantel_haenszel" if listed_variables(strata) or len(counts) > 1 else "score"
    )
    require_known(method, (*_CRUDE, *_STRATIFIED), "method for a risk ratio named")
    level, z = level_and_z(method, level, likelihood_ratio)
    informative = counts.informative()
    tables = RiskTables(informative)
    if method in _STRATIFIED:
        counts.require_both_groups()
        if method == "mantel_haenszel":
            interval = _mantel_haenszel(informative, z)
        elif method == "gart_start":
            interval = _gart_start(informative, z)
        else:
            interval = tables.score_interval(z, skew_corrected=method != "gart_nam")
        left_out = len(counts) - len(informative)
        return RatioEstimate(method, *interval, level, tables.homogeneity(), left_out)
    y1, n1, y2, n2 = counts.single(f"The method '{method}'")
    if method == "log":
        interval = katz_interval(y1, n1, y2, n2, z)
    elif method == "log_adjusted":
        _, lower, upper = katz_interval(y1 + 0.5, n1 + 0.5, y2 + 0.5, n2 + 0.5, z)
        interval = tables.estimate(), lower, upper
    elif method == "support":
        interval = tables.support_interval(z)
    elif method.startswith("exact"):
        table = int(y1), int(n1), int(y2), int(n2)
        interval = exact_interval(table, method == "exact_otsst", level, gamma, nuisance_points)
    else:
        z *= math.sqrt((n1 + n2) / (n1 + n2 - 1)) if method == "miettinen_nurminen" else 1
        interval = tables.score_interval(z, skew_corrected=method == "skew_corrected")
    return RatioEstimate(method, *interval, level)


def katz_interval(y1: float, n1: float, y2: float, n2: float, z: float) -> Interval:
    """Wald limits on the logarithm of a ratio of risks."""
    variance = quotient(n1 - y1, y1 * n1) + quotient(n2 - y2, y2 * n2)
    return log_interval(quotient(y1 * n2, y2 * n1), variance, z)


def _mantel_haenszel(counts: Counts, z: float) -> Interval:
    """With Greenland and Robins' variance, written as a sum of terms that cannot be negative."""
    y1, n1, y2, n2 = counts
    total = n1 + n2
    spread = (y1 * n1 * (n2 - y2) + y2 * n2 * (n1 - y1)) / total**2
    return pooled_interval((y1 * n2 / total).sum(), (y2 * n1 / total).sum(), spread.sum(), z)


def _gart_start(counts: Counts, z: float) -> Interval:
    """Tarone's ratio with test-based limits, from which Gart's iteration starts."""
    y1, n1, y2, n2 = counts
    well = np.maximum(n1 + n2 - y1 - y2, 1)
    ratio = quotient((n2 * y1 / well).sum(), (n1 * y2 / well).sum())
    with np.errstate(divide="ignore"):
        information = (1 / ((1 / y1 - 1 / n1) + (1 / y2 - 1 / n2))).sum()
    if not (0 < ratio < math.inf and information):
        return ratio, math.nan, math.nan
    return log_interval(ratio, math.log(ratio) ** 2 / information, z)
