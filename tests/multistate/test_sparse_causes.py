"""Causes with so few events that a fitted rate is 0, or a drawn one infinite."""

import numpy as np
import polars as pl
import pytest

import lexisflow as lf
from lexisflow import LexisflowWarning, multistate as ms, rates
from lexisflow.multistate.lifetime import IllnessDeath

TIMES = pl.DataFrame({"t": np.arange(201) / 20})


def fitted(cases, formula, **options):
    """A model of ten years, each with 100 person-years, of which the first have these cases."""
    cells = pl.DataFrame({"t": np.arange(10) + 0.5, "cases": np.pad(cases, (0, 10 - len(cases)))})
    return rates.fit_poisson(with_bands(cells), formula, person_years=100, **options)


def with_bands(frame):
    return frame.with_columns(band=pl.col("t").floor().clip(0, 9).cast(int).cast(str))


def last(risks):
    return risks.to_frame().select("estimate", "lower", "upper").row(-1)


@pytest.mark.parametrize("per", [1, 1000])
@pytest.mark.parametrize("formula", ["band", "ns(t, knots=[1, 3, 5, 8])"])
def test_a_cause_with_no_late_events_has_no_late_risk(formula, per):
    model = fitted([9, 6, 4], formula, per=per)
    with pytest.warns(LexisflowWarning, match="rate of Ill is taken as 0"):
        risks = ms.cumulative_risks({"Ill": model}, with_bands(TIMES), seed=1)
    estimate, lower, upper = last(risks)
    assert estimate == pytest.approx(-np.expm1(-0.19), abs=0.002)
    assert 0.1 < lower < estimate < upper < 0.35
    assert risks.to_frame().filter(time=4, state="Ill")["estimate"].item() == estimate
    assert "taken as 0" in repr(risks)


def test_simulated_persons_have_no_late_events_either():
    model = fitted([9, 6, 4], "ns(t, knots=[1, 3, 5, 8])")
    start = {"lex_from": ["Well"], "t": [0]}
    with pytest.warns(LexisflowWarning, match="taken as 0"):
        cohort = ms.simulate(
            {"Well": {"Ill": model}}, start, absorbing="Ill", scales=["t"], copies=4000, seed=1
        )
    ill = cohort.frame.filter(lex_to="Ill")
    assert ill.height / 4000 == pytest.approx(-np.expm1(-0.19), abs=0.02)
    assert ill["lex_dur"].max() < 3.5


def test_a_rate_that_the_data_leave_open_is_not_taken_as_0():
    cells = {"x": [0, 1, 1], "t": [0, 0, 1], "cases": [0, 5, 7]}
    models = {"Ill": rates.fit_poisson(cells, "x + t", person_years=100)}
    assert last(ms.cumulative_risks(models, TIMES.with_columns(x=0))) == (0, 0, None)
    with pytest.raises(lf.EstimationError, match="missing, negative or infinite"):
        ms.cumulative_risks(models, TIMES.with_columns(x=2))
    with pytest.raises(lf.LexisflowError, match="missing"):
        ms.cumulative_risks(models, TIMES.with_columns(x=pl.lit(None, float)))


def test_infinite_draws_are_kept_and_widen_the_limits():
    models = {"Dead": 0.05, "Ill": fitted([9, 6, 4, 1], "ns(t, knots=[1, 3, 5, 8])")}
    with pytest.warns(LexisflowWarning, match="of 1,000 draws the rate of Ill is infinite"):
        risks = ms.cumulative_risks(models, TIMES, seed=1)
    assert risks.risk_samples.sum(axis=1) == pytest.approx(np.ones((201, 1000)))
    overflowed = np.isinf(risks.rate_samples).any(axis=(0, 1))
    assert overflowed.any() and not risks.risk_samples[-1, 0, overflowed].any()
    estimate, lower, upper = last(risks)
    assert lower < estimate < 0.5 < upper < 1
    for table in (risks.to_frame(), risks.stacked(), risks.time_in_state()):
        assert np.isfinite(table.select("lower", "upper").to_numpy()).all()


def test_expected_lifetimes_take_infinite_rates_as_events_at_once():
    none, at_once, width = np.zeros(2), np.full(2, np.inf), np.ones(2)
    assert IllnessDeath(at_once, at_once, at_once, width).remaining()[:, 0].tolist() == [0.5, 0.5]
    assert IllnessDeath(none, none, at_once, width).remaining()[:, 0] == pytest.approx([2, 2])


def test_draws_that_are_finite_but_absurd_get_the_note_too():
    steady, wild = (
        ms.cumulative_risks({"Ill": fitted([9, 6, 4, 1], formula)}, TIMES, seed=1)
        for formula in ("t", "ns(t, knots=[1, 4, 8])")
    )
    assert np.isfinite(wild.rate_samples).all() and last(wild)[2] > 0.9
    assert "absurdly high" in wild.notes[0] and not steady.notes
