"""Tests of whether observed over expected cases differs between groups."""

import math

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Column, Columns, Table, as_frame, beside, counts
from lexisflow.core.groups import group_numbers, key_frame, pooled
from lexisflow.core.notes import announce
from lexisflow.core.results import ChiSquaredTest, ResultTable
from lexisflow.rates.fitting.likelihood import divergence
from lexisflow.rates.tabulated import CASES, EXPECTED

#: A log ratio between the outer groups that is as good as infinite.
_STEEPEST = 300
_COLUMNS = pl.Schema(
    {"test": pl.String(), "variable": pl.String()}
    | {"statistic": pl.Float64(), "df": pl.Int64(), "p_value": pl.Float64()}
)


def sir_tests(
    data: Table, *, by: Columns, cases: Column = CASES, expected: Column = EXPECTED
) -> ResultTable:
    """Test whether observed over expected cases differs between groups, and whether it has a trend.

    Both are likelihood-ratio tests of Poisson models. That of homogeneity sets a ratio for each
    group against one for all. That of trend adds a slope in the log ratio, within the groups that
    the other variables form.

    Parameters
    ----------
    data
        Observed and expected cases, such as `sir` gives. Groups that expect none are left out.
    by
        The variables that form the groups. Each that is a number gets a test of trend in its
        values, without the groups in which it is missing. An Enum, or a number with an infinite
        value, gets one in the order of its values.
    cases, expected
        The observed and the expected cases of each row.

    Returns
    -------
    ResultTable
        A row per `test`, "homogeneity" or "trend": its `variable`, `statistic`, `df` and `p_value`.

    See also
    --------
    popEpi::sir : Has the same test of homogeneity in R.

    Examples
    --------
    >>> from lexisflow import rates
    >>> table = {"dose": [0, 1, 2, 5], "cases": [12, 20, 31, 19], "expected": [10, 14, 15, 7]}
    >>> found = rates.sir_tests(table, by="dose").to_frame()
    >>> [(test, df, round(p, 3)) for test, _, _, df, p in found.rows()]
    [('homogeneity', 3, 0.079), ('trend', 1, 0.015)]
    """
    frame = as_frame(data)
    keys = key_frame(frame, by, taken=(CASES, EXPECTED))
    if not keys.width:
        raise LexisflowError("Name the variables of the groups to compare, with `by`.")
    sums = {CASES: counts(frame, cases, CASES), EXPECTED: counts(frame, expected, EXPECTED)}
    groups, notes = pooled(beside(keys, **sums), keys.columns, list(sums)), []
    if lost := groups.filter(pl.col(EXPECTED) == 0)[CASES].sum():
        notes.append(f"The tests leave out {lost:,.10g} cases in groups that expect none.")
    groups = groups.filter(pl.col(EXPECTED) > 0)
    observed, known = groups.select(CASES, EXPECTED).to_numpy().T
    homogeneity = _deviance(observed, known, np.zeros(groups.height, int))
    tests = [("homogeneity", ", ".join(keys.columns), homogeneity, max(groups.height - 1, 0))]
    for key in keys:
        if key.dtype.is_numeric() or key.dtype == pl.Enum:
            others = [name for name in keys.columns if name != key.name]
            tests.append(
                ("trend", key.name, *_trend(groups.drop_nulls(key.name), key.name, others))
            )
    rows = [(*test, ChiSquaredTest(test[0], *test[2:]).p_value) for test in tests]
    found = pl.DataFrame(rows, _COLUMNS, orient="row").fill_nan(None)
    return ResultTable("Tests of observed over expected cases", found, notes=announce(notes))


def _deviance(cases: np.ndarray, expected: np.ndarray, strata: np.ndarray) -> float:
    """That of one ratio in each of the `strata`, or NaN without cases."""
    if not cases.any():
        return math.nan
    ratios = np.bincount(strata, cases) / np.bincount(strata, expected)
    return max(2 * divergence(cases, expected * ratios[strata]), 0)


def _trend(groups: pl.DataFrame, name: str, others: list[str]) -> tuple[float, int]:
    """The statistic and its degrees of freedom. Given a slope, each stratum's ratio is known."""
    from scipy.optimize import minimize_scalar

    firsts, strata = group_numbers(groups, others)
    cases, expected = groups.select(CASES, EXPECTED).to_numpy().T
    if len(firsts) == groups.height or not cases.any():
        return math.nan, 0
    score = groups[name].to_physical().cast(pl.Float64).to_numpy()
    if not np.isfinite(score).all():
        score = groups[name].rank("dense").to_numpy().astype(float)
    score = (score - score.mean()) / np.ptp(score)

    def deviance(slope: float) -> float:
        return _deviance(cases, expected * np.exp(slope * score), strata)

    best = minimize_scalar(deviance, bounds=(-_STEEPEST, _STEEPEST), options={"xatol": 1e-9})
    return max(deviance(0) - best.fun, 0), 1
