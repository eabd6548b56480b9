"""Years and months added to a date, and the warning when they are added as days."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from support.reading import read_text
from support.studies import run_here, write_study

from lexisflow import LexisflowError
from lexisflow.pipeline.checking import check_files
from lexisflow.study import load_study


@pytest.mark.parametrize(
    ("start", "added", "expected"),
    [
        ("1950-03-15", "+ years(50)", date(2000, 3, 15)),
        ("1951-03-15", "+ years(1)", date(1952, 3, 15)),
        ("1952-02-29", "+ years(1)", date(1953, 3, 1)),
        ("1952-02-29", "+ years(4)", date(1956, 2, 29)),
        ("2000-01-01", "+ years(0.5)", date(2000, 7, 2)),
        ("2010-03-15", "- years(61)", date(1949, 3, 15)),
        ("2010-01-15", "+ months(14)", date(2011, 3, 15)),
        ("2010-01-31", "+ months(1)", date(2010, 3, 1)),
        ("2010-01-15", "- months(1) + years(2) - 1", date(2011, 12, 14)),
        ("2010-01-01", "+ 2 * years(2)", date(2014, 1, 1)),
        ("2010-01-01", "+ years(none)", None),
        ("", "+ years(1)", None),
    ],
)
def test_years_and_months_reach_the_same_day_of_the_month(tmp_path, start, added, expected):
    content, compute = f"n,start,none\n1,{start},\n", {"x": f"start {added}"}
    assert read_text(tmp_path, content, {"x": "date"}, compute=compute)["x"] == [expected]


def test_under_epi_they_add_to_the_decimal_year(tmp_path):
    compute = {"x": "born + years(age) - months(3)"}
    found = read_text(
        tmp_path, "born,age\n1903.023,46.166\n", {"x": "date"}, "epi", compute=compute
    )
    assert found["x"] == [pytest.approx(1948.939, abs=1e-10)]


@pytest.mark.parametrize(
    ("formula", "message"),
    [("d + years(days(d, d))", "divide by 365.25"), ("d + years(1e30)", "not in the calendar")],
)
def test_what_is_no_number_of_years_is_refused(tmp_path, formula, message):
    with pytest.raises(LexisflowError, match=message):
        read_text(tmp_path, "d\n2010-01-01\n", {"x": "date"}, compute={"x": formula})


PERSONS = """id,born,decimal,seen,age,whole,months,supply,left
1,1950-03-15,1950.203,1990-01-01,46.166,46,230.5,30,2020-01-01
2,1940-07-01,1940.499,1990-01-01,42.631,42,18.2,90,2020-01-01
3,1945-11-20,1945.887,1990-01-01,35.097,35,301.7,100,2020-01-01
"""


def study_of(folder, compute, calendar, persons=PERSONS, **cohort):
    study = {
        "calendar": calendar,
        "sources": {"persons": {"path": "persons.csv", "id": "id", "compute": compute}},
        "cohort": {"source": "persons", "birth": "born", "entry": "x", "exit": "left", **cohort},
        "tables": {"main": {}},
    }
    return write_study(folder, study, persons=persons)


def warns(study_file):
    lines = check_files(load_study(study_file), study_file.parent)
    return any("Warning" in line and "years(x)" in line for line in lines)


@pytest.mark.parametrize(
    ("formula", "calendar", "expected"),
    [
        ("seen + age", "exact", True),
        ("seen - age", "epi", True),
        ("seen + months", "exact", True),
        ("seen + months / 12", "exact", True),
        ("seen + (age - 30)", "exact", True),
        ("born + whole", "exact", True),
        ("born + 18", "exact", True),
        ("born + 6575", "exact", False),
        ("decimal + whole", "epi", True),
        ("decimal + 40", "epi", True),
        ("decimal + supply / 365.25", "epi", True),
        ("born + years(age)", "exact", False),
        ("seen + months(months)", "epi", False),
        ("decimal + age * 365.25 - 1", "epi", False),
        ("seen + age * 1", "exact", False),
        ("seen + supply - 1", "exact", False),
        ("seen + supply - 1", "epi", False),
        ("seen + supply / age", "exact", False),
    ],
)
def test_check_warns_of_what_looks_like_years(tmp_path, formula, calendar, expected):
    assert warns(study_of(tmp_path, {"x": formula}, calendar)) == expected


def test_a_birth_worked_out_from_an_age_is_warned_of(tmp_path):
    assert warns(study_of(tmp_path, {"b": "seen - whole", "x": "seen"}, "exact", birth="b"))


def test_days_worked_out_in_another_column_are_days(tmp_path):
    assert not warns(study_of(tmp_path, {"d": "supply / age", "x": "seen + d"}, "exact"))


@pytest.mark.parametrize("added", ["{}", "years({})", "{} * 365.25"])
def test_a_cohort_given_by_ages(tmp_path, added):
    random = np.random.default_rng(1)
    born, age_in = random.uniform(1900, 1910, 50).round(3), random.uniform(30, 50, 50).round(3)
    persons = pl.DataFrame({"id": range(50), "born": born, "a": age_in, "b": age_in + 20})
    compute = {"x": f"born + {added.format('a')}", "left": f"born + {added.format('b')}"}
    results = run_here(study_of(tmp_path, compute, "epi", persons))
    is_days = added == "{}"
    total = pl.read_csv(results / "tables" / "main.csv")["person_years"].sum()
    assert total == pytest.approx(1000 / 365.25 if is_days else 1000)
    assert ("years(x)" in (results / "report.html").read_text("utf-8")) == is_days
