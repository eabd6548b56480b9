"""A Lexis as a table, and `predict` and `summary` of every fit."""

import numpy as np
import polars as pl
import pytest
from support.public_calls import CELLS, PERSONS, fits, lexis

import lexisflow as lf
from lexisflow import rates, surveillance
from lexisflow.plots.shared.style import new_figure


def test_brackets_give_a_column_or_a_lexis():
    lx = lexis().split(age=[60])
    frame, old = lx.frame, pl.col("age") >= 60
    assert len(lx) == frame.height > 60 and lx["x"].equals(frame["x"]) and "x" in lx
    for key, expected in [
        (slice(2, 9, 3), frame[2:9:3]),
        (-1, frame[-1]),
        ([4, 1], frame[[4, 1]]),
        ([], frame.clear()),
        (old, frame.filter(old)),
        (lx["age"].to_numpy() >= 60, frame.filter(old)),
        (lx.to_pandas()["age"] >= 60, frame.filter(old)),
        (["x"], frame.select(*lx.own_columns, "x")),
        ((old, ["x"]), frame.filter(old).select(*lx.own_columns, "x")),
    ]:
        assert lx[key].frame.equals(expected) and lx[key].breaks == lx.breaks
    assert lx[:3, "x"].equals(frame["x"][:3])
    assert lx.head().frame.equals(frame[:5]) and lx.head(-2).frame.equals(frame[:-2])


@pytest.mark.parametrize(
    "key", ["agge", ["agge"], 60, [1, 1], [True], None, 1.5, pl.col("age"), slice("a", "b"), (1, 2)]
)
def test_wrong_brackets_are_refused(key):
    with pytest.raises(lf.LexisflowError):
        lexis()[key]


def test_chosen_records_keep_what_splitting_a_dose_needs():
    bought = {"lex_id": [0], "per": lexis()["per"][:1], "amount": 100}
    lx = lexis().add_drug({"d": bought}, method="dose", dose_rate=100)
    same = lx.filter(pl.int_range(pl.len()) == 0).split(d_dose=[10]).frame
    assert same.height == 2
    assert all(x.split(d_dose=[10]).frame.equals(same) for x in (lx[0], lx[:1], lx.head(1)))


def test_a_lexis_without_records_is_still_true():
    assert len(lexis()[:0]) == 0 and lexis()[:0]


def test_a_lexis_goes_to_pandas_and_draws_itself():
    table = lexis().to_pandas()
    assert tuple(table["lex_to"].cat.categories) == lexis().states and len(table) == 60
    axes = lexis().plot(new_figure().subplots(), scales=["age", "per"])
    assert "age" in axes.get_xlabel().lower() and axes.lines


def test_every_kind_of_fit_has_a_summary_that_prints_all_its_rows():
    public = {x for package in ("rates", "apc", "multistate") for x in getattr(lf, package).__all__}
    assert {name for name in public if name.endswith("Fit")} <= set(fits())
    for fit in fits().values():
        summary = fit.summary()
        assert summary.to_frame().height and summary.notes == fit.notes
        assert str(summary).startswith(fit.title) and "…" not in str(summary)
        assert summary._repr_html_().count("<table") == len(summary.tables)


def test_a_summary_has_the_coefficients_and_the_measures_of_fit():
    table = {"<b>": ["F", "M"], "cases": [10, 30], "person_years": 1000}
    summary = rates.fit_poisson(table, "`<b>`").summary()
    row = summary.to_frame().row(1, named=True)
    expected = {"coefficient": np.log(3), "std_error": np.sqrt(1 / 10 + 1 / 30), "estimate": 3}
    assert {name: row[name] for name in expected} == pytest.approx(expected)
    assert summary.facts["Cases"] == 40 and "Person-years: 2,000" in str(summary)
    assert "`<b>`" not in summary._repr_html_()


@pytest.mark.parametrize("name", ["CoxFit", "ConditionalLogisticFit"])
def test_a_model_without_a_baseline_predicts_ratios(name):
    found = fits()[name].predict({"job": "A", "age": [0, 1]})["estimate"]
    assert found.to_list() == pytest.approx([1, fits()[name].to_frame()["estimate"][-1]])


def test_a_case_series_predicts_by_day():
    found = fits()["SccsFit"].predict({"day": [0, 1, 20, 21, None]})
    assert found["estimate"].round(6).to_list() == [1, 4, 4, 1, None]


def test_a_trend_predicts_between_and_beyond_its_periods_in_each_group():
    def rate(t):
        return 1.05 ** np.minimum(t - 2010, 0) * 0.97 ** np.maximum(t - 2010, 0)

    years, at = np.arange(2000, 2020), np.array([1995, 2004.5, 2010, 2030])
    table = pl.concat(
        pl.DataFrame(
            {"period": years, "estimate": size * rate(years), "std_error": 0.01}
        ).with_columns(sex=pl.lit(sex, pl.String))
        for sex, size in (("F", 1), (None, 2))
    )
    fit = surveillance.fit_trend(table, by="sex")
    found = fit.predict({"period": at, "sex": ["F", None, "F", "M"]})["estimate"]
    assert found[:3].to_list() == pytest.approx(rate(at[:3]) * [1, 2, 1]) and found[3] is None
    assert fit.predict({"period": 2030, "sex": "F"})["estimate"][0] == pytest.approx(rate(2030))


def test_a_projection_predicts_the_rate_of_the_cell():
    fit = fits()["ProjectionFit"]
    found = fit.predict({"age": [50, 74.9, 75, 60], "period": [2000, 2027, 2025, 2030]})
    expected = [CELLS["cases"][0] / 10_000, fit.by_age["estimate"][-1], None, None]
    assert found["estimate"].to_list() == pytest.approx(expected)


def test_clusters_predict_the_risk_of_the_group():
    found = fits()["ClusterFit"].predict(PERSONS[:2], exposure="arm")
    risks = [PERSONS.filter(arm=arm)["cases"].mean() / 12 for arm in (True, False)]
    assert found["estimate"].to_list() == pytest.approx(risks)
    assert (found["lower"] < found["estimate"]).all() and (found["estimate"] < found["upper"]).all()


def test_propensity_scores_predict_their_own_rows():
    fit = lf.comparisons.propensity_scores(PERSONS, "job + poly(age, 2)", exposed="dead")
    assert fit.predict(PERSONS[:5])["estimate"].to_list() == pytest.approx(fit.scores[:5].to_list())
    assert fit.summary().to_frame().equals(fit.coefficients)


@pytest.mark.parametrize("name", ["FineGrayFit", "ConditionalLogisticFit"])
def test_ratios_are_not_added_up_as_rates(name):
    with pytest.raises(lf.LexisflowError, match="ratios and no rates"):
        rates.survival(fits()[name], {"age": [50, 51], "job": "A"})
