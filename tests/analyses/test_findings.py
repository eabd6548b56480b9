"""A finding stands alone, and a label changes words but no number."""

import json

import pytest
from support.studies import pending_jobs, run_here, write_study

from lexisflow.analyses.shared.scope import Scope
from lexisflow.core.workflow import ANALYSIS_SUMMARY
from lexisflow.study import parse_study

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
    assert before.endswith("based on 1 case in 1 person-year against 1 case in 4 person-years.")
    sheet = tmp_path / "results" / "analyses" / "ratio" / "estimates.csv"
    numbers = sheet.read_bytes()
    labels = {"Dead": "fatal stroke", "sex": {"F": "women", "M": "men", "X": "others"}}
    write_study(tmp_path, STUDY | {"labels": labels})
    assert set(pending_jobs(file)) == {"analysis_ratio", "overview", "report", "finish"}
    assert finding() == before.replace(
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
            " up to 2000 in the first 5 years since entry",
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
