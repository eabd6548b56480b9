"""The counts beside released estimates tell of no hidden cell and of no few persons."""

import polars as pl
import pytest
from support.releases import released

from lexisflow.analyses.offer import BEHIND, OfferedSheet
from lexisflow.disclosure.sizes import safe_sizes
from lexisflow.study.sections.disclosure import Disclosure

#: 205 clerks, 195 nurses and 1 minister die. The first clerk, who is one of them, lives abroad.
PERSONS = pl.DataFrame({"id": range(1200), "job": ["clerk", "nurse", "minister"] * 400})
PERSONS = PERSONS.with_columns(
    abroad=(pl.col("id") == 0).cast(int),
    died=pl.when(
        pl.col("id") // 3 < pl.col("job").replace_strict({"clerk": 205, "nurse": 195}, default=1)
    ).then(pl.date(2012, 1, 1) + pl.duration(days="id")),
)
COX = {"type": "cox", "scale": "since_entry", "to": "Dead", "formula": "job"}
STUDY = {
    "sources": {"persons": {"path": "persons.csv", "id": "id"}, "rates": {"path": "rates.csv"}},
    "cohort": {"source": "persons", "entry": "2010-01-01", "exit": "2019-12-31"}
    | {"covariates": "job"},
    "events": {"Dead": {"column": "died", "absorbing": True}},
    "tables": {"main": {"by": "job"}},
    "analyses": {
        "cox": COX,
        "smr": {"type": "sir", "table": "main", "to": "Dead", "match": "job"}
        | {"reference_rates": {"source": "rates", "rate": "rate"}},
    },
    "scenarios": {
        "at_home": {"cohort.criteria": [{"name": "Abroad", "exclude": {"where": {"abroad": 1}}}]}
    },
    "disclosure": {"min_count": 5},
}


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    rates = "job,rate\nclerk,0.02\nnurse,0.02\nminister,0.02\n"
    return released(tmp_path_factory.mktemp("counts"), STUDY, persons=PERSONS, rates=rates)


def test_a_count_that_a_table_hides_is_not_given_rounded(release):
    # 401 - 205 leaves 196, so "about 200" nurses would leave exactly 1 minister.
    assert release.sheet("transitions.csv")["to_Dead"].to_list() == [401]
    shown = dict(release.sheet("tables/main.csv")["job", "to_Dead"].rows())
    assert shown == {"clerk": 205, "minister": None, "nurse": None}
    levels = release.sheet("analyses/cox/levels.csv")
    assert levels["value", "cases"].rows() == [("clerk", 210), ("nurse", None)]
    assert "about 200" not in release.texts["report.html"]


def test_a_scenarios_rounded_count_does_not_show_that_one_person_died(release):
    path = "scenarios/at_home/analyses/cox/levels.csv"
    assert pl.read_csv(release.results / path).filter(value="clerk")["cases"].item() == 204
    assert release.sheet(path).filter(value="clerk")["cases"].item() == 210


def test_an_expected_count_is_the_released_cases_over_the_released_ratio(release):
    path = "analyses/smr/estimates.csv"
    cases, ratio, expected = release.sheet(path)["cases", "estimate", "expected"].row(0)
    assert expected == round(cases / ratio)
    assert expected == pytest.approx(pl.read_csv(release.results / path)["expected"][0], abs=1)
    told = f"There were 401 deaths, against about {expected} expected."
    assert release.summary("smr")["findings"][0].endswith(told)


def test_a_rounded_count_of_nobody_looks_like_one_of_a_few_persons():
    rows = pl.DataFrame({"entered": [0, 3, 40, 40], f"{BEHIND}entered": [0, 3, 1, 5]})
    sheet = OfferedSheet("", [], ["estimate"], [], False, None, None, [], counts=["entered"])
    (counts,) = safe_sizes(rows, sheet, Disclosure(min_count=5), is_exact=False)
    assert counts.to_list() == [None, None, None, 40]


def test_a_sources_dates_are_given_only_if_enough_cases_are_at_both_ends(tmp_path):
    cells = [(age + 2.5, year + 2.5) for age in range(40, 80, 5) for year in range(1990, 2015, 5)]
    rows = pl.DataFrame(cells, ["age", "period"], orient="row")
    is_last = pl.col("period") > 2010
    rows = rows.with_columns(
        person_years=pl.when(is_last).then(1000).otherwise(10_000),
        cases=pl.when(is_last).then(5).otherwise(50),
        few=pl.when(is_last).then(pl.col("age") > 75).otherwise(50),
    )
    apc = {"type": "apc", "source": "cells", "knots": 3, "draw_observed": False}
    study = {
        "sources": {"cells": {"path": "cells.csv"}},
        "analyses": {"many": apc, "few": apc | {"cases": "few"}},
        "disclosure": {"min_count": 5},
    }
    found, dates = released(tmp_path, study, cells=rows), "at mean dates from 1992.5 to 2012.5"
    full = found.summary("few", ".")["findings"][0]
    assert f"based on 1,601 cases {dates} and mean ages from 42.5 to 77.5." in full
    assert found.summary("many")["findings"][0].endswith(f"There were 1,640 cases {dates}.")
    assert found.summary("few")["findings"][0].endswith("There were about 1,600 cases.")
