"""A ratio with its limits, and what comes with it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from scipy.special import expit

from lexisflow.core.results import (
    ChiSquaredTest,
    Result,
    critical_value,
    limits_title,
)

#: An estimate, its lower limit and its upper limit.
Interval = tuple[float, float, float]
#: What data without a case say about a ratio.
NO_INFORMATION: Interval = (math.nan, 0.0, math.inf)


@dataclass(frozen=True, repr=False)
class RatioEstimate(Result):
    """The risk or rate of the exposed over that of the reference group, with its limits.

    A value that the data do not define is NaN.

    Attributes
    ----------
    method
        The name of the method.
    ratio, lower, upper
        The estimate and its limits.
    level
        The confidence level of the limits.
    homogeneity
        The test that all strata share one ratio. None if there is only one stratum, or the ratio is
        0 or infinite.
    strata_left_out
        The number of strata that carry no information about the ratio.
    df
        The degrees of freedom, if the limits rest on the t distribution.
    risks
        The risk of the exposed and then of the reference group, if the method estimates them with
        limits.

    See also
    --------
    The classes `pf`, `rr1`, `rrmp`, `rror`, `rrsc`, `rrsi` and `rrstr` in R's PF.
    """

    method: str
    ratio: float
    lower: float
    upper: float
    level: float
    homogeneity: ChiSquaredTest | None = None
    strata_left_out: int = 0
    df: float | None = None
    risks: pl.DataFrame | None = field(default=None, compare=False)

    @property
    def pf(self) -> float:
        """The prevented fraction: 1 minus the ratio."""
        return 1 - self.ratio

    @property
    def pf_lower(self) -> float:
        """The lower limit of the prevented fraction."""
        return 1 - self.upper

    @property
    def pf_upper(self) -> float:
        """The upper limit of the prevented fraction."""
        return 1 - self.lower

    @property
    def title(self) -> str:
        parts = [limits_title("Ratio and prevented fraction", round(self.level, 4))]
        if self.df is not None:
            parts.append(f"t on {self.df:g} df")
        if self.homogeneity:
            parts.append(f"homogeneity p = {self.homogeneity.p_value:.3g}")
        if self.strata_left_out:
            parts.append(f"strata without information: {self.strata_left_out:,}")
        return "; ".join(parts)

    def to_frame(self) -> pl.DataFrame:
        """The ratio and the prevented fraction as one row.

        Returns
        -------
        polars.DataFrame
            `method`, `ratio`, `lower`, `upper`, `pf`, `pf_lower`, `pf_upper` and `level`, with null
            for a value that is not defined.

        See also
        --------
        `print.rr1` and the other print methods in R's PF.
        """
        names = ("ratio", "lower", "upper", "pf", "pf_lower", "pf_upper", "level")
        values = {name: float(getattr(self, name)) for name in names}
        return pl.DataFrame({"method": self.method, **values}).fill_nan(None)


def homogeneity_test(statistic: float, strata: int) -> ChiSquaredTest:
    """The test that so many `strata` share one ratio."""
    return ChiSquaredTest("Test that the strata share one ratio", float(statistic), strata - 1)


def homogeneity_of_logs(log_ratios: np.ndarray, variances: np.ndarray) -> ChiSquaredTest | None:
    """Wald's test on those log ratios that have a variance, if at least two do."""
    kept = np.isfinite(log_ratios) & np.isfinite(variances) & (variances > 1e-14)
    if kept.sum() < 2:
        return None
    log_ratios, weights = log_ratios[kept], 1 / variances[kept]
    common = np.average(log_ratios, weights=weights)
    return homogeneity_test(weights @ (log_ratios - common) ** 2, len(weights))


def t_df(df: float | None) -> float | None:
    """`df` as a `RatioEstimate` has it: None if the limits are normal."""
    return None if df == math.inf else df


def quotient(numerator: float, denominator: float) -> float:
    """Division that gives infinity for x / 0, and NaN for 0 / 0."""
    if denominator:
        return float(numerator / denominator)
    return math.inf if numerator else math.nan


def log_interval(ratio: float, variance: float, multiplier: float) -> Interval:
    """Wald limits from the variance of the logarithm. A ratio of 0 or infinity has none."""
    if not 0 < ratio < math.inf:
        return ratio, math.nan, math.nan
    width = multiplier * math.sqrt(max(variance, 0))
    factor = math.inf if width > 700 else math.exp(width)
    return ratio, ratio / factor, ratio * factor


def logit_interval(risk: float, variance: float, multiplier: float) -> Interval:
    """Wald limits on the log odds of a risk with the given variance. 0 and 1 have none."""
    if not 0 < risk < 1:
        return risk, math.nan, math.nan
    logit = math.log(risk / (1 - risk))
    width = multiplier * math.sqrt(max(variance, 0)) / (risk * (1 - risk))
    return risk, float(expit(logit - width)), float(expit(logit + width))


def pooled_interval(exposed: float, reference: float, spread: float, z: float) -> Interval:
    """A Mantel-Haenszel ratio, whose logarithm has the variance spread / (exposed * reference)."""
    return log_interval(quotient(exposed, reference), quotient(spread, exposed * reference), z)


def delta_ratio(values: np.ndarray, covariance: np.ndarray, multiplier: float) -> Interval:
    """The first of two estimates over the second, with log limits by the delta method."""
    if np.isnan(values).any():
        return math.nan, math.nan, math.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        gradient = np.array([1, -1]) / values
        variance = gradient @ covariance @ gradient
    # Groups of one cluster have no variance but rounding error.
    return log_interval(quotient(*values), variance * (variance > 1e-20), multiplier)


def ratio_of_risks(
    risks: np.ndarray, covariance: np.ndarray, multiplier: float, groups: Sequence[object]
) -> tuple[Interval, pl.DataFrame]:
    """The first of two risks over the second, and each risk, with limits by the delta method."""
    limits = [
        logit_interval(risks[index], covariance[index, index], multiplier) for index in (0, 1)
    ]
    columns = dict(zip(("estimate", "lower", "upper"), np.transpose(limits), strict=True))
    frame = pl.DataFrame({"group": list(groups), **columns}).fill_nan(None)
    return delta_ratio(risks, covariance, multiplier), frame


def wald_homogeneity(estimates: Iterable[RatioEstimate]) -> ChiSquaredTest | None:
    """A test that independent estimates, whose limits are Wald's, share one ratio."""
    rows = [(e.ratio, e.lower, e.upper, critical_value(e.level, df=e.df)) for e in estimates]
    ratio, lower, upper, multiplier = np.reshape(rows, (-1, 4)).T
    with np.errstate(divide="ignore", invalid="ignore"):
        return homogeneity_of_logs(np.log(ratio), (np.log(upper / lower) / (2 * multiplier)) ** 2)
