"""Input and notes that every package must treat alike."""

import math
from datetime import datetime

import numpy as np
import polars as pl
import pytest

import lexisflow as lf
from lexisflow import casecontrol, multistate, plots, rates, ratios
from lexisflow.plots.shared.style import new_figure

RANDOM = np.random.default_rng(1)
PERSONS = pl.DataFrame(
    {
        "years": RANDOM.exponential(size=200),
        "dead": RANDOM.random(200) < 0.5,
        "x": [None, *RANDOM.normal(size=199).tolist()],
        "set": np.arange(200) // 5,
    }
)
LEXIS = lf.Lexis.from_frame(PERSONS, duration="years", exit_state=pl.col("dead"))
CELLS = pl.DataFrame({"age": [40, 50, 60, 70], "cases": [1, 2, 3, 4], "person_years": 10})
FITTERS = {
    "poisson": lambda **options: rates.fit_poisson(LEXIS, "x", to=True, **options),
    "cox": lambda **options: rates.fit_cox(LEXIS, "x", scale="time", to=True, **options),
    "fine_gray": lambda **options: multistate.fit_fine_gray(LEXIS, "x", to=True, **options),
    "conditional": lambda **options: casecontrol.fit_conditional_logistic(
        PERSONS, "x", case="dead", sets="set", **options
    ),
}


@pytest.mark.parametrize("name", FITTERS)
def test_a_fit_warns_once_of_each_note_at_the_users_line_and_prints_it(name):
    with pytest.warns(lf.LexisflowWarning) as caught:
        fit = FITTERS[name](level=0.8)
    (note,) = fit.notes
    assert note.startswith("1 ") and "left out" in note
    assert [(str(each.message), each.filename) for each in caught] == [(note, __file__)]
    assert repr(fit).endswith(note) and note in fit._repr_html_()
    assert fit.to_frame().equals(rates.estimates(fit, exp=True, level=0.8).to_frame())
    with pytest.raises(lf.LexisflowError, match="level must lie"):
        FITTERS[name](level=95)


def test_a_code_stands_for_its_state_in_curves():
    fit = multistate.aalen_johansen(LEXIS, initial=False, by=None)
    assert fit.to_frame().equals(multistate.aalen_johansen(LEXIS, initial="false").to_frame())
    axes = plots.state_curves(fit, new_figure().subplots(), state=True)
    assert axes.get_ylabel() == "Probability of true"


def test_rates_are_grouped_by_expressions():
    old = (pl.col("age") >= 60).alias("old")
    assert rates.crude_rates(CELLS, by=old).to_frame()["estimate"].to_list() == [0.15, 0.35]
    national = CELLS.select("age", rate=0.1)
    assert rates.sir(CELLS, national, on="age", by=old).frame["estimate"].to_list() == [1.5, 3.5]
    with pytest.raises(lf.LexisflowError, match="already a column 'age'"):
        rates.sir(CELLS, national, on="age", by=pl.col("age") >= 60)


def test_long_codes_read_as_floats_stay_apart():
    cells = CELLS.with_columns(code=pl.Series([1e15, 1e15, 1e15 + 1, 1e15 + 1]))
    assert rates.fit_poisson(cells, "C(code)").names == ("Intercept", "code[1000000000000001]")
    curves = rates.crude_rates(cells, by=["age", "code"])
    assert len(plots.shaded_curves(curves, new_figure().subplots(), by="code").lines) == 2


def test_a_group_named_as_a_column_of_the_result_is_kept():
    rows = {"x": [True, False], "risk": "low", "cases": [1, 2], "total": 10}
    found = ratios.risk_difference(rows, exposure="x", by="risk").to_frame()
    assert found.select("risk_", "risk").row(0) == ("low", 0.1)


@pytest.mark.parametrize("term", ["s(x)", "strata(x)", "offset(x)"])
def test_clusters_refuse_the_terms_that_they_would_not_honour(term):
    pens = {"arm": [True, False] * 4, "x": range(8), "cases": [1, 2, 3, 5, 2, 4, 1, 6], "total": 9}
    with pytest.raises(lf.LexisflowError, match="This model"):
        ratios.fit_clusters(pens, exposure="arm", formula=term)


def test_risk_sets_mind_the_time_of_day():
    exits = [datetime(2000, 1, 5, hour) for hour in (12, 6, 18)]
    cohort = {"entry": [datetime(2000, 1, 1)] * 3, "exit": exits, "ill": [1, 0, 0]}
    sample = casecontrol.sample_controls(cohort, entry="entry", exit="exit", case="ill", controls=2)
    assert sample.frame["row"].to_list() == [0, 2]


@pytest.mark.parametrize("per", [0, math.inf, math.nan])
def test_per_is_checked_wherever_it_is_taken(per):
    for call in (
        lambda: LEXIS.summary(per=per),
        lambda: plots.state_diagram(LEXIS, per=per),
        lambda: plots.rate_view(CELLS, period=2000, per=per),
        lambda: lf.followup.statistic.ratio("cases", "person_years", per=per),
    ):
        with pytest.raises(lf.LexisflowError, match="per must be positive"):
            call()


@pytest.mark.parametrize("size", [3, 6, 7, 10, 13, 19, 29])
def test_a_censored_risk_of_one_is_exact_and_has_no_limits(size):
    rows = {"time": [*range(size), 1, 99], "ill": [1] * size + [1, 0], "x": [1] * size + [0, 0]}
    found = ratios.censored_risk_ratio(rows, time="time", case="ill", exposure="x", horizon=50)
    assert found.risks.select("estimate", "lower", "upper").row(0) == (1, None, None)
