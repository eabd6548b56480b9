"""On the exact calendar a record ends at a true age, which is not its start plus its length."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest

import lexisflow as lf

#: All leave on the day before their 61st birthday. The year before it has 366 days for the first.
PERSONS = pl.DataFrame(
    {
        "born": [date(1939, 7, 1), date(1940, 7, 1), date(1941, 7, 1), date(1942, 7, 1)],
        "entry": [date(1999, 7, 1), date(2000, 7, 1), date(2001, 7, 1), date(2002, 7, 1)],
        "exit": [date(2000, 6, 30), date(2001, 6, 30), date(2002, 6, 30), date(2003, 6, 30)],
        "end": ["Dead", "Dead", "Well", "Well"],
    }
)


@pytest.fixture
def lexis():
    return lf.Lexis.from_frame(
        PERSONS,
        entry={"period": "entry", "age": pl.col("entry") - pl.col("born")},
        exit={"period": "exit"},
        entry_state="Well",
        exit_state=pl.col("end"),
        calendar="exact",
    )


#: Noon of the last day of a year of 365 days, and of one of 366.
DEATHS = [60 + 364.5 / 365, 60 + 365.5 / 366]


def test_cox_has_its_risk_sets_at_true_ages(lexis):
    fit = lf.rates.fit_cox(lexis, "1", scale="age")
    assert fit.time_range == pytest.approx((60, 61), abs=1e-9)
    assert fit.baseline["time"].to_list() == pytest.approx(DEATHS, abs=1e-9)
    assert fit.baseline["hazard"].to_list() == pytest.approx([1 / 4, 1 / 3])


def test_state_probabilities_step_at_true_ages(lexis):
    dead = lf.multistate.aalen_johansen(lexis, scale="age").to_frame().filter(state="Dead")
    assert dead["time"].to_list() == pytest.approx([60, *DEATHS, 61], abs=1e-9)
    assert dead["estimate"].to_list() == pytest.approx([0, 1 / 4, 1 / 2, 1 / 2])


def test_an_event_that_enters_its_own_state_again_is_modelled():
    rows = {"id": 1, "start": [0, 1, 2], "stop": [1, 2, 4], "state": ["Well", "MI", "MI"]}
    lexis = lf.Lexis.from_frame(
        rows,
        id="id",
        entry={"t": "start"},
        exit={"t": "stop"},
        entry_state=pl.col("state"),
        exit_state="MI",
    )
    lexis = replace(
        lexis, frame=lexis.stored.with_columns(lex_entered=pl.Series(["MI", "MI", None]))
    )
    fit = lf.rates.fit_poisson(lexis, "1", to="MI")
    assert (fit.cases, fit.person_years) == (2, 4)
