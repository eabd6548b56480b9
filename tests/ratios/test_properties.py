"""What must hold for every valid table."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from lexisflow import ratios

LEVELS = (0.5, 0.9, 0.95, 0.999)
#: Wald limits need a case in both groups.
WALD = ("log", "mantel_haenszel")


def random_tables(seed, count, largest=10**7):
    """Groups of 1 to `largest`, with many zero, full and nearly full cells."""
    rng = np.random.default_rng(seed)
    n = np.rint(np.exp(rng.uniform(-0.5, math.log(largest) + 0.5, (count, 2)))).clip(1, largest)
    rare = np.floor(np.exp(rng.random(n.shape) * np.log(n)))
    choices = [0 * n, n, n - 1, n**0, rare, n - rare, np.floor(n * rng.random(n.shape))]
    y = np.choose(rng.integers(0, len(choices), n.shape), choices)
    return np.column_stack([y[:, 0], n[:, 0], y[:, 1], n[:, 1]])


def check(function, data, swapped, method, level, has_cases):
    found, turned = (function(d, method=method, level=level) for d in (data, swapped))
    values, where = np.array([found.ratio, found.lower, found.upper]), (data, level)
    assert math.isnan(found.ratio) == (not any(has_cases)), where
    assert np.isnan(values[1:]).any() == (method in WALD and not all(has_cases)), where
    if method != "log_adjusted":
        assert not (found.lower > found.ratio or found.ratio > found.upper), where
    assert not found.pf_lower > found.pf_upper, where
    with np.errstate(divide="ignore"):
        inverse = 1 / np.array([turned.ratio, turned.upper, turned.lower])
    np.testing.assert_allclose(values, inverse, rtol=1e-6, err_msg=str(where))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("function", "method", "largest"),
    [
        *((ratios.risk_ratio, m, 10**7) for m in ("score", "miettinen_nurminen", "skew_corrected")),
        *((ratios.risk_ratio, m, 10**7) for m in ("log", "log_adjusted", "support")),
        *((ratios.risk_ratio, m, 60) for m in ("exact_tosst", "exact_otsst")),
        *((ratios.rate_ratio, m, 10**7) for m in ("score", "log", "support", "exact")),
    ],
)
def test_crude_intervals_are_ordered_and_invert(function, method, largest):
    for index, table in enumerate(random_tables(1, 200, largest)):
        check(function, table, np.roll(table, 2), method, LEVELS[index % 4], table[::2] > 0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("function", "method"),
    [
        *((ratios.risk_ratio, m) for m in ("mantel_haenszel", "gart_nam")),
        (ratios.risk_ratio, "gart_nam_skew_corrected"),
        *((ratios.rate_ratio, m) for m in ("mantel_haenszel", "maximum_likelihood")),
    ],
)
def test_stratified_intervals_are_ordered_and_invert(function, method):
    for index in range(80):
        strata = random_tables(index, 1 + index % 5, 10 ** (1 + index % 7))
        has_cases = strata[:, ::2].any(axis=0)
        check(function, strata, np.roll(strata, 2, axis=1), method, LEVELS[index % 4], has_cases)


@pytest.mark.filterwarnings("error")
def test_matched_score_intervals_are_ordered_and_invert():
    for index, cells in enumerate(random_tables(2, 300)[:, ::2].reshape(-1, 2, 2)):
        cells[1, 1] += 1
        has_cases = (cells[0].any(), cells[:, 0].any())
        check(
            ratios.matched_risk_ratio, cells, cells.T, "matched_score", LEVELS[index % 4], has_cases
        )


def test_the_matched_score_interval_ends_at_1_when_mcnemars_test_is_on_the_edge():
    level = 1 - stats.chi2.sf((13 - 2) ** 2 / (13 + 2), 1)
    assert ratios.matched_risk_ratio([[7, 2], [13, 4]], level=level).upper == pytest.approx(1)


def test_the_matched_score_interval_inverts_pearsons_test():
    cells, found = np.array([1, 1, 7, 12]), ratios.matched_risk_ratio([[1, 1], [7, 12]])
    for ratio in (found.lower, found.upper):
        same_ratio = optimize.LinearConstraint([[1 - ratio, 1, -ratio, 0], [1] * 4], [0, 1], [0, 1])
        options = {"bounds": [(1e-9, 1)] * 4, "constraints": same_ratio, "tol": 1e-13}
        fitted = 21 * optimize.minimize(lambda p: -cells @ np.log(p), [0.25] * 4, **options).x
        assert ((cells - fitted) ** 2 / fitted).sum() == pytest.approx(3.841459, rel=1e-4)


def test_the_exact_rate_interval_is_the_binomial_one():
    found = ratios.rate_ratio((26, 204.5, 10, 409), method="exact", level=0.9)
    shares = np.array(stats.binomtest(26, 36).proportion_ci(0.9))
    assert (found.lower, found.upper) == pytest.approx(2 * shares / (1 - shares))


def test_the_common_rate_ratio_and_its_test_are_those_of_a_poisson_model():
    from lexisflow.rates.fitting.glm import fit_glm

    strata = np.array([[12, 100, 30, 400], [5, 80, 9, 60], [40, 300, 22, 350.5]])
    y, t = strata[:, ::2].ravel(), strata[:, 1::2].ravel()
    fit = fit_glm(np.column_stack([[1, 0] * 3, np.eye(3).repeat(2, axis=0)]), y, t)
    found = ratios.rate_ratio(strata, method="maximum_likelihood")
    assert found.ratio == pytest.approx(np.exp(fit.coefficients.values[0]))
    assert found.homogeneity.statistic == pytest.approx(((y - fit.fitted) ** 2 / fit.fitted).sum())
    assert found.homogeneity.df == 2


def test_a_stratum_of_only_cases_holds_the_estimate_at_1_and_adds_nothing_to_the_test():
    found = ratios.risk_ratio([[50, 50, 50, 50], [4, 10, 5, 10]], method="gart_nam")
    assert found.ratio == pytest.approx(1)
    assert found.homogeneity.statistic == pytest.approx(20 / 99)


def test_fishers_measures_are_scipys():
    for y1, n1, y2, n2 in random_tables(3, 60, 300).astype(int):
        table = [[y1, n1 - y1], [y2, n2 - y2]]
        found, peer = ratios.two_by_two(table), stats.contingency.odds_ratio(table)
        actual = np.array(found.measures.row(2)[1:], dtype=float)
        np.testing.assert_allclose(actual, [peer.statistic, *peer.confidence_interval()], rtol=1e-6)
        assert found.exact_p_value == pytest.approx(stats.fisher_exact(table).pvalue)
