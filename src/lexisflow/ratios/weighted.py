"""Comparing two weighted groups' rates, or their risks at several horizons."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Column, Table, as_frame, counts, numbers
from lexisflow.core.results import ResultTable, normal_quantile
from lexisflow.rates.sandwich import clusters_of, weights_of
from lexisflow.rates.weighted import WeightedRates, weighted_rows
from lexisflow.ratios.censored import endings
from lexisflow.ratios.counts import Compare, two_groups
from lexisflow.ratios.estimate import RatioEstimate, delta_ratio, logit_interval
from lexisflow.ratios.incidence import GroupRisks, RiskRecords

SANDWICH = "sandwich"


def weighted_rate_ratio(
    data: Table,
    *,
    exposure: Column,
    weights: Column,
    compare: Compare = None,
    cases: Column = "cases",
    person_years: Column = "person_years",
    cluster: Column | None = None,
    level: float = 0.95,
) -> RatioEstimate:
    """Estimate the ratio of two groups' weighted rates.

    Limits are Wald's on the log ratio. The variance is a sandwich over clusters, which may be in
    both groups, with the weights taken as known and no small-sample factor.

    Parameters
    ----------
    data, weights, cases, person_years, cluster
        As for `lexisflow.rates.weighted_rates`.
    exposure, compare
        As for `rate_ratio`.
    level
        The confidence level of the limits, between 0 and 1.

    Returns
    -------
    RatioEstimate
        The ratio and the prevented fraction, by the method `sandwich`.

    See also
    --------
    sandwich::vcovCL : With `type="HC0"` and `cadjust=FALSE` on a weighted Poisson `glm`, the same.

    Examples
    --------
    >>> from lexisflow import ratios
    >>> persons = {
    ...     "treated": [True, True, False, False],
    ...     "cases": [1, 0, 1, 0],
    ...     "person_years": [2, 6, 1, 5],
    ...     "weight": [1, 1, 3, 1],
    ... }
    >>> round(ratios.weighted_rate_ratio(persons, exposure="treated", weights="weight").ratio, 3)
    0.333
    """
    frame, group = _compared(as_frame(data), exposure, compare)
    values = [counts(frame, cases, "cases"), counts(frame, person_years, "person_years")]
    fit = WeightedRates.of([weighted_rows(frame, group, values, weights, cluster)], 2)
    interval = delta_ratio(fit.rates, fit.covariance(), normal_quantile(level))
    return RatioEstimate(SANDWICH, *interval, level)


def risks_at_horizons(
    data: Table,
    *,
    time: Column,
    case: Column,
    horizons: ArrayLike,
    exposure: Column,
    compare: Compare = None,
    competing: Column = False,
    start: Column | None = None,
    weights: Column | None = None,
    cluster: Column | None = None,
    level: float = 0.95,
) -> ResultTable:
    """Estimate two groups' risks, their difference and their ratio at each of several times.

    Risks are Aalen-Johansen's. Variances are by the infinitesimal jackknife over clusters, which
    may be in both groups, with the weights taken as known.

    Parameters
    ----------
    data
        A table with a row per person or, with `start`, per piece of follow-up.
    time, case, competing, exposure, compare, level
        As for `censored_risk_ratio`.
    horizons
        One or more times, in the unit of `time`. An event at a horizon counts.
    start
        The variable that holds when each row's follow-up begins. It lets a person's weight change.
    weights, cluster
        As for `lexisflow.rates.weighted_rates`. By default every weight is 1.

    Returns
    -------
    ResultTable
        A row per `horizon`. It has the unweighted `at_risk` just before and `cases` so far, and
        `risk` with logit limits; the same with `reference_`; `difference` with plain limits; and
        `ratio` and `pf` with log limits. A risk is null after its group's follow-up has ended.

    See also
    --------
    survival::survfit : With `weights`, `cluster` and `influence`, the same risks in R.

    Examples
    --------
    >>> from lexisflow import ratios
    >>> persons = {
    ...     "treated": [True, True, False, False],
    ...     "years": [2, 5, 1, 5],
    ...     "ill": [True, False, True, False],
    ...     "weight": [1, 3, 1, 1],
    ... }
    >>> found = ratios.risks_at_horizons(
    ...     persons, time="years", case="ill", horizons=[1, 5], exposure="treated", weights="weight"
    ... )
    >>> found.to_frame().select("horizon", "risk", "reference_risk", "difference").rows()
    [(1.0, 0.0, 0.5, -0.5), (5.0, 0.25, 0.5, -0.25)]
    """
    at, z = np.atleast_1d(np.asarray(horizons, float)), normal_quantile(level)
    if at.ndim != 1 or not (len(at) and (at > 0).all() and np.isfinite(at).all()):
        raise LexisflowError("horizons must be one or more times above 0.")
    frame, group = _compared(as_frame(data), exposure, compare)
    stop, is_case, is_other = endings(frame, time, case, competing)
    begin = np.full(len(stop), -1.0) if start is None else numbers(frame, start, "start")
    if not (begin < stop).all():
        raise LexisflowError("Some rows do not start before their time. Correct or remove them.")
    weight, clusters = weights_of(frame, weights), clusters_of(frame, cluster)
    ends = (begin, stop, is_case > 0, is_other > 0)
    records = RiskRecords(group, clusters, *ends, weight, np.ones(len(stop))).where(weight > 0)
    fit, parts = GroupRisks([records], 2), records.by_group(2)
    at_risk = [[np.sum((x.start < t) & (t <= x.stop)) for x in parts] for t in at]
    cases = [[np.sum(x.is_case & (x.stop <= t)) for x in parts] for t in at]
    table = horizon_table(
        at, np.array(at_risk), np.array(cases), fit.at(at), fit.covariances(at), z
    )
    return ResultTable("Risks by horizon (Aalen-Johansen)", table, level)


def horizon_table(
    horizons: Sequence[float] | np.ndarray,
    at_risk: np.ndarray,
    cases: np.ndarray,
    risks: np.ndarray,
    covariances: np.ndarray,
    z: float,
) -> pl.DataFrame:
    """The table of `risks_at_horizons`, from arrays by horizon and then by group."""
    rows = []
    for place, (risk, covariance) in enumerate(zip(risks, covariances, strict=True)):
        row: dict[str, float] = {"horizon": float(horizons[place])}
        for group, prefix in enumerate(("", "reference_")):
            row[f"{prefix}at_risk"] = int(at_risk[place, group])
            row[f"{prefix}cases"] = int(cases[place, group])
            interval = logit_interval(risk[group], covariance[group, group], z)
            row |= _named(f"{prefix}risk", interval)
        variance, gap = covariance.trace() - 2 * covariance[0, 1], risk[0] - risk[1]
        # Wald limits that close to a point would be read as certainty.
        width = z * math.sqrt(variance) if variance > 1e-24 else math.nan
        row |= _named("difference", (gap, gap - width, gap + width))
        ratio, lower, upper = delta_ratio(risk, covariance, z)
        lower, upper = (lower, upper) if lower < upper else (math.nan, math.nan)
        row |= {"ratio": float(ratio), "lower": float(lower), "upper": float(upper)}
        rows.append(row | _named("pf", (1 - ratio, 1 - upper, 1 - lower)))
    return pl.DataFrame(rows).fill_nan(None)


def _named(name: str, interval: Sequence[float]) -> dict[str, float]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), map(float, interval), strict=True))


def _compared(
    frame: pl.DataFrame, exposure: Column, compare: Compare
) -> tuple[pl.DataFrame, np.ndarray]:
    """The rows of the two groups, and for each 0 if it is exposed or 1 if it is the reference."""
    exposed, reference = two_groups(frame, exposure, compare)
    return frame.filter(exposed | reference), reference[exposed | reference].astype(np.int64)
