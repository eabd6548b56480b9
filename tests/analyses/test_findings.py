"""A finding stands alone, and a label changes words but no number."""

import json

import pytest
from support.studies import pending_jobs, run_here, write_study

from lexisflow import LexisflowError
from lexisflow.analyses.shared.scope import Scope
from lexisflow.analyses.shared.words import against
from lexisflow.core.workflow import ANALYSIS_SUMMARY
from lexisflow.rates.formula.parsing import Formula
from lexisflow.study import parse_study
from lexisflow.study.formula_words import terms_sentence

PERSONS = "sex,born,start,died\n" + "F,1950-01-01,2000-01-01,\n" * 3
PERSONS += "F,1950-01-01,2000-01-01,2000-12-31\nM,1950-01-01,2000-01-01,2000-12-31\n"
STUDY = {
    "sources": {"persons": {"path": "persons.csv"}},
    "cohort": {
        "source": "persons",
        "birth": "born",
        "entry": ["start", "2000-01-01"],
        "exit": "2000-12-31",
        "covariates": "sex",
    },
    "events": {"Dead": {"column": "died", "absorbing": True}},
    "tables": {"main": {"split": {"age": [40, 60]}, "by": "sex"}},
    "analyses": {
        "ratio": {"type": "rate_ratio", "table": "main", "to": "Dead", "exposure": "sex"}
        | {"compare": ["M", "F"]}
    },
}


def test_a_new_label_rewords_the_finding_and_follows_nobody_again(tmp_path):
    def finding():
        summary = run_here(file) / "analyses" / "ratio" / ANALYSIS_SUMMARY
        return json.loads(summary.read_text())["findings"][0]

    file = write_study(tmp_path, STUDY, persons=PERSONS)
    before = finding()
    assert before.startswith(
        "The rate ratio of death for sex M against F during follow-up in 2000 at ages 40 to 59, "
        "unadjusted, is 4.00 (95% CI "
    )
    assert before.endswith("based on 1 death in 1 person-year against 1 death in 4 person-years.")
    sheet = tmp_path / "results" / "analyses" / "ratio" / "estimates.csv"
    numbers = sheet.read_bytes()
    labels = {"Dead": "fatal stroke", "sex": {"F": "women", "M": "men", "X": "others"}}
    write_study(tmp_path, STUDY | {"labels": labels})
    assert set(pending_jobs(file)) == {"analysis_ratio", "overview", "report", "finish"}
    assert finding() == before.replace("1 death", "1 case").replace(
        "death for sex M against F", "fatal stroke for men against women"
    )
    assert sheet.read_bytes() == numbers
    page = (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
    assert "labels.sex: The data have no level &#39;X&#39;." in page


@pytest.mark.parametrize(
    ("cohort", "split", "limits"),
    [
        ({"entry": "start", "exit": "end"}, {"age": [0, 120]}, ""),
        ({"exit": "2019-12-31"}, {"period": [2010, 2015]}, " from 2010 to 2014"),
        ({"exit": "end", "age": {"from": 18}}, {"age": [0, 65]}, " from 2000 at ages 18 to 64"),
        (
            {"entry": "start"},
            {"since_entry": [0, 5]},
            " through 2000 in the first 5 years since entry",
        ),
        (
            {"entry": "2005-03-15", "exit": "2019-12-31"},
            {"period": [1990, 2030]},
            " from 15 March 2005 to 2019",
        ),
    ],
)
def test_the_span_is_where_the_cohort_and_the_breaks_overlap(cohort, split, limits):
    study = parse_study(STUDY | {"cohort": STUDY["cohort"] | cohort})
    assert Scope.of_follow_up(["Dead"], study, None, (), split).limits == limits


LABELLED = STUDY | {
    "sources": STUDY["sources"]
    | {"bought": {"path": "bought.csv", "id": "id", "date": "date", "amount": "ddd"}}
    | {"persons": {"path": "persons.csv", "id": "id"}},
    "drugs": {"ppi": {"source": "bought", "method": "dose", "per_day": 1}},
    "labels": {"ppi": "antacid", "sex": "gender", "since_entry": "time ill", "ddd": "daily doses"},
}


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("sex", "only term was gender"),
        ("ppi_exposed * sex", "terms were antacid, gender and antacid × gender"),
        (
            "ns(since_entry, knots=[1, 2.5]) + log(ppi_dose + 1) + strata(sex)",
            "terms were a natural spline in time ill (knots: 1, 2.5) and "
            "log(cumulative dose of antacid + 1), in strata of gender",
        ),
        ("I(sex == 'sex')", "only term was I(gender == 'sex')"),
    ],
)
def test_a_formula_is_told_with_the_labels(formula, words):
    assert terms_sentence(Formula.parse(formula), parse_study(LABELLED).names) == f"Its {words}."


def test_scales_keep_their_units_and_keys_get_their_labels():
    study = parse_study(LABELLED)
    assert study.names.axis("since_entry") == "Time ill (years)"
    assert study.names.axis("ppi_dose") == "Cumulative dose of antacid (daily doses)"
    assert against("ppi_dose", "365 or more", "0 to 1", study) == (
        "a cumulative dose of antacid of 365 daily doses or more against 0 to 1 daily doses"
    )
    keys = [study.names.key(key) for key in ("drugs.ppi", "tables.main")]
    assert keys == ["Antacid (drugs.ppi)", "tables.main"]


def test_a_horizon_beyond_all_follow_up_is_refused_when_the_study_is_read():
    arms = {"exposed": {"where": {"sex": "M"}}, "comparator": {"where": {"sex": "F"}}}
    risk = {"type": "risk_ratio", "outcome": "Dead", "exposure": "arm"}
    study = LABELLED | {
        "design": arms | {"follow_up": "intention_to_treat", "max_follow_up": "1 year"}
    }
    parse_study(study | {"analyses": {"risk": risk | {"horizon": "12 months"}}})
    with pytest.raises(LexisflowError, match=r"risk\.horizon: Nobody is followed for 2 years"):
        parse_study(study | {"analyses": {"risk": risk | {"horizon": ["1 year", "2 years"]}}})
