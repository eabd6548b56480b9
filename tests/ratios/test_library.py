"""Errors, printing, and the methods that have no reference case."""

import math

import numpy as np
import polars as pl
import pytest

from lexisflow import EstimationError, LexisflowError, plots, ratios
from lexisflow.plots.shared.style import new_figure

PENS = pl.DataFrame(
    {
        "arm": ["vac"] * 4 + ["con"] * 4,
        "barn": list("abababab"),
        "cases": [1, 8, 9, 2, 8, 8, 27, 6],
        "total": [10, 20, 15, 12, 16, 10, 30, 14],
    }
)
ARMS = {"exposure": "arm", "compare": ("vac", "con")}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ((-1, 10, 2, 10), {}, "cases are negative"),
        ([[3, -1], [2, 8]], {}, "negative"),
        ((11, 10, 2, 10), {}, "exceed the total"),
        ((1.5, 10, 2, 10), {}, "not whole"),
        ((math.nan, 10, 2, 10), {}, "missing"),
        ((0, 0, 2, 10), {}, "A group is empty"),
        ((1, 10, 2), {}, "Give four numbers"),
        (PENS, {}, "together with `exposure`"),
        (PENS, {"exposure": "arm"}, "Say which groups"),
        (PENS, {"exposure": "arm", "compare": ("vax", "con")}, "Did you mean 'vac'"),
        (PENS, {"exposure": "arm", "compare": ("vac", "vac")}, "two different groups"),
        (PENS, {"exposure": [None, *"abababa"], "compare": "ab"}, "missing in 1 row"),
        (PENS, ARMS | {"strata": "barn", "method": "score"}, "would ignore the 2 strata"),
        (PENS, ARMS | {"strata": "arm"}, "empty in every stratum"),
        ((1, 10, 2, 10), {"method": "scor"}, "Did you mean 'score'"),
        ((1, 10, 2, 10), {"level": 95}, "between 0 and 1"),
        ((1, 10, 2, 10), {"likelihood_ratio": 8}, "belongs to the method 'support'"),
        ((1, 10, 2, 10), {"method": "support", "likelihood_ratio": 1 / 8}, "above 1"),
        ((1, 10, 2, 10), {"method": "exact_tosst", "gamma": 0.1}, "below 1 - level"),
    ],
)
def test_impossible_input_gets_a_plain_error(data, options, message):
    with pytest.raises(LexisflowError, match=message):
        ratios.risk_ratio(data, **options)


def test_cases_need_person_time_but_may_exceed_it():
    assert ratios.rate_ratio((30, 2.5, 10, 5)).ratio == pytest.approx(6)
    with pytest.raises(LexisflowError, match="no person-time"):
        ratios.rate_ratio([[3, 0, 1, 5], [3, 4, 1, 5]])


def test_pairs_must_have_one_of_each_group():
    with pytest.raises(LexisflowError, match=r"2 pair.* exactly one subject"):
        ratios.matched_risk_ratio(PENS, pair="barn", cases=pl.col("cases") > 5, **ARMS)


def test_results_print_what_was_left_out_and_undefined_values_are_null():
    found = ratios.risk_ratio([[0, 10, 4, 10], [0, 5, 0, 5], [0, 0, 1, 3]])
    assert "strata without information: 2" in repr(found)
    assert found.to_frame().row(0) == ("mantel_haenszel", 0, None, None, 1, None, None, 0.95)
    assert "risk_exposed" in ratios.two_by_two([[0, 10], [5, 5]])._repr_html_()
    assert ratios.risk_ratio(PENS.to_pandas(), **ARMS) == ratios.risk_ratio((20, 57, 49, 70))


def test_the_mantel_haenszel_odds_ratio_passes_over_strata_of_one():
    data = {"x": [1, 0, 1], "s": [1, 1, 2], "cases": [6, 2, 1], "controls": [3, 4, 0]}
    found = ratios.mantel_haenszel(data, exposure="x", strata="s", controls="controls")
    assert found.frame["ratio"].to_list() == pytest.approx([4])


def test_an_adjusted_cluster_fit_is_the_quasi_binomial_model():
    # R: glm(cbind(cases, total - cases) ~ arm + barn - 1, quasibinomial), predicted for barn a.
    found = ratios.fit_clusters(PENS, exposure="arm", weighting="phi", formula="barn")
    assert found.df_residual == 5
    assert found.dispersion[None] == pytest.approx(4.1221052, rel=1e-5)
    assert found.to_frame()["estimate"].to_list() == pytest.approx(
        [0.74509943, 0.42901705], rel=1e-5
    )
    assert found.to_frame()["std_error"].to_list() == pytest.approx(
        [0.11747842, 0.17173931], rel=1e-5
    )


@pytest.mark.parametrize("weighting", ["tau", "phi", "rao_scott"])
@pytest.mark.parametrize("by", [None, "arm"])
def test_clusters_without_a_case_give_a_ratio_of_0_and_no_limits(weighting, by):
    spared = pl.col("cases") * (pl.col("arm") == "con")
    fit = ratios.fit_clusters(PENS, exposure="arm", cases=spared, weighting=weighting, by=by)
    assert fit.risk_ratio(compare=("vac", "con")).to_frame().row(0)[1:4] == (0, None, None)


def test_clustered_rates_are_quasi_poisson_or_robust():
    # R: glm(cases ~ arm + offset(log(total)), quasipoisson), with t on 6 df.
    found = ratios.clustered_rate_ratio(PENS, person_years="total", method="clustered_phi", **ARMS)
    assert (found.lower, found.upper) == pytest.approx([0.2168752, 1.1585221], rel=1e-5)
    # With equal person-time, a group's variance is that of the mean of its counts.
    found = ratios.clustered_rate_ratio(PENS, person_years=1, **ARMS)
    variance = sum(
        y.var(ddof=1) / 4 / y.mean() ** 2 for y in PENS["cases"].to_numpy().reshape(2, 4)
    )
    assert found.upper == pytest.approx(20 / 49 * math.exp(2.446912 * math.sqrt(variance)))
    with pytest.raises(EstimationError, match="too few clusters"):
        ratios.clustered_rate_ratio(PENS[3:], person_years=1, **ARMS)


FATES = pl.DataFrame(
    {
        "x": [True] * 8 + [False] * 8,
        "time": [1, 2, 2, 2, 3, 4, 6, 7, 1, 1, 2, 3, 4, 5, 5, 9],
        "fate": [1, 0, 1, 2, 0, 1, 1, 0, 2, 0, 1, 0, 2, 1, 0, 0],
    }
)
FOLLOWED = {"time": "time", "case": pl.col("fate") == 1, "exposure": "x"}


def test_censored_risks_are_aalen_and_johansens():
    # R: summary(survfit(Surv(time, factor(fate)) ~ x), times = 5).
    risks, errors = np.array([0.45833333, 0.328125]), np.array([0.20641478, 0.19187072])
    found = ratios.censored_risk_ratio(FATES, horizon=5, competing=pl.col("fate") == 2, **FOLLOWED)
    assert found.risks["estimate"].to_list() == pytest.approx(risks)
    assert found.upper == pytest.approx(found.ratio * np.exp(1.959964 * np.hypot(*errors / risks)))


def test_without_censoring_they_are_proportions_standardised_over_strata():
    options = FOLLOWED | {"horizon": 4, "competing": pl.col("fate") != 1}
    found, plain = (
        ratios.censored_risk_ratio(FATES, **options),
        ratios.risk_ratio((3, 8, 1, 8), method="log"),
    )
    assert (found.lower, found.upper) == pytest.approx((plain.lower, plain.upper))
    strata = pl.Series([0, 0, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 1, 1, 1, 2])
    found = ratios.censored_risk_ratio(FATES, strata=strata, **options)
    assert found.ratio == pytest.approx((6 * 1 / 2 + 9 * 2 / 6) / (6 * 1 / 4))
    assert found.strata_left_out == 1


def test_a_horizon_beyond_follow_up_is_refused():
    with pytest.raises(EstimationError, match="shorter horizon"):
        ratios.censored_risk_ratio(FATES, horizon=8, **FOLLOWED)


def test_a_forest_plot_ends_open_intervals_at_its_edge_and_keeps_text_literal():
    frame = {"name": ["$a$", "b"], "ratio": [0, 2], "lower": [0, 1], "upper": [0.5, math.inf]}
    axes = plots.forest_plot(pl.DataFrame(frame, strict=False), new_figure().subplots(), log=True)
    left, right = axes.get_xlim()
    lines = [segment[:, 0].tolist() for segment in axes.collections[0].get_segments()]
    assert lines == [[left, 0.5], [1, right]]
    assert [label.get_text() for label in axes.get_yticklabels()] == [r"\$a\$", "b"]
    plots.forest_points(ratios.risk_ratio((5, 10, 5, 10)), axes, shift=-0.25)
    assert axes.get_xlim() == (left, right)
    assert axes.collections[4].get_segments()[0][0, 1] == 0.75
