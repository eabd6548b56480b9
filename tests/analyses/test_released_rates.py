"""What the analyses of rates offer to a release: findings, cautions, counts and figures."""

import json

import numpy as np
import polars as pl
import pytest
import yaml
from support.studies import run_here, write_study

from lexisflow.analyses.rate_ratio.run import figures as rate_ratio_figures
from lexisflow.core.workflow import ANALYSIS_SUMMARY
from lexisflow.study import parse_study
from lexisflow.study.analysis_types import analysis_type

STUDY = yaml.safe_load("""
sources: {cells: {path: cells.csv}, jobs: {path: jobs.csv}, national: {path: national.csv}}
disclosure: {min_count: 5}
analyses:
  rates: {type: rates, source: cells, by: sex}
  standardised: {type: standardised_rates, source: cells, by: sex, standard: internal}
  sir: {type: sir, source: cells, by: sex, match: period,
        reference_rates: {source: national, rate: rate}}
  ratio: {type: rate_ratio, source: cells, exposure: sex, compare: [M, F], strata: age,
          subgroups: period}
  model: {type: poisson, source: cells, formula: number(age) + sex,
          contrasts: {older: {at: {age: [50, 60, 70]}, reference: {age: 60}}}}
  apc: {type: apc, source: cells, by: sex, knots: 3, draw_observed: false}
  lee_carter: {type: lee_carter, source: cells, by: sex, knots: 2, starts: 2, draw_observed: false}
  thin: {type: rate_ratio, source: jobs, exposure: job, compare: [a, b], strata: site}
  weightless: {type: standardised_rates, source: jobs, standard: {ages: [0, 50], weights: [1, 0]}}
""")
DRAWN = list(STUDY["analyses"])[:-2]
#: Job a has 42 cases, but only 2 at a site that has both jobs. Ages under 50 have 3.
JOBS = """job,site,age,cases,person_years
a,north,40,2,100
b,north,40,1,100
b,north,60,30,900
a,south,60,40,900
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    rows = [(s, a, p) for s in "FM" for a in range(45, 80, 5) for p in range(2000, 2020, 5)]
    cells = pl.DataFrame(rows, ["sex", "age", "period"], orient="row")
    age, years = cells["age"].to_numpy(), cells["period"].to_numpy() - 2000
    mean = np.exp(2.5 + 0.06 * age - years * age / 3000 + 0.4 * (cells["sex"] == "M").to_numpy())
    cells = cells.with_columns(cases=np.random.default_rng(1).poisson(mean), person_years=50_000)
    national = pl.DataFrame({"period": range(2000, 2020, 5), "rate": 0.01})
    folder = tmp_path_factory.mktemp("released")
    return run_here(write_study(folder, STUDY, cells=cells, jobs=JOBS, national=national))


def summary(root, name):
    return json.loads((root / "analyses" / name / ANALYSIS_SUMMARY).read_text())


@pytest.mark.parametrize(
    ("name", "subject"),
    [
        ("rates", "The crude rate (source: cells) per 1,000 person-years for sex F is"),
        ("standardised", "The rate (source: cells) per 1,000 person-years for sex F, standardised"),
        ("sir", "The ratio of observed to expected cases (source: cells), standardised for"),
        ("ratio", "The rate ratio (source: cells) for sex M against F, adjusted for age, is"),
        ("model", "The rate ratio (source: cells) for sex M against F, adjusted for age, is"),
        ("lee_carter", "At age"),
    ],
)
def test_a_release_leads_with_the_reports_first_estimate(results, name, subject):
    full = next(text for text in summary(results, name)["findings"] if "CI" in text)
    released = summary(results / "release", name)["findings"][0]
    assert full.startswith(subject) and released.startswith(subject)
    first, second = (float(text.split(" is ")[1].split()[0]) for text in (full, released))
    assert first == pytest.approx(second, rel=0.01)


def test_a_released_drift_is_the_reports_change_in_percent(results):
    full, released = (summary(x, "apc")["findings"][0] for x in (results, results / "release"))
    (subject, change), (same, rounded) = (text.split(" is ")[:2] for text in (full, released))
    assert subject == same
    assert float(rounded.split("%")[0]) == round(float(change.split("%")[0]), 1)


@pytest.mark.parametrize("name", ["thin", "weightless"])
def test_cases_that_an_estimate_ignores_do_not_support_it(results, name):
    released = summary(results / "release", name)
    assert "CI" in summary(results, name)["findings"][0]
    assert "CI" not in " ".join(released["findings"])
    assert "south" not in json.dumps(released)


def test_subgroups_are_drawn_without_the_main_estimate(results):
    study = parse_study(STUDY)
    rows = pl.read_csv(results / "analyses" / "ratio" / "subgroups.csv").cast({"value": str})
    (axes,) = rate_ratio_figures(study.analyses["ratio"], {"subgroups": rows}, study)[
        "forest"
    ].figure.axes
    assert [text.get_text() for text in axes.texts][:3] == [
        "Sex M against F",
        "By period (Mantel-Haenszel)",
        "2000",
    ]


def test_a_release_keeps_a_caution_without_its_counts(results):
    assert "1 of 2 strata lack a group" in " ".join(summary(results, "thin")["cautions"])
    assert "Some strata lack a group" in " ".join(summary(results / "release", "thin")["cautions"])


@pytest.mark.parametrize("name", DRAWN)
def test_figures_are_drawn_from_whatever_rows_are_released(results, name):
    assert (
        summary(results / "release", name)["figures"].keys()
        == summary(results, name)["figures"].keys()
    )
    study = parse_study(STUDY)
    settings = study.analyses[name]
    kind = analysis_type(settings.type)
    figures = kind.load(kind.run_module, "figures").figures
    files = (results / "release" / "analyses" / name).glob("*.csv")
    sheets = {
        file.stem: pl.read_csv(file, null_values="hidden").drop_nulls("lower") for file in files
    }
    sheets = {
        key: rows.cast({"value": str} if "value" in rows else {}) for key, rows in sheets.items()
    }
    assert figures(settings, {}, study) == {}
    assert figures(settings, {key: rows.clear() for key, rows in sheets.items()}, study) == {}
    assert figures(settings, {key: rows.tail(1) for key, rows in sheets.items()}, study)
    for key, rows in sheets.items():
        assert (
            figures(settings, {key: rows}, study).keys() <= summary(results, name)["figures"].keys()
        )
