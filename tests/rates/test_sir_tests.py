import math

import numpy as np
import polars as pl
import pytest

import lexisflow as lf
from lexisflow import rates

DOSES = pl.DataFrame({"dose": [0, 1, 2, 5], "cases": [12, 20, 31, 19], "expected": [10, 14, 15, 7]})


def p_values(table, by="dose"):
    return rates.sir_tests(table, by=by).frame["p_value"].to_list()


def test_they_are_the_likelihood_ratio_tests_of_r():
    """popEpi::sir prints 0.079, and anova of a Poisson glm gives the P-value of trend."""
    homogeneity, trend = p_values(DOSES)
    assert round(homogeneity, 3) == 0.079 and trend == pytest.approx(0.01481113687)


def test_a_trend_is_tested_within_the_other_variables():
    table = {"sex": list("FFMM"), "dose": [0, 1, 1, 2], "cases": [50, 50, 200, 200], "expected": 50}
    found = rates.sir_tests(table, by=["sex", "dose"]).frame
    assert found.select("test", "variable", "df").rows() == [
        ("homogeneity", "sex, dose", 3),
        ("trend", "dose", 1),
    ]
    assert found["p_value"][0] < 1e-9 and found["p_value"][1] == pytest.approx(1, abs=1e-5)


def test_a_planted_trend_is_found_and_none_is_found_in_one_run_of_twenty():
    rng = np.random.default_rng(1)

    def rejected(ratio):
        draws = (rng.poisson(5 * DOSES["expected"] * ratio ** DOSES["dose"]) for _ in range(150))
        return np.mean([np.less(p_values(DOSES.with_columns(cases=x)), 0.05) for x in draws], 0)

    assert rejected(1.0) == pytest.approx([0.05, 0.05], abs=0.04)
    assert rejected(1.2).min() > 0.9


def test_ordered_levels_and_bands_without_a_lower_end_are_scored_by_rank():
    ranks = p_values(DOSES.with_columns(dose=pl.Series(range(4))))
    names = ["never", "low", "middle", "high"]
    for dose in (pl.Series(names, dtype=pl.Enum(names)), pl.Series([-math.inf, 0, 1, 9])):
        assert p_values(DOSES.with_columns(dose=dose)) == pytest.approx(ranks)


def test_groups_without_cases_or_expected_cases_break_nothing():
    assert p_values(DOSES.with_columns(cases=0)) == p_values(DOSES[:1]) == [None, None]
    alone = rates.sir_tests(DOSES.with_columns(cases=pl.Series([0, 0, 0, 9])), by="dose").frame
    assert alone["statistic"].to_list() == pytest.approx([18 * math.log(46 / 7)] * 2)
    more = pl.concat([DOSES, pl.DataFrame({"dose": 9, "cases": 2, "expected": 0}).cast(pl.Int64)])
    with pytest.warns(lf.LexisflowWarning, match="leave out 2 cases"):
        assert p_values(more) == p_values(DOSES)
