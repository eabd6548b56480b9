"""Lee-Carter models, against their definitions and against statsmodels."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from support.lexis_cells import planted_cells

from lexisflow import EstimationError, LexisflowError, LexisflowWarning, apc
from lexisflow.rates.formula.splines import natural_basis

CELLS = planted_cells(triangles=True)


def on_cells(fit, name, times):
    curve = fit.effects.get(name)
    return 1.0 if curve is None else np.interp(times[curve.columns[0]], *curve[:, :2])


@pytest.mark.parametrize("model", ["APa", "ACa", "APaC", "APCa", "APaCa"])
def test_effects_give_the_fitted_rates_and_are_1_at_their_references(model):
    ages = {"period": 40 + 5 / 3, "cohort": 60 + 5 / 3}
    dates = {"ref_period": 1970 + 10 / 3, "ref_cohort": 1930 + 5 / 3}
    fit = apc.fit_lee_carter(CELLS, model=model, knots=3, ref_age=ages, per=1000, starts=6, **dates)
    rates = fit.predict(CELLS)
    product = on_cells(fit, "age", rates)
    for scale in ("period", "cohort"):
        product *= on_cells(fit, scale, rates) ** on_cells(fit, f"{scale}_multiplier", rates)
    assert_allclose(product, rates["estimate"], rtol=1e-6)
    for name, time in fit.references.items():
        row = fit.effects[name].filter((pl.first() - time).abs() < 1e-6).row(0)
        assert_allclose(row[1:], 1, atol=1e-6)


def test_a_planted_multiplier_is_recovered():
    def rate(age, period):
        return -4 + 0.05 * (age - 60) - (1 - (age - 60) / 40) * 0.02 * (period - 1990)

    fit = apc.fit_lee_carter(planted_cells(rate=rate), knots=3, ref_age=60, level=0.999)
    age, _, lower, upper = fit.effects["period_multiplier"]
    planted = 1 - (age - 60) / 40
    assert ((lower < planted) & (planted < upper) & (upper - lower < 0.5)).all()


def test_conditional_limits_are_those_of_a_glm_with_the_multiplier_known():
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    fit = apc.fit_lee_carter(CELLS, knots=4, limits="conditional")
    rates = fit.predict(CELLS, limits="given_multipliers")
    age = natural_basis(CELLS["age"].to_numpy(), fit.knots["age"])
    period = natural_basis(
        np.append(CELLS["period"], fit.references["period"]), fit.knots["period"]
    )
    by_age = on_cells(fit, "period_multiplier", rates)[:, None]
    design = np.hstack([age, by_age * (period[:-1] - period[-1])[:, 1:]])
    exposure = CELLS["person_years"].to_numpy()
    glm = GLM(CELLS["cases"].to_numpy(), design, Poisson(), exposure=exposure).fit(tol=1e-12)
    assert_allclose(fit.deviance, glm.deviance)
    limits = glm.get_prediction(design, exposure=np.ones(len(design))).conf_int()
    assert_allclose(rates.select("lower", "upper"), limits, rtol=1e-6)
    at_knots = fit.parameters().filter(effect="age")
    assert_allclose(at_knots["conditional_std_error"], glm.bse[:4], rtol=1e-6)


def test_simulated_limits_agree_with_the_delta_method_and_repeat():
    fit, future = apc.fit_lee_carter(CELLS, knots=4), {"age": [45, 70], "period": [2015, 2020]}
    joint, simulated = (
        fit.predict(future),
        fit.predict(future, limits="simulated", samples=20_000, seed=0),
    )
    for end in ("lower", "upper"):
        assert_allclose(
            simulated[end] - joint["estimate"], joint[end] - joint["estimate"], rtol=0.1
        )
    assert simulated.equals(fit.predict(future, limits="simulated", samples=20_000, seed=0))
    assert (fit.predict(future, level=0.5)["lower"] > joint["lower"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_iterations": 1}, "did not converge"),
        ({"knots": {"period": range(1970, 2011)}}, "aliased"),
        ({"knots": {"age": [40, 45, 50, 60, 80]}, "cases": pl.col("age") > 55}, "no finite"),
        ({"cases": pl.col("person_years") / 100}, "converge|determine"),
        ({"cases": 0}, "no cases"),
    ],
)
def test_no_fit_is_never_a_number(options, message):
    with pytest.raises(EstimationError, match=message):
        apc.fit_lee_carter(CELLS, **{"knots": 3} | options)


def test_a_comparison_keeps_the_models_that_fit():
    knots = {"period_multiplier": 3, "cohort_multiplier": range(40, 80)}
    with pytest.warns(LexisflowWarning, match="has no fit"):
        comparison = apc.compare_models(CELLS, knots=knots, starts=4)
    models = comparison.to_frame()
    assert models.filter(pl.col("deviance").is_null())["model"].to_list() == [
        "ACa",
        "APCa",
        "APaCa",
    ]
    assert_allclose(models["aic"][3], comparison.apc.deviance["aic"][3])
    with pytest.raises(LexisflowError, match="multiplier for 'age'"):
        apc.compare_models(CELLS, ref_age={"age": 50})
