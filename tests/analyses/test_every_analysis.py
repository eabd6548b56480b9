"""examples/analyses, which has every type of analysis, from a small register to its release."""

import json
import re
import shutil

import polars as pl
import pytest
from support.studies import CHECKOUT, run_here, write_study

from lexisflow.core.workflow import ANALYSIS_SUMMARY
from lexisflow.simulate import write_register
from lexisflow.study import load_study
from lexisflow.study.analysis_types import TYPES

EXAMPLE = CHECKOUT / "examples" / "analyses"
ANALYSES = load_study(EXAMPLE / "study.yaml").analyses
ESTIMATES = {"estimate", "ratio", "lower", "upper", "pf", "pf_lower", "pf_upper"}
LABELS = {"age", "period", "cohort", "sex", "metformin_exposed", "time", "state", "measure"}
LABELS |= {
    "within",
    "method",
    "exposed",
    "reference",
    "term",
    "variable",
    "value",
    "start",
    "end",
    "projected",
}
LABELS |= {"window", "adherent", "proportion"}
SIZES = {"entered", "cases", "controls", "deaths", "persons", "total", "at_risk", "person_years"}
SIZES |= {"all_at_risk", *(f"reference_{name}" for name in SIZES)}
#: Counts that a release has for its findings to quote, or works out from released numbers.
QUOTED = {"all_cases", "observed_cases", "deaths_with", "deaths_without", "expected"}
DISPLAY_NAMES = """
labels:
  MI: infarction
  Dead: demise
  metformin: _biguanide <b>$ $
  sex: {label: gender, levels: {F: women, M: men, X: nobody}}
  trial: influenza
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analyses")
    for file in [EXAMPLE / "study.yaml", *EXAMPLE.glob("*.csv")]:
        shutil.copy(file, folder)
    with (folder / "study.yaml").open("a", encoding="utf-8") as file:
        file.write(DISPLAY_NAMES)
    write_register(folder / "register", persons=3000, seed=1)
    return run_here(folder / "study.yaml")


def summary(results, name):
    return json.loads((results / "analyses" / name / ANALYSIS_SUMMARY).read_text())


def test_it_has_every_type():
    assert {analysis.type for analysis in ANALYSES.values()} == set(TYPES)


@pytest.mark.parametrize("name", ANALYSES)
def test_each_has_findings_in_words_and_a_figure(results, name):
    found = summary(results, name)
    assert found["failure"] is None
    assert found["findings"] and found["figures"]
    assert not re.search(
        r"(?i)\(s\)|_exposed|\b(true|false|nan|none)\b", " ".join(found["findings"])
    )
    assert found["tables"].keys() & {"estimates", "coefficients", "age", "segments"}


@pytest.mark.parametrize("name", ANALYSES)
def test_each_finding_names_its_outcome_and_its_counts_and_no_raw_name(results, name):
    found = summary(results, name)
    first = next(text for text in found["findings"] if "CI" in text or "without limits" in text)
    assert re.search("infarction|demise|influenza|covered by _biguanide", first)
    assert re.search(r"based on [\d,]+ (case|death|person)", first)
    for each in (found, summary(results / "release", name)):
        words = " ".join([each["title"], *each["findings"], *each["figures"].values()])
        assert not re.search(r"\b(MI|Dead|metformin|sex|F|M)\b|[a-z]_[a-z]", words)


def test_a_released_finding_gives_its_counts(results):
    counts, told = (
        re.compile(r"(There were|based on) (about )?[\d,]+ (cases|deaths|persons)"),
        set(),
    )
    for name, analysis in ANALYSES.items():
        if counts.search(summary(results / "release", name)["findings"][0]):
            told.add(analysis.type)
    assert told >= {"apc", "trend", "adherence", "state_probabilities", "cumulative_risk"}
    assert told >= {"projection", "sir", "case_control", "net_survival"}


def test_only_the_full_report_tells_which_levels_the_data_lack(results):
    full, released = (
        (x / "report.html").read_text("utf-8") for x in (results, results / "release")
    )
    assert "The data have no level" in full and "The data have no level" not in released


@pytest.mark.parametrize("name", ANALYSES)
def test_each_releases_estimates_with_their_labels_and_counts_alone(results, name):
    shown = 0
    for file in (results / "release" / "analyses" / name).glob("*.csv"):
        safe = pl.read_csv(file, null_values="hidden", infer_schema=False)
        full = pl.read_csv(results / "analyses" / name / file.name, infer_schema=False)
        assert set(safe.columns) <= ESTIMATES | LABELS | SIZES | QUOTED
        column, labels = "ratio" if "ratio" in safe else "estimate", LABELS & set(safe.columns)
        safe = safe.drop_nulls(column)
        is_same = [(pl.col(x) == pl.col(f"{x}_full")) for x in labels]
        pairs = safe.join(full, how="cross", suffix="_full").filter(True, *is_same)
        assert pairs.height == safe.height
        released, exact = (pairs[x].cast(float).to_list() for x in (column, f"{column}_full"))
        # A percent change is rounded to whole percents or to tenths, however near 0 it is.
        # Years lost end at the same digit as the years of which they are the difference.
        is_difference = bool({"start", "measure"} & labels)
        assert released == pytest.approx(exact, rel=0.05, abs=0.5 * is_difference)
        for size in SIZES & set(safe.columns):
            given, true = pairs.select(size, f"{size}_full").drop_nulls().cast(float)
            assert given.to_list() == pytest.approx(true.to_list(), rel=0.05, abs=5)
            assert not given.is_between(1, 4).any()
        shown += len(released)
    assert shown


@pytest.mark.parametrize("name", ANALYSES)
def test_the_words_that_are_released_hold_only_numbers_of_the_settings(results, name):
    found = summary(results / "release", name)
    words = " ".join([found["title"], found["methods"], *filter(None, found["tables"].values())])
    allowed = set(re.findall(r"\d+", json.dumps(ANALYSES[name].model_dump())))
    allowed |= {"1", "1825"}  # "1 minus the ratio", and the last day of a horizon of 5 years
    assert set(re.findall(r"\d+", words.replace(",", ""))) <= allowed


def test_values_that_few_persons_have_are_not_released_as_levels(tmp_path):
    rare = "".join(f"{n}.25,{n % 2},9\n" for n in range(10, 40))
    study = {
        "sources": {"counts": {"path": "counts.csv"}},
        "analyses": {"model": {"type": "poisson", "source": "counts", "formula": "C(bmi, ref=22)"}},
        "disclosure": {"min_count": 5},
    }
    counts = f"bmi,cases,person_years\n22,900,9000\n30,800,7000\n{rare}"
    found = run_here(write_study(tmp_path, study, counts=counts))
    assert "If it should be a number" in " ".join(summary(found, "model")["cautions"])
    for sheet in ("levels", "coefficients"):
        text = (found / "release" / "analyses" / "model" / f"{sheet}.csv").read_text()
        assert "30" in text and not re.search(r"\d\d\.25\b", text)
