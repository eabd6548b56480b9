"""A rate against population counts gives its cases away, unless it is kept to few digits."""

import polars as pl
import pytest
from support.releases import released

COUNTS = pl.DataFrame(
    [
        (job, age, year, 1000)
        for job in ("clerk", "nurse", "minister")
        for age in ("0-39", "40+")
        for year in (2010, 2020)
    ],
    ["job", "age", "period", "population"],
    orient="row",
)
SOURCES = {"persons": {"path": "persons.csv", "id": "id"}, "counts": {"path": "counts.csv"}}
FOLLOWED = {
    "cohort": {"source": "persons", "entry": "diagnosed", "exit": "2019-12-31"}
    | {"birth": "born", "covariates": "job"},
    "events": {"Dead": {"column": "died", "absorbing": True}},
}
BY_JOB = {"tables": {"main": {"by": "job"}}}
ONLY_OLD = {"ages": [0, 40], "weights": [0, 1]}
YOUNG, OLD = {"age": [0, 40]}, {"age": [40, float("inf")]}


def persons(*groups):
    """Each group is a job, a year of birth, its persons, and how many of those die."""
    rows = [
        (job, f"{born}-06-01", "2011-03-01", "2015-03-01" if i < deaths else None)
        for job, born, size, deaths in groups
        for i in range(size)
    ]
    schema = dict.fromkeys(["job", "born", "diagnosed", "died"], pl.String)
    return pl.DataFrame(rows, schema, orient="row").with_row_index("id")


def rates(date, split=None, **more):
    population = {"source": "counts", "split": split or {}}
    cases = {"source": "persons", "date": date, "birth": "born"}
    return {"type": "rates", **cases, "population": population, **more}


def run(folder, groups, analyses, rule="strict", **sections):
    study = {"sources": SOURCES, "analyses": analyses, **sections}
    study["disclosure"] = {"min_count": 5, "estimates": rule}
    found = released(folder, study, persons=persons(*groups), counts=COUNTS)
    assert not any(found.summary(name, ".")["failure"] for name in analyses)
    return found


def shown(release, name):
    return release.sheet(f"analyses/{name}/estimates.csv")["estimate"].to_list()


def test_no_rate_gives_the_count_that_a_table_hides(tmp_path):
    # 40 deaths, less 25 and 12, would leave 3. The 12 are those over 40.
    groups = [("clerk", 1990, 60, 25), ("nurse", 1950, 60, 12), ("minister", 1990, 60, 3)]
    analyses = {
        "crude": rates("died", OLD),
        "standardised": rates("died", type="standardised_rates", standard=ONLY_OLD),
    }
    found = run(tmp_path, groups, analyses, **FOLLOWED, **BY_JOB)
    assert found.sheet("transitions.csv")["to_Dead"].to_list() == [40]
    assert found.sheet("tables/main.csv")["to_Dead"].to_list() == [25, None, None]
    assert shown(found, "crude") == shown(found, "standardised") == []


def test_two_digits_do_not_give_a_hidden_count_or_one_near_a_shown_count(tmp_path):
    groups = [("clerk", 1990, 400, 300), ("clerk", 1950, 2, 2)]
    groups += [("nurse", 1950, 200, 105), ("minister", 1990, 60, 3)]
    analyses = {
        "by_job": rates("died", by="job"),
        "young": rates("died", YOUNG, by="job"),
        "all": rates("died"),
    }
    found = run(tmp_path, groups, analyses, **FOLLOWED, **BY_JOB)
    assert found.sheet("tables/main.csv")["to_Dead"].to_list() == [302, None, None]
    # The clerks' 302 deaths, and all 410, are known anyway.
    assert [shown(found, name) for name in analyses] == [[15], [], [6.8]]


def test_a_count_that_only_a_two_way_table_hides_is_not_given_away(tmp_path):
    groups = [("clerk", 1990, 200, 150), ("nurse", 1990, 200, 120)]
    groups += [("clerk", 1950, 200, 195), ("nurse", 1950, 60, 1)]
    young = rates("died", YOUNG, by="job")
    tables = {"main": {"by": "job", "split": {"age": [0, 40, 100]}}}
    found = run(tmp_path, groups, {"young": young}, **FOLLOWED, tables=tables)
    assert found.sheet("tables/main.csv")["to_Dead"].null_count() == 4
    assert 196 in found.sheet("rates/main.csv")["events"]
    assert shown(found, "young") == []


@pytest.mark.parametrize(
    ("deaths", "more", "expected"), [(20, {}, [0.717]), (41, {}, []), (20, BY_JOB, [])]
)
def test_a_registers_new_cases_keep_their_rate_unless_deaths_could_be_subtracted(
    tmp_path, deaths, more, expected
):
    groups = [("clerk", 1950, 43, deaths)]
    found = run(tmp_path, groups, {"new": rates("diagnosed")}, **FOLLOWED, **more)
    assert shown(found, "new") == expected


@pytest.mark.parametrize(("rule", "old"), [("strict", []), ("plain", [1.37])])
def test_of_two_rates_that_differ_by_a_few_cases_the_later_is_withheld(tmp_path, rule, old):
    groups = [("clerk", 1950, 21, 0), ("nurse", 1950, 20, 0), ("nurse", 1990, 2, 0)]
    analyses = {
        "whole": rates("diagnosed"),
        "old": rates("diagnosed", OLD),
        "by_job": rates("diagnosed", by="job"),
    }
    found = run(tmp_path, groups, analyses, rule)
    assert shown(found, "whole") == [0.717] and shown(found, "old") == old
    assert shown(found, "by_job") == [1.05, 1.1]


def test_counted_cases_are_compared_too_unless_no_row_is_small(tmp_path):
    cases = pl.DataFrame({"age": ["0-39", "40+"], "period": 2010, "few": [2, 41], "many": [5, 41]})
    analyses = {
        f"{column}_{name}": {"type": "rates", "source": "cases", "cases": column}
        | {"population": {"source": "counts", "split": split}}
        for column in ("few", "many")
        for name, split in (("whole", {}), ("old", OLD))
    }
    sources = {"cases": {"path": "cases.csv"}, "counts": SOURCES["counts"]}
    study = {"sources": sources, "analyses": analyses, "disclosure": {"min_count": 5}}
    found = released(tmp_path, study, cases=cases, counts=COUNTS)
    assert [shown(found, name) for name in analyses] == [[0.717], [], [0.767], [1.37]]


@pytest.mark.parametrize("rule", ["strict", "plain"])
def test_many_cases_of_a_few_persons_give_no_rate(tmp_path, rule):
    # The clerks' 12 cases are of two persons, who are named in another file.
    cases = persons(("clerk", 1950, 12, 0), ("nurse", 1950, 120, 0))
    patients = cases.select(
        "id", patient=pl.when(job="clerk").then(pl.col("id") % 2).otherwise("id")
    )
    joined = {"id": "patient", "join": {"source": "patients", "by": "id", "columns": "patient"}}
    sources = SOURCES | {
        "persons": SOURCES["persons"] | joined,
        "patients": {"path": "patients.csv"},
    }
    study = {"sources": sources, "analyses": {"new": rates("diagnosed", by="job")}}
    study["disclosure"] = {"min_count": 5, "estimates": rule}
    found = released(tmp_path, study, persons=cases, patients=patients, counts=COUNTS)
    assert found.sheet("analyses/new/estimates.csv")["job", "estimate"].rows() == [("nurse", 6)]
