"""The exact intervals against their definition, by enumerating every table."""

import itertools

import numpy as np
import pytest
from scipy.stats import binom

from lexisflow import LexisflowError, ratios

METHODS = ["exact_tosst", "exact_otsst"]


def statistics(n1, n2, ratio):
    y1, y2 = np.ogrid[: n1 + 1, : n2 + 1]
    a, b = (n1 + n2) * ratio, ratio * (n1 + y2) + y1 + n2
    p2 = (b - np.sqrt((b**2 - 4 * a * (y1 + y2)).clip(0))) / (2 * a)
    variance = ratio * p2 * (1 - ratio * p2) / n1 + ratio**2 * p2 * (1 - p2) / n2
    return (y1 / n1 - ratio * y2 / n2) / np.sqrt(variance.clip(1e-30))


def p_value(table, ratio, method, points=400):
    """The p-value that decides the upper limit, with gamma = 0."""
    y1, n1, y2, n2 = table
    z = statistics(n1, n2, ratio)
    tail = z <= z[y1, y2] + 1e-9 if method == "exact_tosst" else abs(z) >= abs(z[y1, y2]) - 1e-9
    p2 = np.linspace(0, min(1, 1 / ratio), points)[:, None]
    first, second = (
        binom.pmf(range(n1 + 1), n1, (ratio * p2).clip(0, 1)),
        binom.pmf(range(n2 + 1), n2, p2),
    )
    return ((first @ tail) * second).sum(axis=1).max() * (2 if method == "exact_tosst" else 1)


@pytest.mark.parametrize(("n1", "n2"), [(1, 1), (2, 37), (40, 3), (25, 25)])
def test_the_statistic_is_monotone_as_the_search_assumes(n1, n2):
    z = np.array([statistics(n1, n2, ratio) for ratio in np.geomspace(1e-3, 1e3, 400)])
    assert np.diff(z, axis=0).max() < 1e-6
    assert np.diff(z, axis=1).min() > -1e-6
    assert np.diff(z, axis=2).max() < 1e-6


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("table", [(3, 13, 13, 15), (0, 7, 2, 19), (9, 9, 4, 6), (5, 8, 8, 15)])
def test_the_upper_limit_is_the_last_ratio_accepted(table, method):
    upper = ratios.risk_ratio(table, method=method, gamma=0).upper
    assert p_value(table, upper * (1 - 1e-4), method) > 0.05
    beyond = upper * (1 + np.geomspace(1e-5, 1, 80))
    assert max(p_value(table, ratio, method) for ratio in beyond) <= 0.05


@pytest.mark.parametrize("method", METHODS)
def test_nuisance_points_are_the_only_risks_tried(method):
    table = (4, 24, 12, 28)
    upper = ratios.risk_ratio(table, method=method, gamma=0, nuisance_points=3).upper
    assert upper < ratios.risk_ratio(table, method=method, gamma=0).upper
    assert (
        p_value(table, upper * 0.9999, method, 3)
        > 0.05
        >= p_value(table, upper * 1.0001, method, 3)
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("n1", "n2", "level"), [(1, 4, 0.8), (8, 8, 0.95), (12, 5, 0.9)])
def test_coverage_is_at_least_the_level(method, n1, n2, level):
    y1, y2 = np.array(list(itertools.product(range(n1 + 1), range(n2 + 1)))).T
    found = [
        ratios.risk_ratio((a, n1, b, n2), method=method, level=level)
        for a, b in zip(y1, y2, strict=True)
    ]
    lower, upper = np.array([(estimate.lower, estimate.upper) for estimate in found]).T
    # Coverage is lowest just outside some table's limit.
    edges = np.concatenate([lower * (1 - 1e-7), upper * (1 + 1e-7)])
    for ratio in edges[(edges > 0) & np.isfinite(edges)]:
        p2 = np.linspace(0.001, 0.999, 60)[:, None] * min(1, 1 / ratio)
        chances = binom.pmf(y1, n1, ratio * p2) * binom.pmf(y2, n2, p2)
        assert (chances @ ((lower <= ratio) & (ratio <= upper))).min() >= level - 2e-6


@pytest.mark.parametrize("method", METHODS)
def test_a_large_trial_is_close_to_the_score_interval(method):
    found, score = (ratios.risk_ratio((200, 1000, 450, 1000), method=m) for m in (method, "score"))
    assert (found.lower, found.upper) == pytest.approx((score.lower, score.upper), rel=0.005)


def test_a_register_is_refused_and_pointed_to_the_score_interval():
    with pytest.raises(LexisflowError, match=r"up to 50,000 subjects a group.*score interval"):
        ratios.risk_ratio((20, 50_001, 45, 100), method="exact_tosst")
