import numpy as np
import polars as pl
import pytest
from scipy.integrate import solve_ivp
from support.multistate import lexis_of_rows, wide

import lexisflow as lf
from lexisflow import multistate as ms

START = {"lex_from": ["Well"], "t": [0.0], "age": [60.0]}
RATES = {
    "Well": {"Ill": 0.08, "Dead": 0.02 * (0.15 * (pl.col("age") - 60)).exp()},
    "Ill": {"Dead": lambda rows: 0.1 * np.exp(0.05 * rows["t"].to_numpy())},
}
TIMES = np.array([2.0, 5.0, 8.0])


def simulated(transitions=RATES, start=START, **options):
    options = {"absorbing": "Dead", "scales": ["t", "age"], "duration": 10, "seed": 1, **options}
    return ms.simulate(transitions, start, **options)


@pytest.fixture(scope="module")
def truth():
    """At TIMES: Well, Ill, Dead, and then ever Ill and Dead from Well."""

    def slopes(t, p):
        ill, dead, late = 0.08 * p[0], 0.02 * np.exp(0.15 * t) * p[0], 0.1 * np.exp(0.05 * t) * p[1]
        return [-ill - dead, ill - late, dead + late, ill, dead]

    return solve_ivp(slopes, (0, 8), [1, 0, 0, 0, 0], t_eval=TIMES, rtol=1e-10, atol=1e-12).y.T


@pytest.fixture(scope="module")
def cohort():
    """Followed for 10 years, or until a random time of censoring."""
    lexis = simulated(copies=20_000)
    end = pl.lit(pl.Series(np.random.default_rng(2).uniform(2, 20, 20_001))).gather("lex_id")
    return lexis.filter(pl.col("t") < end).with_columns(
        lex_dur=pl.min_horizontal("lex_dur", end - pl.col("t")),
        lex_to=pl.when(pl.col("t") + pl.col("lex_dur") > end).then("lex_from").otherwise("lex_to"),
    )


def poisson(cohort):
    split = cohort.split(t=np.arange(0, 10, 0.5)).with_columns(t=pl.col("t") // 0.5 / 2 + 0.25)
    return {
        a: {b: lf.rates.fit_poisson(split, "t", from_states=a, to=b) for b in exits}
        for a, exits in RATES.items()
    }


def test_aalen_johansen_finds_the_true_probabilities(cohort, truth):
    table = ms.aalen_johansen(cohort).at(TIMES)
    assert (abs(wide(table) - truth[:, :3]) < 3.5 * wide(table, "std_error")).all()
    assert wide(table).sum(axis=1) == pytest.approx(1, abs=1e-12)


def test_model_based_risks_find_the_true_probabilities(cohort, truth):
    fit = ms.cumulative_risks(
        poisson(cohort)["Well"], {"t": np.arange(81) / 10}, seed=1, level=0.9995
    )
    table = fit.to_frame().filter(pl.col("time").is_in(TIMES))
    assert (wide(table, "lower") < truth[:, [0, 3, 4]]).all()
    assert (wide(table, "upper") > truth[:, [0, 3, 4]]).all()
    assert (wide(table, "upper") - wide(table, "lower")).max() < 0.03
    assert wide(fit.to_frame()).sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert fit.risk_samples.sum(axis=1) == pytest.approx(1, abs=1e-12)


def cox(cohort):
    cohort = cohort.with_columns(x=pl.col("lex_id") % 2, g=pl.col("lex_id") % 3 > 0)
    return {
        a: {
            b: lf.rates.fit_cox(cohort, "x + strata(g)", scale="t", from_states=a, to=b)
            for b in exits
        }
        for a, exits in RATES.items()
    }


@pytest.mark.parametrize("models", [poisson, cox])
def test_simulation_from_fits_finds_the_true_probabilities(cohort, truth, models):
    start = pl.DataFrame(START).join(
        pl.DataFrame({"x": [0, 1, 0], "g": [True, True, False]}), how="cross"
    )
    again = simulated(models(cohort), start, copies=10_000, duration=8, intervals=40, seed=3)
    shares = wide(ms.state_counts(again, TIMES).to_frame())
    # Four standard errors of the fits and the simulation together.
    assert shares == pytest.approx(truth[:, :3], abs=0.02)
    assert shares.sum(axis=1) == pytest.approx(1)


def test_known_rates_give_exact_risks(truth):
    times = np.arange(801) / 100
    fit = ms.cumulative_risks(RATES["Well"], {"t": times, "age": 60 + times}, samples=2)
    table = fit.to_frame().filter(pl.col("time").is_in(TIMES))
    assert wide(table) == pytest.approx(truth[:, [0, 3, 4]], abs=1e-6)


def test_a_statsmodels_fit_serves_as_a_rate():
    from statsmodels.formula.api import poisson as fit_poisson

    cells = pl.DataFrame({"t": [0.0, 1, 2], "cases": [90, 120, 90]}).to_pandas()
    model = fit_poisson("cases ~ t", cells, exposure=np.full(3, 1000)).fit(disp=0)
    table = ms.cumulative_risks({"Dead": model}, {"t": [0, 1, 2]}, seed=1).to_frame().tail(1)
    assert table["lower"][0] < table["estimate"][0] == pytest.approx(1 - np.exp(-0.2))


@pytest.mark.parametrize("not_begun", [None, 0.0])
def test_a_time_since_a_state_begins_there(not_begun):
    late = {"Dead": pl.when(pl.col("ill") > 2).then(1e4).otherwise(0)}
    transitions = {"Well": {"Old": 1}, "Old": {"Old-Ill": 1}, "Old-Ill": late}
    start = {**START, "ill": [not_begun]}
    options = {"scales": ["t", "age", "ill"], "since": {"ill": "Ill"}}
    frame = simulated(transitions, start, copies=50, duration=50, **options).frame
    assert frame.filter(lex_from="Old-Ill")["lex_dur"].to_numpy() == pytest.approx(2, abs=0.01)
    assert frame.filter(lex_from="Old")["ill"].to_list() == [not_begun] * 50
    assert (frame["age"] - frame["t"]).to_numpy() == pytest.approx(60)


@pytest.mark.parametrize(
    ("first", "second", "origin", "begun"),
    [
        ("Non-CVD", "MI", "MI", [False, False, True]),
        ("Non-CVD", "MI", "Non-CVD", [False, True, True]),
        ("MI", "Non-CVD", "Non-CVD", [False, False, True]),
    ],
)
def test_an_event_with_a_hyphen_is_one_event(first, second, origin, begun):
    both = f"{first}-{second}"
    transitions = {"Well": {first: 1}, first: {both: 1}, both: {"Dead": 1}}
    options = {"scales": ["t", "since"], "since": {"since": origin}, "duration": 99}
    frame = simulated(transitions, {**START, "since": [None]}, **options).frame
    assert frame["since"].is_not_null().to_list() == begun


@pytest.mark.parametrize("restart", [False, True])
def test_a_time_since_a_state_restarts_only_if_asked(restart):
    options = {"scales": ["t", "ill"], "since": {"ill": "Ill"}, "restart": restart}
    frame = simulated(
        {"Well": {"Ill": 2}, "Ill": {"Well": 2}}, {**START, "ill": [None]}, **options
    ).frame
    stays = frame.filter(lex_from="Ill")
    assert stays["ill"].to_numpy() == pytest.approx(0 if restart else stays["t"] - stays["t"][0])
    assert frame["lex_dur"].sum() == pytest.approx(10)


def test_seeds_copies_and_ids():
    start = {"lex_from": ["Well", "Ill"], "t": [0, 0], "age": [60, 70]}
    runs = [simulated(start=start, copies=[1, 2], ids=list("abc"), seed=s).frame for s in (1, 1, 2)]
    assert runs[0].equals(runs[1]) and not runs[0].equals(runs[2])
    assert runs[0].filter(t=0).select("lex_id", "age").rows() == [("a", 60), ("b", 70), ("c", 70)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transitions": {"Well": RATES["Well"]}}, "'Ill' has no model for leaving it"),
        ({"transitions": {"Well": {"Dead": None}}}, "Well → Dead has no model"),
        (
            {"transitions": {"Well": {"Dead": 0.01 - pl.col("t")}}},
            "Well → Dead is missing, negative",
        ),
        ({"transitions": {"Well": {"Well": 1}}}, "leads to itself"),
        ({"times": [1, 2]}, "must begin at 0"),
        ({"duration": -1}, "must be above 0"),
        ({"copies": 1.5}, "whole number"),
        ({"since": {"t": "ill"}}, "Did you mean 'Ill'"),
    ],
)
def test_an_incomplete_model_is_refused(options, message):
    with pytest.raises(lf.LexisflowError, match=message):
        simulated(**options)


def test_a_cox_model_is_not_extrapolated(cohort):
    with pytest.raises(lf.LexisflowError, match="outside the times that it was fitted on"):
        simulated(cox(cohort), {**START, "x": [0], "g": [True]}, copies=100, duration=12)


def test_shares_are_not_given_after_censoring():
    lexis = lexis_of_rows(
        (1, 0, 1, "Well", "Ill"), (1, 1, 2, "Ill", "Dead"), (2, 0, 3, "Well", "Well")
    )
    counts = ms.state_counts(lexis, [0, 1, 2, 3, 4])
    assert counts.counts.tolist() == [[2, 0, 0], [1, 1, 0], [1, 0, 1], [1, 0, 1], [0, 0, 1]]
    assert counts.to_frame().filter(state="Dead")["estimate"].to_list() == [0, 0, 0.5, 0.5, None]


@pytest.mark.parametrize(
    ("models", "times", "message"),
    [
        ({"Dead": None}, [0, 1], "has no model"),
        ({"Dead": 0.1}, [1, 0], "rising order"),
        ({"Dead": 0.5 - pl.col("t")}, [0, 1], "negative or infinite at t = 1"),
    ],
)
def test_risks_need_rates_and_rising_times(models, times, message):
    with pytest.raises(lf.LexisflowError, match=message):
        ms.cumulative_risks(models, {"t": times})
