"""`run_study` and `open_results`."""

import json
import re
import shutil

import polars as pl
import pytest
from support.studies import REGISTER, published, run_here

import lexisflow as lf

MORE = """\
  hazard: {type: cox, scale: age, to: Dead, formula: sex + metformin_exposed}
exports:
  pieces: {by: [sex, metformin_exposed]}
scenarios:
  lagged: {drugs.metformin.lag: 6 months}
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    study = shutil.copytree(REGISTER, tmp_path_factory.mktemp("run") / "study") / "study.yaml"
    study.write_text(study.read_text() + MORE)
    changes = {"drugs.metformin.grace": "60 days", "tables.dose": None, "tables.annual": None}
    changes["tables.main.split.period"] = range(2000, 2021, 10)
    return lf.run_study(study, results=study.parent / "results", cores=2, set=changes)


@pytest.fixture
def copy(results, tmp_path):
    return shutil.copytree(results.folder, tmp_path / "copy", ignore=shutil.ignore_patterns("work"))


def test_it_runs_the_study_with_its_overrides(results):
    assert results.provenance["study"]["drugs"]["metformin"]["grace"] == "60 days"
    assert results.table("main")["period"].unique().to_list() == [2000, 2010]
    assert results.to_frame().filter(kind="table")["name"].to_list() == ["main"]
    exposed = [
        each.table("main").filter("metformin_exposed")
        for each in (results, results.scenario("lagged"))
    ]
    assert exposed[0]["person_years"].sum() > exposed[1]["person_years"].sum()


def test_an_analysis_has_its_words_sheets_and_figures(results):
    analysis = results.analysis("metformin")
    assert analysis.to_frame().equals(analysis.sheets["estimates"])
    assert analysis.sheets["estimates"]["exposed"].to_list() == ["true", "true"]
    assert analysis.findings[0] in repr(analysis)
    assert analysis.figures["forest"].is_file()
    page = analysis._repr_html_()
    assert "<img" in page and "Mantel-Haenszel (adjusted)</td>" in page and "pf_lower" not in page
    assert re.search(r">\d\.\d\d+ \(\d\.\d+ to \d\.\d+\)</td>", page)


@pytest.mark.parametrize("scenario", [None, "lagged"])
def test_an_export_feeds_the_librarys_cox_model(results, scenario):
    results = results.scenario(scenario) if scenario else results
    fit = lf.rates.fit_cox(
        results.lexis("pieces"), "sex + metformin_exposed", scale="age", to="Dead"
    )
    own = results.analysis("hazard").sheets["coefficients"]["estimate"]
    assert fit.to_frame()["estimate"].to_list() == pytest.approx(own.to_list(), rel=1e-3)
    assert isinstance(results.export("pieces"), pl.LazyFrame)


def test_results_open_anywhere_and_without_work(results, copy):
    assert lf.open_results(copy).table("main").equals(results.table("main"))


def test_an_unknown_name_gets_the_nearest(results):
    with pytest.raises(lf.LexisflowError, match=r"no table 'mian'. Did you mean 'main'"):
        results.table("mian")


@pytest.mark.parametrize("path", ["absent", ".", "copy/tables", "copy/flow.csv"])
def test_a_folder_that_is_no_result_is_refused(copy, path):
    with pytest.raises(lf.LexisflowError, match="holds no results"):
        lf.open_results(copy.parent / path)


@pytest.mark.parametrize("content", ['{"format_version": 1}', "[1]", ""])
def test_another_programs_provenance_is_no_result(tmp_path, content):
    (tmp_path / "provenance.json").write_text(content)
    with pytest.raises(lf.LexisflowError, match="holds no results"):
        lf.open_results(tmp_path)


def test_a_newer_format_is_refused_and_left_alone(copy):
    (copy / "provenance.json").write_text(json.dumps({"format_version": 99}))
    before = published(copy)
    with pytest.raises(lf.LexisflowError, match=r"format version 99.*Upgrade"):
        lf.open_results(copy)
    with pytest.raises(lf.LexisflowError, match=r"format version 99.*Upgrade"):
        lf.run_study(REGISTER / "study.yaml", results=copy)
    assert published(copy) == before


@pytest.mark.parametrize("folder", ["copy", "new"])
def test_an_unfinished_run_is_refused(copy, folder):
    run_here(REGISTER / "study.yaml", copy.parent / folder, until="tables")
    with pytest.raises(lf.LexisflowError, match="has not finished"):
        lf.open_results(copy.parent / folder)


def test_a_lost_part_is_not_read_as_fewer_rows(copy):
    next((copy / "exports/pieces").iterdir()).unlink()
    with pytest.raises(lf.LexisflowError, match=r"is missing. Run the study again"):
        lf.open_results(copy).export("pieces")
