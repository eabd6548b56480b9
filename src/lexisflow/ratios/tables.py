"""The classical measures of a 2×2 table."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import gammaln, softmax

from lexisflow.core.errors import EstimationError, require_known
from lexisflow.core.frames import Column, Columns, beside
from lexisflow.core.results import (
    Result,
    ResultTable,
    chi_squared_p,
    limits_title,
    normal_quantile,
    wilson_lower,
)
from lexisflow.ratios.counts import Compare, CountData, Counts, read_counts
from lexisflow.ratios.estimate import Interval, log_interval, logit_interval, quotient
from lexisflow.ratios.risk import katz_interval
from lexisflow.ratios.solving import root

_LIMITS = ["estimate", "lower", "upper"]
#: Tables whose probabilities differ by less than this share are equally probable.
_TIE = 1e-7


@dataclass(frozen=True, repr=False)
class TwoByTwo(Result):
    """The risks, measures of association and tests of a 2×2 table, from `two_by_two`.

    Attributes
    ----------
    risks
        Each `group`'s `cases` and `total`, and its risk as `estimate`, `lower` and `upper`.
    measures
        `estimate`, `lower` and `upper` of each `measure`: "risk_ratio", "odds_ratio",
        "conditional_odds_ratio" (if it was computed) and "risk_difference".
    p_value
        That of Wald's test on the log odds ratio. NaN if a cell is empty.
    exact_p_value
        That of Fisher's exact test, or None if the table was too large.
    level
        The confidence level of the limits.
    """

    risks: pl.DataFrame
    measures: pl.DataFrame
    p_value: float
    exact_p_value: float | None
    level: float

    @property
    def title(self) -> str:
        exact = "" if self.exact_p_value is None else f", Fisher's p = {self.exact_p_value:.3g}"
        return f"{limits_title('2×2 table', self.level)}; Wald p = {self.p_value:.3g}{exact}"

    def to_frame(self) -> pl.DataFrame:
        """The two risks, and then the measures of association.

        Returns
        -------
        polars.DataFrame
            `measure`, `estimate`, `lower` and `upper`.
        """
        risks = self.risks.select(("risk_" + pl.col("group")).alias("measure"), *_LIMITS)
        return pl.concat([risks, self.measures])


def two_by_two(
    data: CountData,
    *,
    level: float = 0.95,
    exposure: Column | None = None,
    compare: Compare = None,
    cases: Column = "cases",
    total: Column = "total",
    exact_up_to: float = 10_000,
) -> TwoByTwo:
    """Estimate the risk ratio, odds ratio and risk difference of one 2×2 table.

    The ratios have Wald limits on the log scale, and the difference has Newcombe's.

    Parameters
    ----------
    data, exposure, compare, cases, total
        The counts of one table, as for `risk_ratio`.
    level
        The confidence level of the limits, between 0 and 1.
    exact_up_to
        A table of at most so many subjects also gets Fisher's test, and the conditional
        maximum-likelihood odds ratio with exact limits.

    Returns
    -------
    TwoByTwo
        The risks, the measures and the tests.

    See also
    --------
    `twoby2` in R's Epi.

    Examples
    --------
    >>> from lexisflow import ratios
    >>> found = ratios.two_by_two([[10, 90], [20, 80]])
    >>> found.measures.filter(measure="odds_ratio")["estimate"].round(2).item()
    0.44
    """
    counts, _ = read_counts(data, "total", exposure, compare, (cases, total))
    y1, n1, y2, n2 = counts.single("two_by_two")
    z = normal_quantile(level)
    odds_ratio = quotient(y1 * (n2 - y2), y2 * (n1 - y1))
    variance = sum(quotient(1, cell) for cell in (y1, n1 - y1, y2, n2 - y2))
    measures = {
        "risk_ratio": _closed(katz_interval(y1, n1, y2, n2, z), math.inf),
        "odds_ratio": _closed(log_interval(odds_ratio, variance, z), math.inf),
    }
    exact_p_value = None
    if n1 + n2 <= exact_up_to:
        measures["conditional_odds_ratio"], exact_p_value = _fisher(y1, n1, y2, n2, level)
    estimate, lower, upper = _newcombe(counts, z)[:, 0]
    measures["risk_difference"] = estimate, lower, upper
    wald = math.log(odds_ratio) ** 2 / variance if variance < math.inf else math.nan
    groups = (("exposed", y1, n1), ("reference", y2, n2))
    risks = [
        (name, y, n, *_closed(logit_interval(y / n, y * (n - y) / n**3, z), 1))
        for name, y, n in groups
    ]
    rows = [(name, *interval) for name, interval in measures.items()]
    return TwoByTwo(
        pl.DataFrame(risks, ["group", "cases", "total", *_LIMITS], orient="row").fill_nan(None),
        pl.DataFrame(rows, ["measure", *_LIMITS], orient="row").fill_nan(None),
        float(chi_squared_p(wald, 1)),
        exact_p_value,
        level,
    )


def risk_difference(
    data: CountData,
    *,
    method: str = "newcombe",
    level: float = 0.95,
    exposure: Column | None = None,
    compare: Compare = None,
    cases: Column = "cases",
    total: Column = "total",
    by: Columns = (),
) -> ResultTable:
    """Estimate the risk of the exposed minus that of the reference group.

    Parameters
    ----------
    data, exposure, compare, cases, total
        The counts, as for `risk_ratio`. Each row of four counts is a table of its own.
    method
        "newcombe" combines Wilson's limits for the two risks (Newcombe's method 10).
        "agresti_caffo" adds a case and a non-case to each group for its limits, which can pass ±1.
    level
        The confidence level of the limits, between 0 and 1.
    by
        One or more variables of a data frame whose values each get an estimate of their own.
        Missing values form a group of their own, with a warning.

    Returns
    -------
    ResultTable
        A row per table, with the `by` columns, `total`, `risk`, `reference_total`,
        `reference_risk`, and the difference as `estimate`, `lower` and `upper`.

    See also
    --------
    `ci.pd` in R's Epi.

    Examples
    --------
    >>> from lexisflow import ratios
    >>> found = ratios.risk_difference((10, 100, 25, 100)).to_frame()
    >>> [round(x, 3) for x in found.select("estimate", "lower", "upper").row(0)]
    [-0.15, -0.253, -0.045]
    """
    require_known(method, ("newcombe", "agresti_caffo"), "method for a risk difference named")
    counts, keys = read_counts(data, "total", exposure, compare, (cases, total), by=by)
    y1, n1, y2, n2 = counts
    if not (n1 * n2).any():
        raise EstimationError("A group is empty, so there is nothing to compare.")
    z = normal_quantile(level)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = _newcombe(counts, z) if method == "newcombe" else _agresti_caffo(counts, z)
        risks = {"total": n1, "risk": y1 / n1, "reference_total": n2, "reference_risk": y2 / n2}
    values[:, n1 * n2 == 0] = np.nan
    frame = pl.DataFrame(risks | dict(zip(_LIMITS, values, strict=True))).fill_nan(None)
    return ResultTable("Risk difference", beside(keys, **frame.to_dict()), level)


def _closed(interval: Interval, largest: float) -> Interval:
    """An estimate at an end of its range is its own limit on that side."""
    estimate, lower, upper = interval
    return estimate, lower if estimate else 0.0, estimate if estimate == largest else upper


def _newcombe(counts: Counts, z: float) -> np.ndarray:
    def distance_down(y: np.ndarray, n: np.ndarray) -> np.ndarray:
        """From a proportion to Wilson's lower limit. That of the non-cases gives the way up."""
        return y / n - wilson_lower(y, n, z)

    y1, n1, y2, n2 = counts
    difference = y1 / n1 - y2 / n2
    down = np.hypot(distance_down(y1, n1), distance_down(n2 - y2, n2))
    up = np.hypot(distance_down(n1 - y1, n1), distance_down(y2, n2))
    return np.array([difference, difference - down, difference + up])


def _agresti_caffo(counts: Counts, z: float) -> np.ndarray:
    y1, n1, y2, n2 = counts
    p1, p2 = (y1 + 1) / (n1 + 2), (y2 + 1) / (n2 + 2)
    width = z * np.sqrt(p1 * (1 - p1) / (n1 + 2) + p2 * (1 - p2) / (n2 + 2))
    return np.array([y1 / n1 - y2 / n2, p1 - p2 - width, p1 - p2 + width])


def _fisher(y1: float, n1: float, y2: float, n2: float, level: float) -> tuple[Interval, float]:
    """The conditional odds ratio with its limits, and the two-sided p-value.

    SciPy has these in scipy.stats, which takes longer to import than a small study may.
    """
    cases = y1 + y2
    y = np.arange(max(0, cases - n2), min(n1, cases) + 1)
    log_weight = -sum(gammaln(cell + 1) for cell in (y, n1 - y, cases - y, n2 - cases + y))

    def solve(values: np.ndarray, mean: float) -> float:
        """The odds ratio at which `values` of the possible tables have this `mean`."""

        def expected(log_ratio: np.ndarray) -> np.ndarray:
            return softmax(log_weight + log_ratio[:, None] * (y - y1), axis=1) @ values

        return root(expected, mean, -80, 80)

    tail = (1 - level) / 2
    is_least, is_most = y1 == y[0], y1 == y[-1]
    estimate = quotient(not is_least, not is_most) if is_least or is_most else solve(y - y1, 0)
    lower = 0.0 if is_least else solve(y >= y1, tail)
    upper = math.inf if is_most else solve(y <= y1, tail)
    chances = softmax(log_weight)
    as_rare = chances <= chances[y == y1] * (1 + _TIE)
    return (estimate, lower, upper), min(1.0, float(chances[as_rare].sum()))
