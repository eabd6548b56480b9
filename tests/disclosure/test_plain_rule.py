"""The plain rule beside the default, and the counts that stand beside estimates."""

import polars as pl
import pytest
from support.releases import released

from lexisflow.core.errors import LexisflowError
from lexisflow.disclosure.checklist import Rule
from lexisflow.report.overview import Overview

#: 25 clerks, 12 nurses and 3 ministers die, of 200 each.
PERSONS = pl.DataFrame({"id": range(600), "job": ["clerk", "nurse", "minister"] * 200})
PERSONS = PERSONS.with_columns(
    sex=pl.when(pl.col("id") % 2 == 0).then(pl.lit("F")).otherwise(pl.lit("M")),
    died=pl.when(
        pl.col("id") // 3 < pl.col("job").replace_strict({"clerk": 25, "nurse": 12}, default=3)
    ).then(pl.date(2012, 1, 1) + pl.duration(days="id")),
)
DEATHS = {"table": "main", "to": "Dead"}
STUDY = {
    "sources": {"persons": {"path": "persons.csv", "id": "id"}},
    "cohort": {
        "source": "persons",
        "entry": "2010-01-01",
        "exit": "2019-12-31",
        "covariates": ["job", "sex"],
    },
    "events": {"Dead": {"column": "died", "absorbing": True}},
    "tables": {"main": {"by": ["job"]}, "sexes": {"by": ["sex"]}},
    "analyses": {
        "jobs": {"type": "rates", **DEATHS, "by": "job"},
        "sexes": {"type": "rate_ratio", "table": "sexes", "to": "Dead", "exposure": "sex"}
        | {"compare": ["M", "F"], "prevented_fraction": True},
        "cox": {"type": "cox", "scale": "since_entry", "to": "Dead", "formula": "job"},
    },
    "scenarios": {"early": {"cohort.exit": "2012-03-08"}},
}


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    studies = (STUDY | {"disclosure": {"min_count": 5} | x} for x in ({}, {"estimates": "plain"}))
    folder = tmp_path_factory.mktemp("rules")
    strict = released(folder / "strict", next(studies), persons=PERSONS)
    return strict, released(folder / "plain", next(studies), persons=PERSONS)


@pytest.mark.parametrize(
    ("path", "label", "by_default", "if_plain"),
    [
        ("analyses/jobs/estimates.csv", "job", ["clerk"], ["clerk", "nurse"]),
        ("analyses/cox/levels.csv", "value", [], ["clerk", "nurse"]),
        ("scenarios/early/analyses/cox/levels.csv", "value", [], ["clerk", "nurse"]),
    ],
)
def test_the_plain_rule_asks_only_for_the_groups_sizes(both, path, label, by_default, if_plain):
    assert [x.sheet(path)[label].to_list() for x in both] == [by_default, if_plain]


def test_the_plain_rule_changes_no_table_and_says_what_it_gives_up(both):
    strict, plain = both
    for path in ("tables/main.csv", "rates/main.csv", "transitions.csv", "flow.csv"):
        assert strict.texts[path] == plain.texts[path]
    for path in ("report.html", "checklist.csv"):
        assert "plain rule" in plain.texts[path] and "plain rule" not in strict.texts[path]
    assert "gives up the guarantee that no hidden count" in plain.texts["report.html"]


def test_counts_are_exact_only_if_all_are_cells_that_may_be_shown(both):
    strict, plain = both
    assert strict.sheet("analyses/jobs/estimates.csv")["cases"].to_list() == [25]
    assert strict.summary("jobs")["notes"] == {}
    # Exact counts would give the nurses' 12, which the table hides, and so the ministers' 3.
    for name, sheet in (("jobs", "estimates"), ("cox", "levels")):
        rows = plain.sheet(f"analyses/{name}/{sheet}.csv")
        assert rows["cases", "person_years"].rows() == [(30, 1800), (10, 1900)]
        assert "multiples of 10" in plain.summary(name)["notes"][sheet]


def test_a_finding_gives_the_released_counts(both):
    strict, plain = both
    assert strict.summary("sexes")["findings"][0].endswith(
        " is 0.900 (95% CI 0.488 to 1.66). There were 19 deaths in 2,849 person-years, against 21 "
        "deaths in 2,833 person-years. The prevented fraction is 0.100 (95% CI -0.66 to 0.512)."
    )
    assert plain.summary("jobs")["findings"][0].endswith(
        "There were about 30 deaths in 1,800 person-years."
    )


def test_the_checklist_names_each_files_rule(both):
    rules = dict(both[0].sheet("checklist.csv")["file", "rule"].rows())
    assert rules["tables/main.csv"] == rules["tables.xlsx"] == Rule.CELLS
    assert rules["scenarios/early/analyses/cox/levels.csv"] == Rule.ESTIMATES
    assert rules["figures/flow.pdf"] == Rule.FIGURE


def test_a_file_without_a_rule_stops_the_release(tmp_path, monkeypatch):
    write = Overview.write

    def write_more(overview, study, folder, *more):
        write(overview, study, folder, *more)
        (folder / "rates" / "persons.csv").write_text("id\n1\n")

    monkeypatch.setattr(Overview, "write", write_more)
    study = STUDY | {"analyses": {}, "scenarios": {}, "disclosure": {"min_count": 5}}
    with pytest.raises(LexisflowError, match=r"No rule clears release/rates/persons\.csv"):
        released(tmp_path, study, persons=PERSONS)
    assert not (tmp_path / "results" / "release").exists()
