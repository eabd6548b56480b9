"""Scores, weights, Table 1 and their figures."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from lexisflow import LexisflowError, plots
from lexisflow.comparisons import (
    covariate_balance,
    propensity_scores,
    propensity_weights,
    score_histogram,
)


@pytest.fixture(scope="module")
def persons():
    rng = np.random.default_rng(1)
    year, ill = rng.uniform(2010, 2020, 500), rng.random(500) < 0.3
    treated = rng.random(500) < expit(0.2 * (year - 2015) + 1.5 * ill - 1)
    return pl.DataFrame({"year": year, "ill": ill, "treated": treated})


def test_scores_solve_the_likelihood_equations_and_errors_invert_the_information(persons):
    fit = propensity_scores(persons, "year + ill", exposed="treated")
    x = np.column_stack([np.ones(500), persons["year"] - 2015, persons["ill"]])
    e = fit.scores.to_numpy()
    assert (persons["treated"].to_numpy() - e) @ x == pytest.approx([0, 0, 0], abs=1e-9)
    errors = np.sqrt(np.diag(np.linalg.inv(x.T * e * (1 - e) @ x)))
    assert fit.to_frame()["std_error"].to_list() == pytest.approx(errors[1:])


def test_trimming_fits_once_more_and_does_not_trim_again(persons):
    fit = propensity_scores(persons, "year + ill", exposed="treated", trim=(0.2, 0.6))
    inside = fit.untrimmed_scores.is_between(0.2, 0.6)
    again = propensity_scores(persons.filter(inside), "year + ill", exposed="treated")
    assert fit.scores.is_not_null().equals(inside) and not inside.all()
    assert fit.scores.drop_nulls().to_list() == pytest.approx(again.scores.to_list())


@pytest.mark.parametrize(
    ("estimand", "weights"), [("ate", [5, 1.25]), ("att", [1, 0.25]), ("overlap", [0.8, 0.2])]
)
def test_the_weights_of_a_score_of_one_fifth(estimand, weights):
    rows = {"arm": ["exposed", "comparator", "exposed"], "e": [0.2, 0.2, None]}
    found = propensity_weights(rows, exposed="arm", score="e", estimand=estimand)
    assert found.to_list() == pytest.approx([*weights, None])


def test_overlap_weights_balance_the_models_terms_exactly(persons):
    scores = propensity_scores(persons, "year + ill", exposed="treated").scores
    weight = propensity_weights(persons, exposed="treated", score=scores, estimand="overlap")
    table = covariate_balance(persons, ["year", "ill"], exposed="treated", weight=weight)
    assert table["smd"].abs().min() > 0.3 and table["smd_adjusted"].abs().max() < 1e-8


def test_table_one_by_hand():
    rows = {"a": [1, 1, 1, 0, 0], "x": [1, 3, None, 4, 8], "w": [3, 1, None, 1, 1]}
    table = covariate_balance(rows, "x", exposed="a", weight="w")
    assert table["term"].to_list() == ["x", "x[(missing)]"]
    number, missing = table.drop("term").rows()
    assert number == pytest.approx((2, 2, 2**0.5, 1.5, 2, 6, 8**0.5, 6, -4 / 5**0.5, -4.5 / 5**0.5))
    assert missing == pytest.approx((1, 1 / 3, 2**0.5 / 3, 0, 0, 0, 0, 0, 1, 0))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"a": [1, None], "e": [0.5, 0.5]}, "neither true nor false in 1 rows"),
        ({"a": [1, 0], "e": [0.5, -2.0]}, "probabilities, not logits"),
        ({"a": [1, 0], "e": [0.5, 1.0]}, "infinite weight. Trim"),
    ],
)
def test_weights_refuse_what_is_no_arm_or_no_score(rows, message):
    with pytest.raises(LexisflowError, match=message):
        propensity_weights(rows, exposed="a", score="e", estimand="ate")


def test_the_figures_draw_shares_of_each_arm_and_both_differences():
    rows = {"a": [1, 1, 1, 1, 0], "e": [0.12, 0.5, 0.52, 1.0, 0.3]}
    axes = plots.score_overlap(score_histogram(rows, exposed="a", score="e"))
    bars = {round(x.get_x(), 2): x.get_height() for x in axes.patches if x.get_height()}
    assert bars == {0.1: 0.25, 0.5: 0.5, 0.95: 0.25, 0.3: -1}
    axes = plots.balance_plot({"term": ["age"], "smd": [0.4], "smd_adjusted": [0.05]})
    points = {line.get_label(): line.get_xdata()[0] for line in axes.lines[1:]}
    assert points == {"Unadjusted": 0.4, "Adjusted": 0.05}
