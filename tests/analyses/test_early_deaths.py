"""Modelled risks and years follow the counted ones, or say that they do not."""

import json

import numpy as np
import polars as pl
import pytest
from support.studies import CHECKOUT, run_here, write_study

from lexisflow.analyses.cumulative_risk import run as cumulative_risk
from lexisflow.analyses.cumulative_risk.settings import Settings

TIMES = [0, 0.1, 1, 5]
RISK = {"type": "cumulative_risk", "times": TIMES}
LOST = {"type": "years_of_life_lost", "disease": "MI", "death": "Dead", "times": [60, 65, 70]}
ANALYSES = {
    "modelled": RISK | {"by": "kind", "outcome": "Dead"},
    "given": RISK | {"by": "kind", "outcome": "Dead", "given": {"age": 60}},
    "constant": RISK | {"by": "kind", "outcome": "Dead", "max_knots": 1},
    "counted": {"type": "state_probabilities", "times": TIMES, "by": "kind"},
    "lost": LOST | {"by": "kind"},
    "lost_constant": LOST | {"by": "kind", "max_knots": 1},
}


def simulated(kind, rng, size=4000):
    """Days from entry at age 60. Each kind has its own excess of deaths."""
    mi, died = rng.exponential(5000, size), rng.exponential(7000, size)
    excess = {
        "steady": died,
        "first_day": 0,
        "first_weeks": rng.exponential(10, size),
        "day_300": 300,
        "at_onset": mi,
    }
    died = np.where(rng.random(size) < 0.4, np.minimum(died, excess[kind]), died)
    return pl.DataFrame({"kind": kind, "mi": mi, "died": died})


def run(folder, kinds, names):
    rng = np.random.default_rng(3)
    persons = pl.concat(simulated(kind, rng) for kind in kinds).with_columns(
        (pl.col("mi", "died").cast(pl.Int32) + 14610).cast(pl.Date), born=pl.date(1950, 1, 1)
    )
    cohort = {"source": "persons", "birth": "born", "entry": "2010-01-01", "exit": "2020-12-31"}
    study = {
        "sources": {"persons": {"path": "persons.csv"}},
        "cohort": cohort | {"covariates": "kind"},
        "events": {"MI": {"column": "mi"}, "Dead": {"column": "died", "absorbing": True}},
        "analyses": {name: ANALYSES[name] for name in names},
    }
    return run_here(write_study(folder, study, persons=persons), until="analysis") / "analyses"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    kinds = ("steady", "first_day", "first_weeks", "day_300")
    return run(tmp_path_factory.mktemp("early"), kinds, ANALYSES)


def summary(results, name):
    (file,) = (results / name).glob("*.json")
    return json.loads(file.read_text())


def finding(results, name, kind):
    return next(text for text in summary(results, name)["findings"] if kind in text)


def deaths(results, name, **group):
    table = pl.read_csv(results / name / "estimates.csv")
    return table.filter(pl.col("time") > 0, state="Dead", **group)


def test_the_field_case(tmp_path):
    results = run_here(
        CHECKOUT / "tests/data/field/early-deaths/study.yaml", tmp_path, until="analysis"
    )
    modelled, counted = (deaths(results / "analyses", name) for name in ("modelled", "counted"))
    assert counted["estimate"][:2].to_list() == pytest.approx([0.16, 0.2], abs=0.001)
    assert modelled["estimate"].to_list() == pytest.approx(counted["estimate"].to_list(), abs=0.005)
    assert modelled["upper"].to_list() == pytest.approx(counted["upper"].to_list(), abs=0.01)


@pytest.mark.parametrize("kind", ["steady", "first_day", "first_weeks"])
def test_the_modelled_risk_follows_the_counted_one(results, kind):
    modelled, counted = (deaths(results, name, kind=kind) for name in ("modelled", "counted"))
    assert modelled["counted"].to_list() == pytest.approx(counted["estimate"].to_list())
    assert ((modelled["estimate"] - counted["estimate"]).abs() < 2 * counted["std_error"]).all()
    assert "does not follow" not in finding(results, "modelled", kind)
    assert (kind in summary(results, "modelled")["details"]) == (kind != "steady")


def test_the_first_day_is_set_apart_at_a_given_age_too(results):
    found = deaths(results, "given", kind="first_day").row(0, named=True)
    assert found["lower"] < 0.4 + 0.6 * 36.5 / 7000 < found["upper"]


@pytest.mark.parametrize(("name", "kind"), [("modelled", "day_300"), ("constant", "first_day")])
def test_a_finding_gives_the_counted_risk_where_the_model_misses_it(results, name, kind):
    rows = deaths(results, name, kind=kind)
    worst = rows[int((rows["estimate"] - rows["counted"]).abs().arg_max())]
    text = finding(results, name, kind)
    assert "does not follow the data: the counted risk of death" in text
    assert f"is {100 * worst['counted'].item():.1f}%" in text
    assert "does not follow" in summary(results, name)["cautions"][0]


def test_years_left_follow_deaths_on_the_first_day_or_say_that_they_do_not(results):
    table = pl.read_csv(results / "lost" / "estimates.csv")
    found = table.filter(kind="first_day", time=60, measure="well").row(0, named=True)
    rate = 365.25 / 7000
    assert found["lower"] < 0.6 * (1 - np.exp(-10 * rate)) / rate < found["upper"]
    assert "does not follow" in finding(results, "lost_constant", "first_day")
    assert "does not follow" not in finding(results, "lost_constant", "steady")


def test_an_excess_of_deaths_at_onset_is_pointed_out(results, tmp_path):
    assert "no excess of deaths at onset" in summary(results, "lost")["methods"]
    assert "within 30 days" not in " ".join(summary(results, "lost")["cautions"])
    fatal = summary(run(tmp_path, ["at_onset"], ["lost"]), "lost")
    assert "deaths within 30 days of MI" in fatal["cautions"][0]


def test_no_stack_is_drawn_when_a_large_state_is_withheld(results):
    settings = Settings.model_validate(ANALYSES["modelled"])
    rows = pl.read_csv(results / "modelled" / "estimates.csv")
    rows = rows.select("kind", "time", "state", "estimate", "lower", "upper")
    for kept, drawn in [
        (pl.col("estimate") > 0, {"stacked", "curves"}),
        (pl.col("state") == "Dead", {"curves"}),
        (pl.lit(False), set()),
    ]:
        assert (
            set(cumulative_risk.figures(settings, {"estimates": rows.filter(kept)}, None)) == drawn
        )
