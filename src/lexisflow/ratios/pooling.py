"""Mantel-Haenszel comparisons of tabulated cohort and case-control data, with their tests."""

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Column, Columns, Table, as_frame, beside
from lexisflow.core.groups import key_frame
from lexisflow.core.results import ResultTable, chi_squared_p, normal_quantile
from lexisflow.ratios.counts import Compare, Counts, Size, numbered, read_counts
from lexisflow.ratios.estimate import pooled_interval
from lexisflow.ratios.rate import mantel_haenszel_terms


def mantel_haenszel(
    data: Table,
    *,
    exposure: Column,
    compare: Compare = None,
    cases: Column = "cases",
    person_years: Column | None = None,
    controls: Column | None = None,
    strata: Columns = (),
    by: Columns = (),
    level: float = 0.95,
) -> ResultTable:
    """Estimate the rate ratio or odds ratio that is common to all strata, and test it.

    The limits and the score test are those of Clayton and Hills.

    Parameters
    ----------
    data
        A table of counts. Its rows are summed by group and stratum.
    exposure, compare, strata
        As for `risk_ratio`.
    cases
        The variable that holds the number of cases.
    person_years, controls
        Give one of the two: the variable that holds the person-time of a cohort, for a rate ratio,
        or the number of controls of a case-control study, for an odds ratio.
    by
        One or more variables whose values each get an estimate of their own. Missing values form
        a group of their own, with a warning.
    level
        The confidence level of the limits, between 0 and 1.

    Returns
    -------
    ResultTable
        A row for each value of `by`. It has `ratio`, `lower` and `upper`; the prevented fraction
        `pf`, `pf_lower` and `pf_upper`; the `std_error` of the log ratio; the test's `statistic`
        and `p_value`; and the sums `q`, `r`, `u` and `v`. The ratio is q / r, the score is u = q −
        r, and v is its variance.

    See also
    --------
    `mh` in R's Epi.

    Examples
    --------
    >>> from lexisflow import ratios
    >>> counts = {
    ...     "sex": ["F", "F", "M", "M"],
    ...     "smoker": [True, False, True, False],
    ...     "cases": [10, 20, 40, 10],
    ...     "controls": [20, 80, 60, 30],
    ... }
    >>> found = ratios.mantel_haenszel(counts, exposure="smoker", controls="controls", strata="sex")
    >>> found.to_frame()["ratio"].round(2).item()
    2.0
    """
    sizes = person_years if controls is None else controls
    if sizes is None or (person_years is not None and controls is not None):
        raise LexisflowError(
            "Give `person_years` for a cohort, or `controls` for a case-control study."
        )
    size: Size = "person_years" if controls is None else "controls"
    data = as_frame(data)
    z, apart = normal_quantile(level), key_frame(data, by).get_columns()
    counts, keys = read_counts(data, size, exposure, compare, (cases, sizes), strata, apart)
    row, labels = numbered(keys, keys.columns[: len(apart)], np.ones(len(counts), np.bool_))
    terms = mantel_haenszel_terms(counts) if controls is None else _odds_terms(counts)
    q, r, v = (np.bincount(row, term) for term in terms)
    ratio, lower, upper = np.array(
        [pooled_interval(*sums, z) for sums in zip(q, r, v, strict=True)]
    ).T
    with np.errstate(divide="ignore", invalid="ignore"):
        error, statistic = np.where(q * r > 0, np.sqrt(v / (q * r)), np.nan), (q - r) ** 2 / v
    frame = pl.DataFrame(
        {"ratio": ratio, "lower": lower, "upper": upper}
        | {"pf": 1 - ratio, "pf_lower": 1 - upper, "pf_upper": 1 - lower, "std_error": error}
        | {"statistic": statistic, "p_value": chi_squared_p(statistic, 1)}
        | {"q": q, "r": r, "u": q - r, "v": v}
    ).fill_nan(None)
    what = f"Mantel-Haenszel {'rate' if controls is None else 'odds'} ratio"
    return ResultTable(what, beside(labels, **frame.to_dict()), level)


def _odds_terms(counts: Counts) -> np.ndarray:
    """As `mantel_haenszel_terms`, with the hypergeometric variance."""
    d1, h1, d2, h2 = counts
    total = np.maximum(d1 + h1 + d2 + h2, 2)
    variance = (d1 + d2) * (h1 + h2) * (d1 + h1) * (d2 + h2) / (total**2 * (total - 1))
    return np.array([d1 * h2 / total, d2 * h1 / total, variance])
