import numpy as np
import polars as pl
import pytest
from support.multistate import lexis_of, lexis_of_rows, wandering

import lexisflow as lf
from lexisflow import LexisflowWarning, multistate as ms

PERSONS = wandering(300, 1).unique("id", keep="first", maintain_order=True)


def errors(fit):
    return np.sqrt(fit.coefficients.covariance.diagonal())


def test_effects_that_vary_with_time_agree_with_cmprsk():
    varying = {"x": lambda t: np.column_stack([t, t**2])}
    fit = ms.fit_fine_gray(lexis_of(PERSONS), "g + x", to="Ill", varying=varying)
    assert fit.names == ("g[B]", "x", "x:f1(t)", "x:f2(t)")
    assert fit.coefficients.values == pytest.approx(
        [0.00350423671, 0.657023817, -0.589824629, 0.0822443915]
    )
    assert errors(fit) == pytest.approx([0.168947360, 0.219859023, 0.359334770, 0.113825488])
    risks = fit.predict({"g": ["B"], "x": [0.5]}, [1, 2, 50])["estimate"]
    assert risks.to_list() == pytest.approx([0.187443156, 0.360249787, None])


def test_censoring_by_group_agrees_with_cmprsk():
    fit = ms.fit_fine_gray(lexis_of(PERSONS), "g + x", to="Ill", censoring_by="g")
    assert fit.coefficients.values == pytest.approx([-0.00691358641, 0.0141891549])
    assert (fit.log_likelihood, fit.null_log_likelihood) == pytest.approx(
        (-684.202768, -684.219239)
    )


def test_the_variance_with_censoring_groups_is_that_of_the_infinitesimal_jackknife():
    rng, size = np.random.default_rng(2), 400
    group, x = rng.integers(2, size=size), rng.normal(size=size)
    end, censored = (
        rng.exponential(np.exp(-(group + x) / 2)),
        rng.exponential(np.where(group, 0.6, 3)),
    )
    to = np.where(censored < end, "Well", np.where(rng.random(size) < 0.4, "Ill", "Dead"))
    columns = {"id": range(size), "t0": 0, "t1": np.minimum(end, censored), "from": "Well"}
    lexis = lexis_of(pl.DataFrame({**columns, "to": to, "g": group, "x": x}))
    fit = ms.fit_fine_gray(lexis, "g + x", to="Ill", censoring_by="g")
    # From differentiating the weighted estimating equation by each person's weight.
    assert errors(fit) == pytest.approx([0.194205, 0.095818], rel=1e-3)


def test_splitting_and_later_transitions_change_nothing():
    later = PERSONS.filter(to="Ill").with_columns(
        t0="t1", t1=pl.col("t1") + 1, to=pl.lit("Dead"), **{"from": "to"}
    )
    split = lexis_of(pl.concat([later, PERSONS])).split(t=[1, 2, 3])
    fits = [ms.fit_fine_gray(lexis, "g + x", to="Dead") for lexis in (lexis_of(PERSONS), split)]
    assert fits[0].outcomes == fits[1].outcomes
    assert fits[0].coefficients.values == pytest.approx(fits[1].coefficients.values)
    assert lf.rates.estimates(fits[0], terms="x").to_frame().height == 1


def test_missing_covariates_are_counted():
    persons = PERSONS.with_columns(pl.when(pl.col("id") > 2).then("x"))
    with pytest.warns(LexisflowWarning, match="3 persons with a missing value"):
        assert sum(ms.fit_fine_gray(lexis_of(persons), "x", to="Ill").outcomes.values()) == 297


@pytest.mark.parametrize(
    ("z", "message"),
    [
        ((pl.col("to") == "Dead") & (pl.col("x") > 0), "has no finite estimate"),
        (pl.col("to") == "Ill", "has no finite estimate"),
        (2 * pl.col("x"), "'z' is constant, or follows"),
    ],
)
def test_a_term_without_an_estimate_is_named(z, message):
    with pytest.raises(lf.EstimationError, match=message):
        ms.fit_fine_gray(lexis_of(PERSONS.with_columns(z=z)), "x + z", to="Ill")


def test_gaps_and_absent_events_are_refused():
    gap = lexis_of_rows((1, 0, 1, "Well", "Well"), (1, 2, 3, "Well", "Ill"))
    with pytest.raises(lf.LexisflowError, match="1 gaps"):
        ms.fit_fine_gray(gap, "t", to="Ill")
    with pytest.raises(lf.EstimationError, match="Nobody's first transition"):
        ms.fit_fine_gray(lexis_of(PERSONS.filter(pl.col("to") != "Ill")), "x", to="Ill")


@pytest.mark.parametrize("formula", ["s(x)", "g + offset(x)", "x + strata(g)"])
def test_terms_that_the_model_cannot_honour_are_refused(formula):
    with pytest.raises(lf.LexisflowError, match="This model"):
        ms.fit_fine_gray(lexis_of(PERSONS), formula, to="Ill")
