import itertools

import numpy as np
import polars as pl
import pytest
from scipy import special, stats

from lexisflow import EstimationError, LexisflowError, casecontrol, plots, rates
from lexisflow.plots.shared.style import new_figure


def pairs(both, case_only, control_only, **more):
    exposure = [1, 1] * both + [1, 0] * case_only + [0, 1] * control_only
    rows = np.arange(len(exposure))
    return pl.DataFrame({"set": rows // 2, "d": rows % 2 == 0, "x": exposure}).with_columns(**more)


def fit(data, formula="x"):
    return casecontrol.fit_conditional_logistic(data, formula, case="d", sets="set")


def test_pairs_give_the_ratio_of_discordant_pairs():
    found = fit(pairs(5, 12, 4))
    assert found.to_frame()["estimate"].to_list() == pytest.approx([3])
    assert found.coefficients.covariance[0, 0] == pytest.approx(1 / 12 + 1 / 4)
    assert found.informative.sum() == 32
    assert rates.wald_test(found).p_value == pytest.approx(stats.chi2.sf(3 * np.log(3) ** 2, 1))
    assert "32 informative rows" in repr(found)


def test_the_likelihood_is_the_sum_over_all_subsets():
    rng = np.random.default_rng(1)
    x, d, sets = rng.normal(size=(70, 2)), rng.random(70) < 0.55, np.arange(70) // 7
    found = fit({"a": x[:, 0], "b": x[:, 1] * 1e6, "d": d, "set": sets}, "a + b")
    eta, total = x @ (found.coefficients.values * [1, 1e6]), 0
    for rows in (sets == s for s in range(10)):
        subsets = itertools.combinations(eta[rows], d[rows].sum())
        total += eta[rows & d].sum() - special.logsumexp([sum(subset) for subset in subsets])
    assert found.log_likelihood == pytest.approx(total)


def test_one_huge_set_gives_the_conditional_odds_ratio_of_its_table():
    table = np.array([[700, 500], [600, 900]])
    d, x = np.repeat([1, 0, 1, 0], table.ravel()), np.repeat([1, 1, 0, 0], table.ravel())
    found = fit({"d": d, "x": x, "set": 0 * d})
    expected = stats.contingency.odds_ratio(table).statistic
    assert np.exp(found.coefficients.values[0]) == pytest.approx(expected)


def test_matched_and_separating_variables_have_no_estimate_and_leave_the_others_right():
    data = pairs(5, 12, 4, matched=pl.col("set") * 0.1, perfect=(pl.col("set") < 7) & pl.col("d"))
    found = fit(data, "matched + perfect + x")
    estimates = found.to_frame()["estimate"].to_list()
    assert estimates == [None, None, pytest.approx(10 / 4)]
    assert found.coefficients.covariance[2, 2] == pytest.approx(1 / 10 + 1 / 4)
    assert len(found.notes) == 2
    assert fit(pairs(1, 3000, 0)).to_frame()["estimate"].to_list() == [None]
    assert fit(pairs(1, 30_000, 1)).to_frame()["estimate"][0] == pytest.approx(30_000)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pairs(1, 2, 3, d=2), "true or false"),
        (pairs(1, 2, 3, d=1), "No set has both"),
        (pairs(3, 0, 0), "No covariate varies"),
        (pairs(1, 2, 3, x=pl.lit(None, float)), "No row has all"),
    ],
)
def test_sets_without_an_estimate_say_why(data, message):
    with pytest.raises(LexisflowError, match=message):
        fit(data)


COUNTS = pl.DataFrame({"g": list("aabbcc"), "y": [3, 5, 8, 8, 0, 0], "s": list("uvuvuu")})


def test_a_group_without_events_has_no_effect_and_is_noted():
    found = casecontrol.effects(COUNTS, response="y", kind="count", exposure="g")
    assert found.frame["estimate"].to_list() == [pytest.approx(2), None]
    assert found.test.df == 2
    assert "1 effects have no finite estimate" in repr(found)


def test_a_stratum_without_the_reference_has_no_effects():
    data = pl.concat([COUNTS, COUNTS.with_columns(pl.col("y") + 1)])
    found = casecontrol.effects(data, response="y", exposure="g", strata="s", reference="c")
    assert found.frame["estimate"].to_list() == [pytest.approx(3), None, pytest.approx(8), None]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "failure"}, "needs person_years"),
        ({"kind": "binary"}, "true or false"),
        ({"kind": "cuont"}, "Did you mean 'count'"),
        ({"measure": "odds_ratio"}, "measure for a metric"),
        ({"weights": "y"}, "Only kind='binary'"),
        ({"reference": "z"}, "no group 'z'"),
        ({"exposure": "y", "reference": 3}, "per unit"),
    ],
)
def test_effects_refuses_what_does_not_fit(options, message):
    with pytest.raises(LexisflowError, match=message):
        casecontrol.effects(COUNTS, **{"response": "y", "exposure": "g"} | options)


def test_the_area_is_mann_and_whitneys_and_the_plots_show_the_curve():
    rng = np.random.default_rng(2)
    d = rng.random(200) < 0.3
    x = np.round(rng.normal(d))
    found = casecontrol.roc({"d": [*d, True], "x": [*x, None]}, test="x", case="d")
    assert found.auc == pytest.approx(stats.mannwhitneyu(x[d], x[~d])[0] / d.sum() / (~d).sum())
    assert found.notes == ("1 rows with a missing value were left out.",)
    assert found.best["sensitivity"] == np.mean(x[d] > found.best["cut"])
    left, right = new_figure().subplots(1, 2)
    curve = plots.roc_curve(found, left, cuts=[0.5]).lines[1]
    assert list(curve.get_ydata()) == found.curve["sensitivity"].to_list()
    assert left.lines[2].get_ydata()[0] == np.mean(x[d] > 0.5)
    assert len(plots.roc_cuts(found, right).lines) == 4
    with pytest.raises(EstimationError, match="both cases and others"):
        casecontrol.roc({"d": [1, 1], "x": [1, 2]}, test="x", case="d")
