"""Each feature of cohorts, events, covariates and drugs against a plain count of days."""

import math
from collections import Counter, defaultdict

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.brute_force import assert_table_is
from support.busy_studies import PAUSED, STUDIES
from support.day_by_day import expected_tables, lives
from support.following import follow, tabulate
from support.registers import busy_register, busy_study


@pytest.mark.parametrize("calendar", ["exact", "epi"])
@pytest.mark.parametrize(("seed", "name"), list(enumerate(STUDIES)))
def test_tables_equal_a_count_day_by_day(tmp_path, calendar, seed, name):
    study, register = busy_study(calendar, **STUDIES[name]), busy_register(seed, persons=40)
    tables = tabulate(follow(tmp_path, study, **register))
    for table, cells in expected_tables(study, register).items():
        assert sum(count for cell in cells.values() for count in cell.values()) > 1
        assert_table_is(tables[table], cells)


def test_stays_pause_supplies_as_a_count_day_by_day_says(tmp_path):
    study, register = busy_study("exact", **PAUSED), busy_register(31, persons=60)
    tables = tabulate(follow(tmp_path, study, **register))
    for table, cells in expected_tables(study, register).items():
        assert_table_is(tables[table], cells)


def test_persons_scattered_over_rows_merge_into_the_same_persons(tmp_path):
    study = busy_study("exact", {"repeated": "merge"}, **STUDIES["several outcomes"])
    register = busy_register(32, persons=40)
    persons, rng = register["persons"], np.random.default_rng(32)
    # Each value stands in one of three rows for sure, and in the others by chance.
    kept = {name: rng.integers(0, 3, persons.height) for name in persons.columns[1:]}
    scattered = pl.concat(
        persons.with_columns(
            pl.when(pl.Series((own == row) | (rng.random(len(own)) < 0.3))).then(name)
            for name, own in kept.items()
        )
        for row in range(3)
    )
    follow_up = follow(tmp_path, study, **{**register, "persons": scattered})
    tables = tabulate(follow_up)
    for table, cells in expected_tables(study, register).items():
        assert_table_is(tables[table], cells)
    assert follow_up.counts.flow_frame().row(1) == (
        "Further rows of the same person, merged",
        80,
        40,
    )


@pytest.mark.parametrize("calendar", ["exact", "epi"])
def test_the_baseline_holds_what_each_person_has_at_entry(tmp_path, calendar):
    study, register = busy_study(calendar, **STUDIES["periods"]), busy_register(20)
    expected = []
    for life in lives(study, register):
        life.add_to({}, cells := defaultdict(Counter))
        if cells:
            time = life.entry + 1e-5
            past = [event for event in life.instants([]) if event[0] < time]
            values = {name: life.value(name, past, time) for name in ("sex", "fell", "now")}
            exposed = {f"{d}_exposed": life.value(f"{d}_exposed", past, time) for d in "ab"}
            years = math.fsum(cell["person_years"] for cell in cells.values())
            expected.append(
                {"person_years": years, "state": life.state(past, time)} | values | exposed
            )
    actual = follow(tmp_path, study, **register).baseline()
    actual = actual.sort(pl.col("lex_id").cast(int)).drop("lex_id", "age", "period")
    assert_frame_equal(actual, pl.DataFrame(expected), abs_tol=1e-8)
