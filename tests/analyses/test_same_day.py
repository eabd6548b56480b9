"""Risk sets count every event at noon, whatever else happens to a person on that day."""

import datetime as dt
import json

import numpy as np
import polars as pl
import pytest
from support.studies import run_here, write_study

import lexisflow as lf
from lexisflow.cohort import register

FIELD = {"type": "cox", "scale": "since_entry", "to": "Dead", "formula": "x"}
SINCE_MI = {"since_MI": [0, 4, float("inf")]}
ANALYSES = {
    "cox": FIELD,
    "by_state": FIELD | {"formula": "x + state", "errors": "robust"},
    "after": FIELD | {"from": "MI", "scale": "period"},
    "both": FIELD | {"from": ["Well", "MI"], "to": ["MI", "Dead"]},
    "since": FIELD | {"formula": "C(since_MI)", "split": SINCE_MI},
    "wide": FIELD | {"formula": "x + period", "split": {"period": [1950, 2012, 2020]}},
    "fine_gray": {"type": "fine_gray", "outcome": "MI", "formula": "x"},
    "nested": {"type": "case_control", "outcome": "Dead", "exposure": "x", "reference": "a"},
    "states": {"type": "state_probabilities", "times": [0, 2, 6]},
    "fatal": {"type": "state_probabilities", "times": [0, 0.001, 3], "scale": "since_MI"},
    "risk": {"type": "risk_ratio", "outcome": "Dead", "exposure": "x", "reference": "a"}
    | {"horizon": "2 years"},
    "month": {"type": "risk_ratio", "outcome": "Dead", "exposure": "x", "reference": "a"}
    | {"horizon": "30 days"},
}
EVENTS = {"MI": {"column": "mi"}, "Dead": {"column": "died", "absorbing": True}}
#: Days from entry. Noon of day 730 is 2 years, and 1,461 days are 4 years.
DAYS = [0, 29, 30, 365, 730, 1461, 1826, 2191]


@pytest.fixture(scope="module")
def persons():
    rng, size = np.random.default_rng(2), 600
    days = {name: rng.choice([*DAYS, *[9000] * 5], size) for name in ("mi", "died")}
    return pl.DataFrame({"x": rng.choice(["a", "b"], size), **days})


def run(folder, persons, events):
    """Group b is in hospital on the day of each event."""
    dated = persons.with_columns(
        (dt.date(2010, 1, 1) + pl.duration(days=name)).alias(name) for name in ("mi", "died")
    ).with_columns(pl.when(x="b").then(name).alias(f"at_{name}") for name in ("mi", "died"))
    cohort = {"source": "persons", "entry": "2010-01-01", "exit": "2019-12-31", "state": "Well"}
    study = {
        "sources": {"persons": {"path": "persons.csv"}},
        "cohort": cohort | {"covariates": "x"},
        "events": events,
        "analyses": ANALYSES,
    }
    return run_here(write_study(folder, study, persons=dated), until="analysis") / "analyses"


@pytest.fixture(scope="module")
def results(persons, tmp_path_factory):
    return run(tmp_path_factory.mktemp("plain"), persons, EVENTS)


def summary(results, name):
    (file,) = (results / name).glob("*.json")
    return json.loads(file.read_text())


def test_unrelated_events_and_other_parts_change_nothing(results, persons, tmp_path, monkeypatch):
    monkeypatch.setattr(register, "_ROWS_PER_PART", 300)
    before = {"Admitted": {"column": "at_died", "changes_state": False}}
    after = {"Scanned": {"column": "at_mi", "changes_state": False}}
    twin = run(tmp_path, persons.reverse(), before | EVENTS | after)
    for name in ANALYSES:
        assert summary(twin, name)["findings"] == summary(results, name)["findings"]
        for file in (results / name).glob("*.csv"):
            assert (twin / name / file.name).read_text() == file.read_text(), file


def test_a_death_on_the_day_of_an_infarction_or_of_entry_is_tied_with_the_others(results, persons):
    time = pl.min_horizontal(pl.col("died") + 0.5, 3652)
    lexis = lf.Lexis.from_frame(persons, exit={"t": time}, exit_state=(time < 3652).cast(int))
    expected = lf.rates.fit_cox(lexis, "x", scale="t").to_frame()
    found = pl.read_csv(results / "cox" / "coefficients.csv")
    assert found["estimate", "upper"].row(0) == pytest.approx(expected["estimate", "upper"].row(0))


def test_a_fatal_infarction_is_a_death_in_the_state_of_infarction(results, persons):
    deaths = persons.filter(pl.col("died") < 9000)
    after, fatal = (deaths["mi"] <= deaths["died"]).sum(), (deaths["mi"] == deaths["died"]).sum()
    levels = pl.read_csv(results / "by_state" / "levels.csv").filter(variable="state")
    assert dict(levels["value", "cases"].rows()) == {"MI": after, "Well": deaths.height - after}
    assert pl.read_csv(results / "after" / "fit.csv")["cases"].item() == after
    infarctions = persons.filter(pl.col("mi") <= pl.col("died"), pl.col("mi") < 9000).height
    assert pl.read_csv(results / "both" / "fit.csv")["cases"].item() == infarctions + deaths.height
    assert f"a variable of {fatal} cases" in " ".join(summary(results, "by_state")["cautions"])
    assert not summary(results, "cox")["cautions"]
    at_once = pl.read_csv(results / "fatal" / "estimates.csv").filter(state="Dead", time=0.001)
    assert at_once["estimate"].item() == pytest.approx(fatal / infarctions)


def test_state_probabilities_without_censoring_are_plain_shares(results, persons):
    found = pl.read_csv(results / "states" / "estimates.csv").filter(time=2)
    is_dead, has_mi = persons["died"] <= 730, persons["mi"] <= 730
    shares = [(~is_dead & ~has_mi).mean(), (~is_dead & has_mi).mean(), is_dead.mean()]
    assert found["estimate"].to_list() == pytest.approx(shares)


def test_a_horizon_of_30_days_is_days_0_to_29(results, persons):
    found = pl.read_csv(results / "month" / "estimates.csv")
    assert found["cases"][0] + found["reference_cases"][0] == (persons["died"] <= 29).sum()
    assert "days 0 to 29 count" in summary(results, "month")["methods"]


def test_the_methods_promise_no_more_controls_than_there_may_be(results):
    assert "given up to 5 controls" in summary(results, "nested")["methods"]


def test_cox_says_when_the_middle_of_a_band_is_far_from_its_person_time(results):
    assert "1950 to 2012 enters as 1981" in " ".join(summary(results, "wide")["cautions"])
