"""Results of tests: one column for numbers and words, and results beyond a limit."""

import pytest
from support.reading import read_column
from support.studies import tables_of, write_study

from lexisflow import LexisflowError

STUDY = """
sources:
  persons: {path: persons.csv, id: id}
  results: {path: results.csv, id: id, date: date, code: test}
cohort: {source: persons, entry: 2021-01-01, exit: 2021-12-31}
covariates:
  egfr: {source: results, CHOICE, number: value, summary: mean}
  low: {source: results, CHOICE, where: {value: {below: 15}}}
  smoking: {source: results, codes: [SMOKE], category: value}
tables:
  main: {split: {egfr: [0, 15, 90, .inf]}, by: [low, smoking]}
"""


def cells(folder, value, choice="codes: [EGFR]", study=STUDY, **files):
    rows = ["1,2020-01-01,SMOKE,Never", '1,2020-01-01,BP,"120,80"', "1,2020-01-01,BMI,27.4"]
    rows += [f"1,2020-0{month}-01,EGFR,{value}" for month in (1, 2, 3)]
    files = {"persons": "id\n1\n", "results": "\n".join(["id,date,test,value", *rows, ""]), **files}
    text = study.replace("CHOICE, where: {", f"{choice[:-1]}, ") if "where" in choice else study
    table = tables_of(write_study(folder, text.replace("CHOICE", choice), **files))["main"]
    return table.select("egfr", "low", "smoking").rows()


@pytest.mark.parametrize(
    ("value", "band"), [("14.5", 0), ("<15", 0), ("≤ 15", 15), (">=15", 15), (">90", 90)]
)
def test_a_result_lies_just_beyond_its_limit(tmp_path, value, band):
    assert cells(tmp_path, value) == [(band, band == 0, "Never")]
    quality = [file.read_text() for file in (tmp_path / "results").rglob("summary.json")]
    assert ("just beyond" in "".join(quality)) == (value != "14.5")


def test_a_where_chooses_the_rows_too(tmp_path):
    assert cells(tmp_path, "20", "where: {test: EGFR}") == [(15, False, "Never")]


def test_results_whose_dates_come_through_a_join(tmp_path):
    join = "join: {source: persons, by: id, columns: seen}, date: seen"
    study = STUDY.replace("date: date", join)
    assert cells(tmp_path, "<15", study=study, persons="id,seen\n1,2020-01-01\n") == [
        (0, True, "Never")
    ]


def test_a_word_among_the_chosen_rows_stops_the_run(tmp_path):
    with pytest.raises(LexisflowError, match=r"number is unreadable in 3 row.*line 5"):
        cells(tmp_path, "failed")


def test_counts_have_no_limits_but_ages_have_an_open_class(tmp_path):
    with pytest.raises(LexisflowError, match="a count or an amount cannot be just below"):
        read_column(tmp_path, ["<5"], "number")
    read = read_column(tmp_path, ["109", "110+"], "number")
    assert (read["x"], read.count("open class", warning=True)) == ([109, 110], 1)
