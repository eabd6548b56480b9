"""examples/analyses, which has every type of analysis, from a small register to its release."""

import json
import re
import shutil

import polars as pl
import pytest
from support.studies import CHECKOUT, run_here

from lexisflow.pipeline.layout import ANALYSIS_SUMMARY
from lexisflow.simulate import write_register
from lexisflow.study import load_study
from lexisflow.study.analyses import TYPES

EXAMPLE = CHECKOUT / "examples" / "analyses"
ANALYSES = load_study(EXAMPLE / "study.yaml").analyses
ESTIMATES = {"estimate", "ratio", "lower", "upper", "pf", "pf_lower", "pf_upper"}
LABELS = {"age", "period", "cohort", "sex", "metformin_exposed", "time", "state", "measure"}
LABELS |= {"method", "exposed", "reference", "term", "variable", "value"}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analyses")
    for file in [EXAMPLE / "study.yaml", *EXAMPLE.glob("*.csv")]:
        shutil.copy(file, folder)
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
    assert found["tables"].keys() & {"estimates", "coefficients", "age"}


@pytest.mark.parametrize("name", ANALYSES)
def test_each_releases_estimates_and_their_labels_alone(results, name):
    shown = 0
    for file in (results / "release" / "analyses" / name).glob("*.csv"):
        safe = pl.read_csv(file, null_values="hidden")
        full = pl.read_csv(results / "analyses" / name / file.name)
        assert set(safe.columns) <= ESTIMATES | LABELS
        column = "ratio" if "ratio" in safe.columns else "estimate"
        is_shown = safe[column].is_not_null()
        released = safe[column].filter(is_shown).to_list()
        assert released == pytest.approx(full[column].filter(is_shown).to_list(), rel=0.05)
        shown += len(released)
    assert shown


@pytest.mark.parametrize("name", ANALYSES)
def test_the_words_that_are_released_hold_only_numbers_of_the_settings(results, name):
    found = summary(results / "release", name)
    words = " ".join([found["title"], found["methods"], *filter(None, found["tables"].values())])
    allowed = set(re.findall(r"\d+", json.dumps(ANALYSES[name].model_dump()))) | {"1"}
    assert set(re.findall(r"\d+", words.replace(",", ""))) <= allowed


def test_the_levels_of_a_measurement_are_not_released(tmp_path):
    counts = "bmi,cases,person_years\n" + "".join(f"{20 + n / 7},200,900\n" for n in range(25))
    (tmp_path / "counts.csv").write_text(counts)
    (tmp_path / "study.yaml").write_text(
        "sources: {counts: {path: counts.csv}}\ndisclosure: {min_count: 5}\n"
        "analyses: {model: {type: poisson, source: counts, formula: bmi}}"
    )
    found = run_here(tmp_path / "study.yaml")
    assert "write number(bmi)" in summary(found, "model")["cautions"][0]
    assert not list((found / "release" / "analyses" / "model").glob("*.csv"))
