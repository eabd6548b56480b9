from itertools import combinations

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure
from support.yearly_rates import bent_series

import lexisflow as lf
from lexisflow import plots, rates
from lexisflow.surveillance import fit_trend
from lexisflow.surveillance.joinpoints import best_joinpoints, most_joinpoints


def sum_of_squares(x, y, weights, joinpoints):
    design = np.column_stack([x**0, x - x[0], *((x - x[at]).clip(0) for at in joinpoints)])
    root = np.sqrt(weights)
    return np.linalg.lstsq(design * root[:, None], y * root, rcond=None)[1][0]


def full_search(x, y, weights, count):
    sets = combinations(range(2, len(x) - 2), count)
    allowed = [each for each in sets if (np.diff(each) > 2).all()]
    return min(allowed, key=lambda each: sum_of_squares(x, y, weights, each))


@pytest.mark.parametrize("seed", range(40))
def test_the_search_finds_the_optimum_of_the_full_search(seed):
    rng = np.random.default_rng(seed)
    n = 27 if seed < 4 else int(rng.integers(7, 25))
    x = 1950 + np.cumsum(rng.choice([1, 1, 1, 5], n)).astype(float)
    weights = np.exp(rng.normal(5, rng.choice([0, 2]), n))
    shapes = [0 * x, np.cumsum(rng.normal(0, 0.2, n)), np.sin(x / 3), 3.0 * (x > np.median(x))]
    y = shapes[seed % 4] + rng.standard_t(3, n) / np.sqrt(weights)
    most = most_joinpoints(n)
    expected = [full_search(x, y, weights, count) for count in range(most + 1)]
    assert best_joinpoints(x, y, weights, most) == expected


def fit(table, by=(), **options):
    return fit_trend(rates.crude_rates(table, by=[*by, "period"]), by=by, **options)


def test_planted_changes_of_trend_are_recovered_in_70_years():
    changes = {1950: 4, 1962: -2, 1975: 3, 1986: -4, 1998: 2, 2009: -3}
    found = fit(bent_series(np.random.default_rng(1), changes, range(1950, 2020), 20_000))
    assert found.segments["start"].to_list() == list(changes)
    assert found.segments["estimate"].to_list() == pytest.approx(list(changes.values()), abs=0.2)
    years = np.diff([*changes, 2019])
    average = 100 * np.expm1(np.average(np.log1p(np.array([*changes.values()]) / 100), 0, years))
    assert found.average["lower"][0] < average < found.average["upper"][0]


def test_a_steady_trend_seldom_gets_a_joinpoint_and_its_limits_cover():
    rng = np.random.default_rng(2)
    series = [bent_series(rng, {2000: 2}, range(2000, 2020)) for _ in range(100)]
    table = pl.concat(each.with_columns(run=run) for run, each in enumerate(series))
    lines = fit(table, ["run"]).segments.filter(pl.len().over("run") == 1)
    assert lines.height >= 85
    assert lines.select(pl.lit(2).is_between("lower", "upper").mean()).item() > 0.9


def test_a_straight_line_has_the_t_limits_of_weighted_regression():
    from statsmodels.regression.linear_model import WLS

    table = bent_series(np.random.default_rng(3), {1980: -1})
    years, cases = table["period"].to_numpy(), table["cases"].to_numpy()
    model = WLS(np.log(cases), np.column_stack([years**0, years]), cases).fit()
    expected = 100 * np.expm1([model.params[1], *model.conf_int(0.1)[1]])
    assert fit(table, max_joinpoints=0, level=0.9).segments.row(0)[2:] == pytest.approx(expected)


@pytest.mark.parametrize("bend", [0, 0.1])
def test_rates_without_noise_get_no_joinpoint_from_rounding_errors(bend):
    x = np.arange(1950, 2020)
    exact = {"period": x, "estimate": np.exp(0.02 * (x - 1950) - bend * (x - 1990).clip(0))}
    found = fit_trend(exact, std_error=pl.col("estimate") / 30)
    assert found.segments["start"].to_list() == [1950, 1990][: 1 + bool(bend)]


def test_a_group_without_a_fit_costs_no_other_its_own():
    good = bent_series(np.random.default_rng(4), {1980: 1})
    empty = good.with_columns(cases=pl.col("cases") * (pl.col("period") != 1990))
    parts = {"good": good, "empty": empty, "short": good[:2], None: good}
    table = pl.concat(x.with_columns(site=pl.lit(site, pl.String)) for site, x in parts.items())
    with pytest.warns(lf.LexisflowWarning):
        found = fit(table, ["site"])
    assert found.segments.filter(site="good").drop("site").equals(fit(good).segments)
    assert found.segments["site"].unique().to_list().count(None) == 1
    failures = dict(found.failed.rows())
    assert "no cases in 1990" in failures["empty"] and "at least 3 periods" in failures["short"]
    assert "There is no fit for site short" in repr(found)


def test_an_average_outside_the_periods_is_named_and_left_out():
    table = bent_series(np.random.default_rng(5), {1980: 1})
    with pytest.warns(lf.LexisflowWarning, match="no average from 1970, 2019"):
        found = fit(table, average_from=[2010, 1970, 1980, 2019])
    assert found.average["start"].to_list() == [1980, 2010]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"period": [1, 2, 2, 3]}, "several rates"),
        ({"period": [1, 2, None, 3]}, "A period is missing"),
        ({"std_error": 0}, "not a positive number in 1, 2"),
        ({"estimate": [1, None, 1, 1]}, "no rate in 2"),
    ],
)
def test_bad_rates_are_refused(change, message):
    with pytest.raises(lf.LexisflowError, match=message):
        fit_trend({"period": [1, 2, 3, 4], "estimate": 5, "std_error": 1} | change)


def test_the_figure_names_the_unit_of_a_result():
    table = {"period": [2000, 2001, 2002], "cases": [100, 110, 121], "person_years": 1e6}
    found = fit_trend(lf.rates.crude_rates(table, by="period", per=100_000))
    axis = plots.trend_lines(found, Figure().subplots()).get_ylabel()
    assert axis.split() == ["Rates", "per", "100,000", "person-years", "(log", "scale)"]


def test_the_figure_names_each_segments_change():
    found = fit(bent_series(np.random.default_rng(6), {1980: 3, 2000: -2}, cases=1e6))
    axes = plots.trend_lines(found, Figure().subplots())
    words = [text.get_text() for text in axes.get_legend().get_texts()]
    assert words == ["1980 to 2000: +3.0% a year", "2000 to 2019: \u22122.0% a year"]
