"""What a release lists and says: the same whether nobody or a few persons have something."""

import json
import shutil
import sys
from types import SimpleNamespace

import polars as pl
import pytest
from support.documents import word_text
from support.releases import run_release
from support.studies import CHECKOUT, published, run_here, write_study

from lexisflow.analyses import AnalysisResult, Caution, Finding, Release, ResultSheet, Support
from lexisflow.analyses.rates import run as rates
from lexisflow.disclosure import wording as words
from lexisflow.disclosure.analyses import NOTHING

PERSONS = pl.DataFrame({"id": range(600)}).with_columns(
    job=pl.when(pl.col("id") % 2 == 0).then(pl.lit("clerk")).otherwise(pl.lit("hidden")),
    died=pl.when(pl.col("id") >= 300).then(pl.lit("2015-06-01")),
)
STUDY = """
sources:
  persons: {path: persons.csv, id: id}
  purchases: {path: purchases.csv, id: id, date: date, code: atc}
cohort: {source: persons, entry: entered, exit: 2019-12-31, covariates: [job]}
covariates: {weight: {number: weight}}
events:
  Transplant: {column: transplant}
  Dead: {column: died, absorbing: true}
drugs: {orphan: {source: purchases, codes: [X1], method: fixed, lasts: 30 days}}
tables: {main: {by: [job, orphan_exposed]}}
analyses: {transplants: {type: rate_ratio, table: main, to: Transplant, exposure: job, reference: clerk}}
disclosure: {min_count: 5}
"""  # noqa: E501


def release_with(folder, few):
    """The release of a study in which `few` persons have each rarity."""
    number = pl.col("id")
    persons = PERSONS.with_columns(
        entered=pl.when(~number.is_between(100, 99 + few)).then(pl.lit("2010-01-01")),
        transplant=pl.when(number < few).then(pl.format("{}-01-01", 2009 + number)),
        weight=pl.when(number < few).then(70),
        job=pl.when(number < few).then(pl.lit("minister")).otherwise("job"),
    )
    bought = pl.when(number < few).then(pl.lit("X1")).otherwise(pl.lit("Y1"))
    purchases = pl.concat(
        persons.select("id", date=pl.lit(f"2010-0{month}-01"), atc=bought) for month in range(1, 5)
    )
    study = write_study(folder, STUDY, persons=persons, purchases=purchases)
    return run_release(study) / "release"


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    return [release_with(tmp_path_factory.mktemp("twin"), few) for few in (0, 3)]


def test_a_few_persons_add_no_file_row_or_column(twins):
    nobody, few = twins
    tables = {name for name in published(nobody) if not name.endswith((".svg", ".pdf"))}
    assert tables == {name for name in published(few) if not name.endswith((".svg", ".pdf"))}
    labels = {"flow": 1, "baseline": 2, "transitions": 1, "tables/main": 3, "rates/main": 3}
    for name, width in (labels | {"quality": 2}).items():
        first, second = (pl.read_csv(x / f"{name}.csv", infer_schema=False) for x in twins)
        assert first.columns == second.columns
        assert first[:, :width].equals(second[:, :width]) and first.height
    summaries = {(x / "analyses/transplants/analysis.json").read_text() for x in twins}
    assert len(summaries) == 1


def test_a_few_persons_add_or_remove_no_warning(twins):
    pages = [(x / "report.html").read_text(encoding="utf-8") for x in twins]
    nobody, few = ([x for x in page.splitlines() if 'class="warning"' in x] for page in pages)
    assert nobody == few
    assert "drugs.orphan: Matching rows: none, or of too few persons to show." in "".join(few)


def test_the_totals_are_of_the_states_listed_and_a_level_may_be_spelled_hidden(twins):
    page = (twins[0] / "report.html").read_text(encoding="utf-8")
    years = pl.read_csv(twins[0].parent / "transitions.csv")["person_years"].sum()
    totals = f"for {years:,.0f} person-years. There were 300 deaths."
    assert f"{totals} These totals are of the states that are listed." in page
    assert '"Job">hidden</td>' in page and '"Job"><i>hidden' not in page


def test_a_cohort_of_a_few_persons_releases_no_number(tmp_path):
    study = {
        "sources": {"persons": {"path": "persons.csv", "id": "id"}},
        "cohort": {"source": "persons", "entry": "2010-01-01", "exit": "2019-12-31"},
        "events": {"Dead": {"column": "died", "absorbing": True}},
        "tables": {"main": {"split": {"period": [2010, 2015, 2020]}}},
        "disclosure": {"min_count": 5},
    }
    release = run_release(write_study(tmp_path, study, persons=PERSONS[298:301])) / "release"
    assert "Too few persons were followed" in (release / "report.html").read_text(encoding="utf-8")
    for name in ("baseline", "transitions", "tables/main", "rates/main"):
        assert pl.read_csv(release / f"{name}.csv").is_empty()


def test_the_field_case_names_neither_the_minister_nor_the_transplant(tmp_path):
    folder = shutil.copytree(CHECKOUT / "tests/data/field/release-of-one-person", tmp_path / "x")
    files = published(run_here(folder / "study.yaml") / "release")
    assert not [name for name, content in files.items() if b"minister" in content]
    naming = {name for name, content in files.items() if b"Transplant" in content}
    assert naming - {"report.docx"} == {"provenance.json", "report.html"}
    assert "minister" not in word_text(folder / "results/release/report.docx")
    assert b",Dead," in files["analyses/states/estimates.csv"]


MAIN = Caution("Of 321 persons, 2 died early.", "Some persons died early.", is_main=True)


def pages_of(tmp_path, monkeypatch, events, release=True):
    """The full and the released page, and the released summary, of a result with two findings."""
    frame = pl.DataFrame({"method": ["crude", "adjusted"], "events": events}).with_columns(
        estimate=pl.Series([0.512, 0.871]), lower=0.4, upper=0.99
    )
    declared = Release("Ratio", ["method"], [Support("events", "events")]) if release else None
    result = AnalysisResult(
        "A title",
        [
            "There are 321 persons.",
            Finding("The adjusted ratio is 0.871.", "The adjusted ratio", "ratios", 1),
            Finding("The crude ratio is 0.512.", "The crude ratio", "ratios", 0),
        ],
        "Its methods.",
        {"ratios": ResultSheet(frame, "Ratios", declared)},
        cautions=[MAIN, "Job queen has no case.", "Job king has no case."],
    )
    stand_in = SimpleNamespace(reduce=lambda settings, inputs: result)
    monkeypatch.setitem(sys.modules, rates.__name__, stand_in)
    study = {
        "sources": {"counts": {"path": "counts.csv"}},
        "analyses": {"own": {"type": "rates", "source": "counts"}},
        "scenarios": {"other": {"analyses.own.per": 10}},
        "disclosure": {"min_count": 5},
    }
    results = run_here(write_study(tmp_path, study, counts="cases,person_years\n9,9\n"))
    pages = [(results / x / "report.html").read_text(encoding="utf-8") for x in (".", "release")]
    return *pages, json.loads((results / "release/analyses/own/analysis.json").read_text())


def section(page, name):
    return page.split(f'<section id="{name}">')[1].split("</section>")[0]


def test_both_pages_lead_with_one_estimate_and_its_main_caution(tmp_path, monkeypatch):
    full, released, summary = pages_of(tmp_path, monkeypatch, [200, 200])
    assert summary["findings"] == [
        "The adjusted ratio is 0.87 (95% CI 0.40 to 0.99).",
        "The crude ratio is 0.51 (95% CI 0.40 to 0.99).",
    ]
    assert summary["cautions"] == [MAIN.released, words.FURTHER_CAUTIONS]
    for page, caution in ((full, MAIN.text), (released, MAIN.released)):
        times = [
            section(page, name).count(caution) for name in ("findings", "analyses", "scenarios")
        ]
        assert times == [1, 1, 1]
        assert "Caution for the main study and “other”" in section(page, "scenarios")
    assert "321" not in released and "queen" not in released


@pytest.mark.parametrize(
    ("events", "findings"),
    [([200, 20], [words.MAIN_WITHHELD, words.SEE_TABLES]), ([20, 20], [words.NO_ESTIMATE])],
)
def test_no_estimate_takes_the_place_of_a_withheld_one(tmp_path, monkeypatch, events, findings):
    assert pages_of(tmp_path, monkeypatch, events)[2]["findings"] == findings


def test_a_type_that_declares_no_release_has_no_word_released(tmp_path, monkeypatch):
    _, released, summary = pages_of(tmp_path, monkeypatch, [200, 200], release=False)
    assert summary == {"type": "rates", "failure": NOTHING}
    assert not any(text in released for text in ("A title", "Its methods", MAIN.released, "0.87"))
