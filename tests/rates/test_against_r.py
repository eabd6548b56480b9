"""poly, bs, te, exact ties and contrasts of other fits: R's values, and planted truths."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from support.studies import run_here, write_study

import lexisflow as lf
from lexisflow import apc, multistate, rates
from lexisflow.analyses.shared.models.model_support import ModelSupport
from lexisflow.rates.fitting.cox_data import CoxData
from lexisflow.rates.fitting.model_data import at_risk
from lexisflow.rates.formula.parsing import Formula

DATA = Path(__file__).parents[1] / "data" / "models"
R = json.loads((DATA / "r.json").read_text("utf-8"))
CELLS, PERSONS, SEEN = (
    pl.read_csv(DATA / f"{x}.csv") for x in ("cells", "persons", "examinations")
)
NEW = pl.DataFrame({"age": [45, 61, 80, 88], "period": [1975, 1999, 2015, 2020]})
KNOTS = {
    "age": [45, 60, 80],
    "period": [1975, 1990, 2000, 2015],
    "cohort": [1900, 1925, 1945, 1970],
}
TIMES = {"first_well": 0, "last_well": "well", "first_ill": "ill", "breaks": [0, 3, 6]}


def assert_as_in_r(found, name, *, within=1e-6, errors_within=1e-6):
    estimate, error = np.reshape(R[name], (-1, 2)).T
    assert_allclose((found.linear - estimate) / error, 0, atol=within)
    assert_allclose(found.std_error, error, rtol=errors_within)


def assert_recovered(found, truth, most_error):
    assert (np.abs(found.linear - truth) < 3 * found.std_error).all()
    assert found.std_error.max() < most_error


def followed(persons, entry="entry", exit="exit"):
    times = {"entry": {"t": entry}, "exit": {"t": exit}}
    return lf.Lexis.from_frame(persons, **times, exit_state=pl.col("dead"))


def planted(log_rate):
    """Cells with this log rate, as a function of age and period from about -1 to 1."""
    age, period = np.mgrid[40:81:2, 1975:2016:2].reshape(2, -1)
    cases = np.random.default_rng(2).poisson(1000 * np.exp(log_rate(*scaled(age, period))))
    return {"age": age, "period": period, "cases": cases, "person_years": 1000}


def scaled(age, period):
    return (np.array(age) - 60) / 20, (np.array(period) - 1995) / 20


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("poly", "poly(age, 3) + poly(period, degree=2)"),
        ("raw", "poly(age, 2, raw=true)"),
        ("bs", "bs(age, df=5) + bs(period, knots=[1990, 2000], degree=2)"),
    ],
)
def test_poly_and_bs_give_the_coefficients_and_predictions_of_r(name, formula):
    fit = rates.fit_poisson(CELLS, formula)
    assert_as_in_r(rates.estimates(fit), name)
    one_by_one = [fit.predict(row, show="link")["estimate"][0] for row in NEW.iter_slices(1)]
    assert_allclose(one_by_one, R[f"{name}_predicted"], atol=1e-7)
    assert fit.predict({"age": [None, 50.0], "period": 2000})["estimate"].null_count() == 1


def test_bs_warns_beyond_its_boundary():
    fit = rates.fit_poisson(CELLS, "bs(age, 4)")
    for call in (lambda: fit.predict(NEW), lambda: rates.compare(fit, NEW[0], NEW[3])):
        with pytest.warns(lf.LexisflowWarning, match=r"beyond the boundary knots of bs\(age\)"):
            call()


@pytest.mark.parametrize("blocks", [1, 4])
def test_poly_and_bs_in_a_cox_model_do_not_depend_on_its_blocks(blocks):
    records = at_risk(
        followed(PERSONS.sort("z").with_columns(u=pl.col("entry") + pl.col("z"))), 0, 1, False, "t"
    )
    parts = [records.where(np.arange(120) * blocks // 120 == each) for each in range(blocks)]
    data = CoxData.of(parts, Formula.parse("poly(z, 2) + bs(u, df=4)"), scale="t", cluster=None)
    model = rates.Model(names=data.design.names, coefficients=data.maximise("efron").coefficients)
    assert_as_in_r(rates.estimates(model), "cox_bases", within=1e-5, errors_within=1e-5)


def test_te_is_that_of_mgcv_in_any_units():
    fit = rates.fit_poisson(CELLS, "te(age, period, k=[5, 6])")
    # The smoothness is found by another iteration than mgcv's.
    assert_as_in_r(rates.predict(fit, NEW), "te_predicted", within=0.02, errors_within=0.005)
    assert fit.smooth_df == pytest.approx({"te(age, period)": R["te_df"][0]}, abs=0.05)
    days = rates.fit_poisson(CELLS, "te(period, age * 365, k=[6, 5])")
    assert_allclose(days.rate(NEW), fit.rate(NEW), rtol=1e-4)


@pytest.mark.parametrize(
    ("formula", "log_rate"),
    [
        ("poly(age, 3) + poly(period, 2)", lambda a, p: a - 0.4 * a**3 + 0.3 * p**2),
        ("bs(age, df=7) + bs(period)", lambda a, p: 0.5 * np.sin(3 * a) + 0.2 * p**3),
        ("te(age, period, k=7)", lambda a, p: a + 0.5 * np.sin(2 * p) * (a + a**2)),
    ],
)
def test_a_planted_surface_is_recovered(formula, log_rate):
    fit = rates.fit_poisson(planted(log_rate), formula)
    assert_recovered(rates.predict(fit, NEW[:3]), log_rate(*scaled(*NEW[:3])), 0.03)


def test_te_by_group_leaves_out_missing_values_and_counts_events_on_both_scales():
    cells = pl.concat(CELLS.with_columns(sex=pl.lit(sex)) for sex in "FM")
    gap = cells[0].with_columns(period=pl.lit(None, float))
    fit = rates.fit_poisson(pl.concat([cells, gap]), "sex + te(age, period):sex")
    assert len(fit.smooth_df) == 2 and fit.notes[0].startswith("1 rows")
    alone = rates.fit_poisson(CELLS, "te(age, period)")
    assert_allclose(fit.rate(NEW.with_columns(sex=pl.lit("M"))), alone.rate(NEW), rtol=1e-3)
    inside, outside = ModelSupport(alone.predictors).at(
        pl.DataFrame({"age": 60, "period": [1995, 2030]})
    )
    assert inside > 100 and outside == 0


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("poly(age, period)", "one variable and then its degree"),
        ("poly(age, 9)", "at least 10 distinct values"),
        ("poly(age, 2, raw='no')", "true or false"),
        ("bs(age, df=2)", "df must be a whole number from 3"),
        ("bs(age, knots=[30, 60])", "inside the boundary"),
        ("bs(age, knots=4)", "a list of inner knots or df"),
        ("te(age)", "at least 2"),
        ("te(age, ns(period))", "out of place"),
        ("te(age, period, k=[3, 4, 5])", "one for each variable"),
    ],
)
def test_wrong_terms_are_refused(formula, message):
    with pytest.raises(lf.LexisflowError, match=message):
        rates.fit_poisson(CELLS, formula)


def test_exact_ties_give_the_values_of_r():
    lx = followed(PERSONS, 0, pl.col("exit") - pl.col("entry"))
    fit = rates.fit_cox(lx, "x + z", scale="t", ties="exact")
    assert_as_in_r(rates.estimates(fit), "exact", within=1e-5, errors_within=1e-5)
    assert_allclose([fit.null_log_likelihood, fit.log_likelihood], R["exact_log_likelihood"])
    baseline = fit.baseline["cumulative_hazard"] * fit.relative_rate({"x": 0, "z": 0})[0]
    assert_allclose(baseline, R["exact_baseline"], rtol=1e-5)
    split = followed(PERSONS).split(t=[2.5, 4])
    fit = rates.fit_cox(split, "x + z + strata(group)", scale="t", ties="exact")
    assert_as_in_r(rates.estimates(fit), "exact_delayed", within=1e-5, errors_within=1e-5)
    for refused in ({"weights": 2}, {"errors": "robust"}):
        with pytest.raises(lf.LexisflowError, match="Exact ties take neither"):
            rates.fit_cox(lx, "x", scale="t", ties="exact", **refused)
    with pytest.raises(lf.LexisflowError, match="no penalised splines"):
        rates.fit_cox(lx, "te(z, entry)", scale="t")


def test_exact_ties_recover_an_odds_ratio_that_breslow_misses():
    x = np.arange(2000) % 2
    wait = np.random.default_rng(4).geometric(np.where(x, 0.5, 0.25))
    lx = followed({"x": x, "exit": wait.clip(max=4), "dead": wait <= 4}, 0)
    exact, breslow = (rates.fit_cox(lx, "x", scale="t", ties=x) for x in ("exact", "breslow"))
    assert_recovered(rates.estimates(exact), np.log(3), 0.08)
    assert breslow.to_frame()["upper"][0] < 2.5
    assert exact.proportional_hazards().frame["p_value"].min() > 0.01


@pytest.mark.parametrize("parametrisation", ["ACP", "AdPC"])
@pytest.mark.parametrize("basis", ["natural", "factor"])
def test_the_coefficients_of_an_apc_fit_are_its_effects(basis, parametrisation):
    cells = CELLS.with_columns(cases=pl.col("cases") * (pl.int_range(90) != 8))
    fit = apc.fit_apc(cells, basis=basis, parametrisation=parametrisation, per=1000)
    columns = ["estimate", "lower", "upper"]
    expected = pl.concat([fit.to_frame()[columns], fit.net_drift])
    assert_allclose(rates.estimates(fit, exp=True).to_frame()[columns], expected, rtol=1e-7)
    assert_allclose(
        rates.predict(fit, cells).to_frame()[columns], fit.predict(cells)[columns], rtol=1e-7
    )


def test_contrasts_of_an_apc_fit_are_those_of_r():
    fit = apc.fit_apc(CELLS, knots=KNOTS, ref_cohort=1930)
    terms = ["cohort[1960]", "cohort[1910]", "period[1992.5]", "period[2012.5]", "age[62.5]"]
    contrast = [[1, -1, 0, 0, 0, 0], [0, 0, 1, -1, 0, 0], [0, 0, 0, 0, 1, 1]]
    assert_as_in_r(
        rates.estimates(fit, terms=[*terms, "cohort[1950]"], contrast=contrast),
        "apc",
        within=1e-4,
        errors_within=1e-4,
    )
    assert rates.wald_test(fit, terms="period").df == 2
    with pytest.raises(lf.LexisflowError, match="separate fits"):
        rates.estimates(apc.fit_apc(CELLS, parametrisation="AC-P"))


def test_a_contrast_of_an_apc_fit_recovers_a_planted_bend():
    fit = apc.fit_apc(planted(lambda a, p: a + 0.3 * p + 0.4 * p**2), basis="bspline")
    terms = [f"period[{year}]" for year in (1975, 1995, 2015)]
    assert_recovered(rates.estimates(fit, terms=terms, contrast=[1, -2, 1]), 0.8, 0.03)


def test_contrasts_of_an_interval_censored_fit_are_those_of_r():
    fit = multistate.fit_interval_censored(SEEN, "x + z", **TIMES)
    found = rates.estimates(fit, contrast=[*np.eye(4), [-1, 1, 0, 0], [0, 1, 1, 2]])
    # glm has the expected information, and Icens stops short of the maximum.
    assert_as_in_r(found, "cloglog", within=1e-5, errors_within=0.02)
    assert_allclose(found.linear[2:4], R["icens"], atol=0.001)


@pytest.mark.parametrize("effects", ["multiplicative", "additive"])
def test_an_interval_censored_fit_predicts_planted_rates(effects):
    x = np.arange(4000) % 2
    well = (np.random.default_rng(5).exponential(1 / (0.1 + 0.1 * x)) // 1.5 * 1.5).clip(max=6)
    seen = {"x": x, "well": well, "ill": np.where(well < 6, well + 1.5, np.nan)}
    fit = multistate.fit_interval_censored(seen, "x", **TIMES, effects=effects, per=100)
    rows, columns = {"x": [0, 1], "time": [1, 3]}, ["estimate", "lower", "upper"]
    assert_allclose(fit.predict(rows)["estimate"], [10, 20], rtol=0.1)
    assert_allclose(fit.predict(rows)[columns], rates.predict(fit, rows).to_frame()[columns])
    assert_allclose(fit.to_model().to_frame()[columns], fit.to_frame()[columns])
    truth, most = (10, 1) if effects == "additive" else (np.log(2), 0.05)
    assert_recovered(rates.compare(fit, {"x": 1}, {"x": 0}), truth, most)
    with pytest.raises(lf.LexisflowError, match="from time 0 to below 6"):
        fit.predict({"x": 0, "time": 6})


def test_predictions_after_a_bootstrap_have_its_limits():
    fit = multistate.fit_interval_censored(SEEN, "x", **TIMES, bootstrap=10, seed=1)
    columns = ["estimate", "lower", "upper"]
    assert_allclose(fit.predict({"x": 0, "time": [0, 3]})[columns], fit.to_frame()[:2, columns])


def test_a_study_takes_the_new_terms_and_releases_no_prediction_beyond_the_cases(tmp_path):
    formulas = {"te": "te(age, period, k=[5, 6])", "poly": "poly(age, 3) + bs(period, df=4)"}
    grid = {"age": [45, 61], "period": [1999, 2030]}
    common = {"type": "poisson", "source": "cells", "per": 1, "predict": {"grid": grid}}
    study = {
        "sources": {"cells": {"path": "cells.csv"}},
        "analyses": {name: common | {"formula": text} for name, text in formulas.items()},
        "disclosure": {"min_count": 5},
    }
    results = run_here(write_study(tmp_path, study, cells=CELLS))
    for name, formula in formulas.items():
        (sheet,) = (results / "analyses" / name).glob("*grid.csv")
        found = pl.read_csv(sheet)
        assert_allclose(found["estimate"], rates.fit_poisson(CELLS, formula).rate(found), rtol=1e-5)
        released = pl.read_csv(results / "release" / sheet.relative_to(results), infer_schema=False)
        shown = released.filter(pl.col("estimate").cast(float, strict=False).is_not_null())
        assert set(shown["period"].cast(float)) == {1999}
