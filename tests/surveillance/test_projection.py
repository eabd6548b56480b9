import numpy as np
import polars as pl
import pytest
from support.yearly_rates import AGES, FUTURE, drifting_cells, grid, true_rate

import lexisflow as lf
from lexisflow.surveillance import fit_projection

FORECAST = grid(AGES, FUTURE, person_years=2e6)
EXACT = drifting_cells(None, 0.004)


def future(fit):
    return fit.by_age.filter("projected")


@pytest.mark.parametrize("drift", [-0.004, 0, 0.006])
def test_a_planted_drift_is_recovered_and_carried_forward(drift):
    cells = drifting_cells(np.random.default_rng(1), drift)
    fit = fit_projection(cells, FORECAST, drift="average", damping=0)
    assert fit.model["drift"].item() == pytest.approx(drift, abs=3e-4)
    true = FORECAST.group_by("period").agg(true_rate(drift).mean()).sort("period")[:, 1]
    assert fit.estimates["estimate"][-4:].to_list() == pytest.approx(true.to_list(), rel=0.03)


def test_the_drift_is_damped_and_the_last_share_repeats():
    found = future(fit_projection(EXACT, FORECAST, damping=[0, 0.5], per=1000))
    steps = {2020: 1.0, 2025: 1.5, 2030: 2.0, 2035: 2.5}
    reached = found.with_columns(period=2015 + 5 * pl.col("period").replace_strict(steps))
    expected = reached.select(true_rate(0.004)).to_series().to_numpy()
    assert found["estimate"].to_numpy() == pytest.approx(1000 * expected)
    assert found["cases"].to_numpy() == pytest.approx(2e6 * expected)


def test_young_ages_keep_the_mean_of_their_last_two_rates():
    found = future(fit_projection(EXACT, FORECAST, fit_from=45, use_from=50)).filter(age=45)
    last_two = EXACT.filter(pl.col("period") >= 2010, age=45)["cases"].mean() / 1e6
    assert found["estimate"].to_list() == pytest.approx([last_two] * 4)


def test_a_trend_that_has_turned_is_followed_from_its_last_step():
    turned = pl.col("period") - 2 * (pl.col("period") - 2005).clip(0)
    cases = EXACT.with_columns(period=turned).select(true_rate(0.004) * 1e6).to_series()
    model = fit_projection(EXACT.with_columns(cases=cases), FORECAST).model.row(0, named=True)
    assert model["p_curvature"] < 0.05 and model["drift"] > 0
    assert model["slope"] == pytest.approx(-0.004)


def test_early_periods_that_do_not_fit_are_left_out():
    is_odd = (pl.col("period") == 1990) & (pl.col("age") == 60)
    cells = EXACT.with_columns(cases=pl.col("cases") * (1 + is_odd))
    assert fit_projection(cells, FORECAST).model["periods"].item() == 5


def test_a_falling_rate_stops_at_zero():
    found = future(fit_projection(drifting_cells(None, -0.06), FORECAST, damping=0))
    assert found.filter(age=40, period=2035)["estimate"].item() == 0


def test_sparse_cells_give_a_forecast_or_a_reason():
    rng = np.random.default_rng(2)
    cells = pl.concat(drifting_cells(rng, 0, 2500).with_columns(run=run) for run in range(15))
    with pytest.warns(lf.LexisflowWarning, match="no cases in the cohort born around 1975"):
        fit = fit_projection(
            cells, FORECAST.join(cells.select("run").unique(), how="cross"), by="run"
        )
    assert fit.model.height + fit.failed.height == 15 and fit.model.height > 4
    assert fit.failed["failure"].str.contains("no cases in the cohort").all()
    assert fit.estimates["estimate"].is_finite().all()


def test_the_standard_is_merged_to_the_bands_and_an_open_one_takes_the_rest():
    standard = {0: 9, 40: 1, 80: 1, 85: 1, 90: 1, 95: 2}
    last = EXACT.filter(period=2015)["cases"].to_numpy() / 1e6
    for is_open, weight in ((False, 1), (True, 4)):
        fit = fit_projection(EXACT, FORECAST, standard=standard, open=is_open)
        expected = np.average([last[:-2].mean(), *last[-2:]], weights=[1, 1, weight])
        assert fit.estimates.filter(period=2015)["estimate"].item() == pytest.approx(expected)


def test_each_group_has_its_own_periods_and_its_own_failure():
    parts = {"all": EXACT, "late": EXACT.filter(pl.col("period") >= 2005), "unknown": EXACT}
    cells = pl.concat(part.with_columns(area=pl.lit(area)) for area, part in parts.items())
    forecast = FORECAST.join(pl.DataFrame({"area": ["all", "late"]}), how="cross")
    with pytest.warns(lf.LexisflowWarning, match="no fit for area unknown"):
        fit = fit_projection(cells, forecast, by="area")
    assert fit.model.select("area", "periods").rows() == [("all", 6), ("late", 3)]
    assert (
        fit.estimates.filter(area="all")
        .drop("area")
        .equals(fit_projection(EXACT, FORECAST).estimates)
    )


@pytest.mark.parametrize(
    ("cells", "forecast", "options", "message"),
    [
        (EXACT.filter(pl.col("period") > 2005), FORECAST, {}, "at least 3 observed periods"),
        (EXACT.filter(pl.col("period") != 2000), FORECAST, {}, "period goes from 1995 to 2005"),
        (EXACT.with_columns(age=2 * pl.col("age")), FORECAST, {}, "equally wide"),
        (EXACT, FORECAST.filter(pl.col("period") != 2025), {}, "a gap, at age 40 in 2025"),
        (EXACT, FORECAST.filter(pl.col("age") != 85), {}, "a gap, at age 85 in 2020"),
        (EXACT, grid(range(40, 90), [2020], person_years=1), {}, "other bands than the data"),
        (EXACT, EXACT, {}, "nothing for these ages from 2020 on"),
        (EXACT, FORECAST.drop("person_years"), {}, "The forecast must be laid out"),
        (EXACT, FORECAST, {"fit_from": 42}, "Choose from: 40, 45"),
        (EXACT, FORECAST, {"fit_from": 80}, "at least 3 bands of age"),
        (EXACT, FORECAST, {"fit_from": 50, "use_from": 45}, "not be below fit_from"),
        (EXACT, FORECAST, {"base": 2}, "base must be a whole number from 3"),
        (EXACT, FORECAST, {"damping": 25}, "shares from 0 to 1"),
    ],
)
def test_bad_input_is_refused_with_its_remedy(cells, forecast, options, message):
    with pytest.raises(lf.LexisflowError, match=message):
        fit_projection(cells, forecast, **options)
