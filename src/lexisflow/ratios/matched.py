"""Ratios of risks from matched pairs."""

import math
from typing import TypedDict, Unpack, cast

import numpy as np

from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.frames import Column, Table, as_frame, evaluate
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
    """Count the pairs in a frame with a row per subject, by which of the two are cases.

    The result is [[both, exposed only], [reference only, neither]].
    """
    frame = as_frame(data)
    if evaluate(frame, pair, "pair").has_nulls():
        raise LexisflowError("Some subjects belong to no pair. Remove them.")
    (y1, n1, y2, n2), _ = read_counts(frame, "total", exposure, compare, (cases, 1), [pair])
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
    """The ratio of risks in matched pairs, and the prevented fraction.

    `data` counts the pairs by who is a case, [[both, exposed only], [reference only, neither]],
    or is a frame with a row per subject, together with the `columns` that `pair_table` takes.

    "matched_score" is the score interval of Tang, Tang and Chan. "matched_wald" uses t on `df`
    degrees of freedom (pairs - 2 by default, and infinity for normal limits); it shrinks
    to a point if a group has no case or no pair is discordant.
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
