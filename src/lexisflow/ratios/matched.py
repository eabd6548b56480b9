"""Ratios of risks from matched pairs."""

import math
from typing import TypedDict, Unpack, cast

import numpy as np

from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.frames import Column, Table
from lexisflow.core.results import critical_value, normal_quantile
from lexisflow.ratios.counts import Compare, CountData, check_counts, read_counts
from lexisflow.ratios.estimate import (
    NO_INFORMATION,
    Interval,
    RatioEstimate,
    log_interval,
    quotient,
    t_df,
)
from lexisflow.ratios.solving import invert


class _PairColumns(TypedDict, total=False):
    pair: Column
    exposure: Column
    compare: Compare
    cases: Column


def pair_table(
    data: Table, *, pair: Column, exposure: Column, compare: Compare = None, cases: Column = "cases"
) -> np.ndarray:
    """Count matched pairs by which of their two subjects are cases.

    Parameters
    ----------
    data
        A table with a row per subject.
    pair
        The variable that names each subject's pair. Rows that lack it are left out, with a
        warning. It is an error to have a pair
        without exactly one subject of each group.
    exposure, compare
        As for `risk_ratio`.
    cases
        The variable that is true, or 1, for a case.

    Returns
    -------
    numpy.ndarray
        The numbers of pairs, as [[both, exposed only], [reference only, neither]].

    See also
    --------
    `multvec` in the result of `RRmpWald` in R's PF.
    """
    (y1, n1, y2, n2), _ = read_counts(data, "total", exposure, compare, (cases, 1), [pair])
    if broken := int(((n1 != 1) | (n2 != 1)).sum()):
        raise LexisflowError(
            f"{broken:,} pairs do not have exactly one subject of each group. Remove them, or "
            "treat the matched sets as strata, with the method 'mantel_haenszel'."
        )
    return np.bincount((3 - 2 * y1 - y2).astype(int), minlength=4).reshape(2, 2)


def matched_risk_ratio(
    data: CountData,
    *,
    method: str = "matched_score",
    level: float = 0.95,
    df: float | None = None,
    **columns: Unpack[_PairColumns],
) -> RatioEstimate:
    """Estimate the risk ratio and the prevented fraction from matched pairs.

    Parameters
    ----------
    data
        The numbers of pairs by who is a case, as [[both, exposed only], [reference only, neither]].
        Or a table with a row per subject, together with `pair` and `exposure`.
    method
        "matched_score" is the score interval of Tang, Tang and Chan. "matched_wald" has t limits on
        the log ratio, which shrink to a point if a group has no case or no pair is discordant.
    level
        The confidence level of the limits, between 0 and 1.
    df
        The degrees of freedom for "matched_wald": by default the number of pairs minus 2.
        `math.inf` gives normal limits.
    **columns
        For a table of subjects: `pair`, `exposure`, `compare` and `cases`, as for `pair_table`.

    Returns
    -------
    RatioEstimate
        The ratio and the prevented fraction, with their limits.

    See also
    --------
    `RRmpWald` in R's PF, which is the method "matched_wald".

    Examples
    --------
    >>> from lexisflow import ratios
    >>> found = ratios.matched_risk_ratio([[7, 2], [13, 4]])
    >>> print(f"{found.ratio:.2f} ({found.lower:.2f} to {found.upper:.2f})")
    0.45 (0.24 to 0.77)
    """
    require_known(method, ("matched_score", "matched_wald"), "method for matched pairs named")
    if method == "matched_score" and df is not None:
        raise LexisflowError("df belongs to the method 'matched_wald'. Choose it, or remove df.")
    table = pair_table(cast(Table, data), **columns) if columns else _checked(data)
    both, exposed_only, reference_only, _ = map(float, table.ravel())
    if not table.sum():
        raise EstimationError("There are no pairs, so there is nothing to compare.")
    z = normal_quantile(level)
    if method == "matched_score":
        return RatioEstimate(method, *_score(both, exposed_only, reference_only, z), level)
    y1, y2 = both + exposed_only, both + reference_only
    ratio = quotient(y1, y2)
    if df is None and (df := float(table.sum() - 2)) < 1:
        return RatioEstimate(method, ratio, math.nan, math.nan, level)
    variance = quotient(y1 + y2 - 2 * both, y1 * y2)
    interval = log_interval(ratio, variance, critical_value(level, df=df))
    limits = interval if y1 * y2 else (ratio, ratio, ratio)
    return RatioEstimate(method, *limits, level, df=t_df(df))


def _checked(pairs: CountData) -> np.ndarray:
    try:
        table = np.array(pairs, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.shape != (2, 2):
        raise LexisflowError(
            "Give the pairs as [[both, exposed only], [reference only, neither]], or a data "
            "frame together with `pair` and `exposure`."
        )
    check_counts(table, table, "total")
    return table


def _score(both: float, exposed_only: float, reference_only: float, z: float) -> Interval:
    affected = both + exposed_only + reference_only
    if not affected:
        return NO_INFORMATION

    def statistic(log_ratio: np.ndarray) -> np.ndarray:
        # Below a ratio of 1 the groups change places, so that the variance does not cancel.
        is_below, ratio = log_ratio < 0, np.exp(np.abs(log_ratio))
        first = np.where(is_below, reference_only, exposed_only)
        second = exposed_only + reference_only - first
        linear = (both + second) * ratio**2 - (affected + second)
        constant = second * (ratio - 1) * affected
        root = np.sqrt(linear**2 + 4 * (1 + ratio) * constant)
        with np.errstate(divide="ignore", invalid="ignore"):
            stable = 2 * constant / (root + linear)
            fitted = np.where(linear > 0, stable, (root - linear) / (2 * (1 + ratio)))
            variance = (1 + ratio) * fitted + affected * (ratio - 1)
            value = np.nan_to_num((both + first - ratio * (both + second)) / np.sqrt(variance))
        return np.where(is_below, -value, value)

    return invert(statistic, z, quotient(both + exposed_only, both + reference_only))
