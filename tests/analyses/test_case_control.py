"""The analyses that follow persons, against a count of the dates."""

import datetime as dt
import json

import numpy as np
import polars as pl
import pytest
from support.studies import run_here, write_study

from lexisflow import LexisflowError, casecontrol, ratios
from lexisflow.analyses.case_control import sample as _nested_sample
from lexisflow.cohort import register
from lexisflow.core.workflow import ANALYSIS_SUMMARY
from lexisflow.study import parse_study

START = dt.date(2000, 1, 1)
RISK = {"type": "risk_ratio", "outcome": "MI", "exposure": "smoker", "horizon": "1000 days"}
NESTED = {"type": "case_control", "outcome": "MI", "exposure": "pill_exposed"}
ANALYSES = {
    "censored": RISK | {"strata": "sex"},
    "complete": RISK | {"horizon": "300 days", "exposure": "pill_exposed"},
    "by_age": RISK | {"exposure": "age", "split": {"age": [45, 50, 60, 100, 110]}, "reference": 45},
    "refused": RISK | {"methods": ["score"]},
    "nobody": NESTED | {"match": "age", "split": {"age": [0, 5]}},
    "pooled": {"type": "rate_ratio", "table": "all", "to": "MI", "exposure": "smoker"},
    "too_far": RISK | {"horizon": "30 years"},
    "everyone": NESTED | {"match": "town", "adjust": "smoker", "controls": 100},
    "sampled": NESTED | {"scale": "age", "match": "sex", "adjust": "smoker", "seed": 3},
}
STUDY = {
    "sources": {
        "persons": {"path": "persons.csv", "id": "id"},
        "pills": {"path": "pills.csv", "id": "id", "date": "date"},
    },
    "cohort": {"source": "persons", "birth": "born", "entry": "entry", "exit": "exit"}
    | {"covariates": ["sex", "smoker", "town"]},
    "events": {"Stroke": {"column": "stroke"}, "MI": {"column": "mi"}}
    | {"Dead": {"column": "died", "absorbing": True}},
    "tables": {"all": {"by": ["smoker"]}},
    "drugs": {"pill": {"source": "pills", "method": "fixed", "lasts": "600 days"}},
}
DATES = ("born", "entry", "exit", "stroke", "mi", "died", "pill")


@pytest.fixture(scope="module")
def persons():
    """Days from START, in steps of 20 so that many coincide. Towns have 50 persons."""
    rng, size = np.random.default_rng(4), 1000
    entry = 20 * rng.integers(0, 20, size)
    days = {name: entry + 20 * rng.integers(-5, 200, size) for name in ("stroke", "mi", "pill")}
    return pl.DataFrame(
        days
        | {"id": range(size), "town": np.arange(size) % 20, "sex": rng.choice(["F", "M"], size)}
        | {"smoker": rng.random(size) < 0.4, "born": -rng.integers(15_000, 25_000, size)}
        | {"entry": entry, "exit": entry + 20 * rng.integers(15, 100, size)}
        | {"died": entry + 20 * rng.integers(0, 300, size)}
    )


def run(folder, persons, analyses):
    dated = persons.with_columns((START + pl.duration(days=name)).alias(name) for name in DATES)
    files = {"persons": dated, "pills": dated.select("id", date="pill")}
    study = write_study(folder, STUDY | {"analyses": analyses}, **files)
    return run_here(study, until="report") / "analyses"


@pytest.fixture(scope="module")
def results(tmp_path_factory, persons):
    return run(tmp_path_factory.mktemp("followed"), persons, ANALYSES)


@pytest.fixture(scope="module")
def fates(persons):
    """Those free of MI at entry, and the instant when their follow-up ends."""
    day = pl.min_horizontal("mi", "died", "exit")
    case, competing = pl.col("mi") == day, (pl.col("died") == day) & (pl.col("mi") != day)
    # The events of a day, in the order of the study, divide it evenly.
    before, after = (pl.col("stroke") == day).cast(int), (case & (pl.col("died") == day)).cast(int)
    end = day + pl.when(case | competing).then((before + 1) / (before + after + 2)).otherwise(1)
    at_risk = persons.filter(pl.col("mi") >= pl.col("entry"))
    return at_risk.with_columns(case=case, competing=competing, end=end, time=end - pl.col("entry"))


def summary(results, name):
    return json.loads((results / name / ANALYSIS_SUMMARY).read_text())


def estimates(results, name):
    return pl.read_csv(results / name / "estimates.csv")


def limits(frame):
    return frame.select("ratio", "lower", "upper").row(0)


def test_censoring_before_the_horizon_is_allowed_for(results, fates):
    columns = {"time": "time", "case": "case", "competing": "competing", "strata": "sex"}
    expected = ratios.censored_risk_ratio(fates, exposure="smoker", horizon=1000, **columns)
    assert estimates(results, "censored")["method"].to_list() == ["aalen_johansen"]
    assert limits(estimates(results, "censored")) == pytest.approx(limits(expected.to_frame()))
    lost = fates.filter(pl.col("time") < 1000, case=False, competing=False).height
    earlier, censored = summary(results, "censored")["cautions"][:2]
    assert earlier == f"Left out: {1000 - fates.height} persons of 1,000, who had MI before entry."
    assert censored.startswith(f"Follow-up ends before the horizon for {lost} persons")


def test_complete_follow_up_gives_proportions_by_exposure_at_entry(results, fates):
    exposed, cases = pl.col("pill") <= pl.col("entry"), pl.col("case") & (pl.col("time") <= 300)
    expected = ratios.risk_ratio(fates, exposure=exposed, cases=cases, total=1)
    found = estimates(results, "complete")
    assert limits(found) == pytest.approx(limits(expected.to_frame()))
    assert found.filter(method="aalen_johansen")["ratio"][0] == pytest.approx(expected.ratio)


def test_a_banded_scale_is_read_at_entry_only(results, fates):
    age = (fates["entry"] - fates["born"]) / 365.25
    cautions = " ".join(summary(results, "by_age")["cautions"])
    assert f"{(age < 45).sum()} persons who entered outside the breaks of `split`" in cautions
    assert "no subjects where age is 100" in cautions
    expected = fates.filter(age.is_between(45, 50), pl.col("time") <= 1000, "case").height
    assert estimates(results, "by_age").select("exposed", "reference_cases").rows() == [
        (50, expected),
        (60, expected),
    ]


def test_findings_name_bands_and_true_or_false_exposures_in_words(results):
    assert (
        "for age 50 to 60 against 45 to 50 within 1000 days"
        in summary(results, "by_age")["findings"][0]
    )
    (sampled,) = summary(results, "sampled")["findings"]
    assert "odds ratio of MI for exposure to pill against no exposure during follow-up" in sampled
    assert " and adjusted for smoker, is" in sampled
    assert (
        "for smoker yes against no during follow-up, unadjusted, is"
        in summary(results, "pooled")["findings"][0]
    )


def test_what_censoring_rules_out_is_refused(results):
    assert "score would count them as free of the event" in summary(results, "refused")["failure"]
    assert "shorter horizon" in summary(results, "too_far")["failure"]


def test_breaks_that_hold_nobody_and_time_after_the_event_are_pointed_out(results):
    assert "no person-years to compare" in summary(results, "nobody")["failure"]
    assert "Name the states at risk" in summary(results, "pooled")["cautions"][0]


def test_a_sample_of_everyone_is_the_risk_sets_with_exposure_at_the_index_date(results, fates):
    index = pl.col("index")
    cases = fates.filter("case").select("town", set="id", index="end")
    at_risk = (pl.col("entry") < index) & (index <= pl.col("end"))
    is_tied = pl.col("case") & (pl.col("end") == index)
    is_case = pl.col("id") == pl.col("set")
    sets = cases.join(fates, on="town").filter(at_risk & (is_case | ~is_tied))
    sets = sets.with_columns(d=is_case, x=(index - pl.col("pill")).is_between(0, 600))
    expected = casecontrol.fit_conditional_logistic(
        sets, "x + smoker", case="d", sets="set"
    ).to_frame()
    found = estimates(results, "everyone")
    assert limits(found) == pytest.approx(limits(expected.rename({"estimate": "ratio"})))
    assert found["controls"][0] == sets.filter(d=False, x=True).height
    assert found["reference_controls"][0] == sets.filter(d=False, x=False).height


def test_results_do_not_depend_on_parts_passes_or_row_order(
    results, persons, tmp_path, monkeypatch
):
    monkeypatch.setattr(register, "_ROWS_PER_PART", 600)
    monkeypatch.setattr(_nested_sample, "_MOST_COUNTS", 500)
    names = ("censored", "sampled")
    again = run(tmp_path, persons.reverse(), {name: ANALYSES[name] for name in names})
    for name in names:
        assert summary(again, name) == summary(results, name)
        for file in (results / name).glob("*.csv"):
            assert (again / name / file.name).read_bytes() == file.read_bytes()
    size = pl.read_csv(again / "sampled" / "fit.csv").row(0, named=True)
    assert 4.9 * size["cases"] < size["controls"] <= 5 * size["cases"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (NESTED | {"outcome": "MJ"}, "no event 'MJ'"),
        (NESTED | {"match": "age"}, "Give its breaks under `split`"),
        (NESTED | {"match": "pill_exposed"}, "named twice"),
        (RISK | {"split": {"age": [0, 50]}}, "does not use 'age'"),
        (RISK | {"exposure": "smokes"}, "Did you mean 'smoker'"),
    ],
)
def test_settings_are_checked_against_the_cohort(settings, message):
    with pytest.raises(LexisflowError, match=message):
        parse_study(STUDY | {"analyses": {"a": settings}})


def test_one_control_who_is_drawn_many_times_is_one_person_in_a_release(tmp_path):
    number = pl.int_range(2400)
    dies = number < 2000
    persons = pl.select(
        died=pl.when(dies).then(pl.lit("2005-01-01")),
        common=number % 2 == 0,
        rare=(dies & (number % 2 == 0)) | (number == 2000),
    )
    nested = {"type": "case_control", "outcome": "Dead", "controls": 50}
    study = {
        "sources": {"persons": {"path": "persons.csv"}},
        "cohort": {"source": "persons", "entry": "2000-01-01", "exit": "2009-12-31"}
        | {"covariates": ["common", "rare"]},
        "events": {"Dead": {"column": "died", "absorbing": True}},
        "analyses": {name: nested | {"exposure": name} for name in ("common", "rare")},
        "disclosure": {"min_count": 5},
    }
    results = run_here(write_study(tmp_path, study, persons=persons))
    assert estimates(results / "analyses", "rare")["controls"].item() > 200
    released = results / "release" / "analyses"
    assert "The odds ratio" in summary(released, "common")["findings"][0]
    assert "Nothing of this analysis can be released" in summary(released, "rare")["failure"]
