"""Cases from a register, with person-years from counts of the population."""

import json

import polars as pl
import pytest
from support.studies import run_here, write_study

from lexisflow.core.workflow import ANALYSIS_SUMMARY

CASES = """born,diagnosed,sex
1950-06-01,2000-05-31,F
1950-06-01,2000-06-01,F
1949-12-31,2000-01-01,F
1950-01-01,2000-12-31,M
1952-02-29,2001-02-28,M
1952-02-29,2001-03-01,M
1900-01-01,2000-06-01,M
,2000-06-01,M
1950-01-01,2001-06-01,X
"""
COUNTS = "age,period,cohort,n\n50,2000,1949,3\n50,2000,1950,5\n49,2001,1952,7\n"
STUDY = """
sources: {register: {path: cases.csv}, counts: {path: counts.csv}, census: {path: census.csv}}
analyses:
  squares: &squares
    type: rates
    source: register
    date: diagnosed
    birth: born
    population: {source: census, period: year}
    by: [sex, age, period]
  wide:
    <<: *squares
    population: {source: census, period: year, split: {age: [48, 50, .inf], period: [2000, 2002]}}
    by: age
  open_ended:
    <<: *squares
    population: {source: census, period: year, count: with_older}
  off_grid:
    <<: *squares
    population: {source: census, period: year, split: {age: [48.5, 50]}}
  dated:
    type: poisson
    source: register
    date: diagnosed
    birth: born
    population: {source: census, period: year, triangles: true}
    formula: "1"
    cells: [age, period]
  counted:
    type: poisson
    source: counts
    cases: n
    population: {source: census, period: year, triangles: true}
    formula: "1"
    cells: [age, period]
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    rows = [
        (sex, age, year, 600 + 60 * (year - 2000))
        for sex in "FM"
        for age in range(48, 52)
        for year in range(2000, 2003)
    ]
    census = pl.DataFrame(rows, ["sex", "age", "year", "population"], orient="row")
    census = census.with_columns(with_older=pl.col("population") * (1 + (pl.col("age") == 51)))
    folder = tmp_path_factory.mktemp("population")
    file = write_study(folder, STUDY, cases=CASES, counts=COUNTS, census=census)
    return run_here(file, until="analysis") / "analyses"


def test_cases_fall_in_squares_by_real_birthdays(results):
    found = pl.read_csv(results / "squares" / "estimates.csv")
    assert found.height == 16
    assert found.filter(pl.col("cases") > 0)[:, :5].rows() == [
        ("F", 49, 2000, 1, pytest.approx(630)),
        ("F", 50, 2000, 2, pytest.approx(630)),
        ("M", 48, 2001, 1, pytest.approx(690)),
        ("M", 49, 2001, 1, pytest.approx(690)),
        ("M", 50, 2000, 1, pytest.approx(630)),
    ]


def test_every_case_left_out_is_counted(results):
    cautions = json.loads((results / "squares" / ANALYSIS_SUMMARY).read_text())["cautions"]
    assert cautions == [
        "Left out: 1 case without a date or an age.",
        "Left out: 1 case outside the ages and dates that are analysed.",
        "Left out: 1 case in groups that have no population. Check that both sources spell sex "
        "alike.",
    ]


def test_an_open_last_class_is_suspected(results):
    assert "If it is open" in (results / "open_ended" / ANALYSIS_SUMMARY).read_text()


def test_bands_can_be_widened_along_the_counts(results):
    found = pl.read_csv(results / "wide" / "estimates.csv")[:, :3].rows()
    assert found == [(48, 3, pytest.approx(5280)), (50, 4, pytest.approx(5280))]
    assert "must be among the breaks" in (results / "off_grid" / ANALYSIS_SUMMARY).read_text()


@pytest.mark.parametrize(("name", "lower", "upper"), [("dated", 2, 1), ("counted", 5, 3)])
def test_triangles_hold_their_cohorts_at_their_centroids(results, name, lower, upper):
    cells = pl.read_csv(results / name / "fitted.csv")
    square = cells.filter(pl.col("age").floor() == 50, pl.col("period") < 2001)[:, :4]
    assert square.rows() == [
        pytest.approx((50 + 1 / 3, 2000 + 2 / 3, lower, 1200 / 6 + 1320 / 3)),
        pytest.approx((50 + 2 / 3, 2000 + 1 / 3, upper, 1200 / 3 + 1320 / 6)),
    ]
