"""`surveillance.prevalence` on persons at the boundaries."""

import math
from datetime import date

import polars as pl
import pytest
from scipy.stats import binomtest

import lexisflow as lf
from lexisflow.surveillance import prevalence

PERSONS = {"age": [30, 45, 45, 70], "sex": ["F", "F", "M", "M"], "ill": [2008, None, 1990, 2009]}
LEXIS = lf.Lexis.from_frame(PERSONS, entry={"per": 2000, "age": "age"}, duration=15)
COUNTS = pl.DataFrame({"per": 2010, "age": [0, 50, 80] * 2, "sex": [*"FFFMMM"], "population": 100})


@pytest.mark.parametrize(
    ("entered", "left", "ill", "cases", "persons"),
    [
        ("2009-12-31", "2009-12-31", "2009-12-31", 1, 1),
        ("2010-01-01", "2011-01-01", "2009-01-01", 0, 0),
        ("2001-01-01", "2009-12-30", "2009-01-01", 0, 0),
        ("2001-01-01", "2011-01-01", "2010-01-01", 0, 1),
        ("2006-01-01", "2011-01-01", "2005-01-01", 1, 1),
        ("2006-01-01", "2011-01-01", "2004-12-31", 0, 1),
    ],
)
def test_five_year_prevalence_at_the_start_of_2010(entered, left, ill, cases, persons):
    rows = pl.DataFrame({"entered": entered, "left": left, "ill": ill}).select(
        pl.all().str.to_date()
    )
    lexis = lf.Lexis.from_frame(
        rows, entry={"per": "entered"}, exit={"per": "left"}, calendar="exact"
    )
    for times in (2010, date(2010, 1, 1)):
        found = prevalence(lexis, times=times, onset="ill", within=5).frame
        assert found.select("time", "cases", "persons").rows() == [(2010, cases, persons)]


def test_age_is_read_just_before_the_time_and_limits_are_wilsons():
    options = {"times": 2010, "onset": "ill", "split": {"age": [40, 60, 80]}, "by": "age"}
    found = prevalence(LEXIS, **options, per=100, level=0.9).frame
    assert found.select("age", "cases", "persons").rows() == [(40, 1, 2), (60, 1, 1)]
    for row in found.to_dicts():
        limits = binomtest(row["cases"], row["persons"]).proportion_ci(0.9, "wilson")
        assert (row["lower"] / 100, row["upper"] / 100) == pytest.approx(limits)


def test_without_an_onset_entry_counts_however_the_records_are_split():
    found = prevalence(LEXIS.split(per=[2007]), times=[2005, 2010], within=[5, math.inf]).frame
    assert found["cases"].to_list() == [4, 4, 0, 4]


def test_a_population_gives_every_group_a_row_and_a_missing_one_costs_no_other():
    options = {"times": 2010, "onset": "ill", "split": {"age": [0, 50, math.inf]}}
    with pytest.warns(lf.LexisflowWarning, match="as at sex M, age 50, time 2010"):
        found = prevalence(LEXIS, **options, by=["sex", "age"], population=COUNTS.filter(sex="F"))
    assert found.frame.select("cases", "persons", "estimate").rows() == [
        (1, 100, 0.01),
        (0, 200, 0),
        (2, None, None),
    ]


def test_a_population_may_label_its_ages():
    counts = {"per": 2010, "age": ["0-49", "50+"], "population": [100, 200]}
    options = {"times": 2010, "onset": "ill", "by": "age", "population": counts}
    found = prevalence(LEXIS, split={"age": [0, 50, math.inf]}, **options).frame
    assert found.select("age", "cases", "persons").rows() == [(0, 1, 100), (50, 2, 200)]
    with pytest.raises(lf.LexisflowError, match="begins at age 90"):
        prevalence(LEXIS, split={"age": [0, 50, 90, math.inf]}, **options)


def test_without_groups_the_whole_population_counts():
    found = prevalence(LEXIS, times=2010, onset="ill", population=COUNTS).frame
    assert found.select("cases", "persons").rows() == [(3, 600)]


def test_a_time_without_follow_up_is_noted():
    with pytest.warns(lf.LexisflowWarning, match="Nobody is followed just before 2000, 2016"):
        found = prevalence(LEXIS, times=[2000, 2015, 2016])
    assert found.frame["estimate"].to_list() == [None, 1, None]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"times": 2011, "population": COUNTS}, "no count at 2011.*its dates: 2010"),
        ({"split": {"age": [0, 60]}, "population": COUNTS}, "begins at age 60"),
        ({"by": "sex", "population": COUNTS.drop("sex")}, "column of the population"),
        ({"within": 0}, "positive"),
        ({"times": []}, "one or more"),
        ({"by": "age"}, "Give its breaks"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(lf.LexisflowError, match=words):
        prevalence(LEXIS, **{"times": 2010, **options})
