"""A shard's follow-up as a Lexis."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.busy_studies import STUDIES, in_days
from support.following import follow
from support.registers import busy_register, busy_study

import lexisflow as lf

KEYS = [
    {},
    {"outcome": ["Fall"], "split": {"cohort": [1900, 1940.5, 1945, 2000]}},
    {"split": {"age": [0, 60, 61, 62.1, 200], "period": [2000, 2004, 2004.1, 2004.2, 2010]}},
    {
        "split": {
            "since_entry": in_days(0, 5, 999),
            "since_Fall": [0, 0.02, 9],
            "since_MI": [0, 0.05, 9],
            "a_dose": [0, 10.5, 30, 9999],
            "a_time": in_days(0, 7, 20, 9999),
            "a_since_first": in_days(0, 30, 9999),
            "b_since_stop": [0, 0.01, 9],
        },
        "by": ["a_use", "Fall_count", "Fall_washout", "fell"],
    },
    {"split": {"now": [0, 50, 99], "Fall_count": [0, 2, 99]}, "by": ["b_exposed"]},
]


@pytest.fixture(scope="module", params=["exact", "epi"])
def shard(request, tmp_path_factory):
    study = busy_study(request.param, **STUDIES["periods"])
    return follow(tmp_path_factory.mktemp("shard"), study, **busy_register(1))


def assert_same(left, right):
    assert left.height
    assert_frame_equal(
        left, right, check_row_order=False, check_dtypes=False, rel_tol=0, abs_tol=1e-7
    )


@pytest.mark.parametrize("keys", KEYS)
def test_rows_add_up_to_the_table_by_plain_comparison_with_the_breaks(shard, keys):
    table, rows = shard.tabulate(**keys), shard.lexis(**keys).frame
    for name, breaks in keys.get("split", {}).items():
        band = np.searchsorted(breaks, rows[name].fill_null(breaks[0]).to_numpy(), "right") - 1
        assert 0 <= band.min() <= band.max() < len(breaks) - 1
        left = pl.Series(np.array(breaks, float)[band])
        rows = rows.with_columns(left.set(rows[name].is_null(), None).alias(name))
    counts = {x: (pl.col("lex_entered") == x[3:]).sum() for x in table.columns if x[:3] == "to_"}
    cells = [*keys.get("split", {}), *keys.get("by", [])]
    summed = rows.group_by(*cells, state=pl.col("lex_from").cast(pl.String)).agg(
        person_years=pl.sum("lex_dur"), **counts
    )
    assert_same(summed.select(table.columns), table.select(summed.columns))


@pytest.mark.filterwarnings("ignore:.*outside the breaks")
@pytest.mark.parametrize("keys", KEYS)
def test_the_library_tabulates_the_rows_as_the_study_does(shard, keys):
    whole = {name: [0, 9999] for name in keys.get("split", {})}
    # A number that changes in steps is cut at each of them only in `by`.
    steps = [name for name in ("now", "Fall_count", "cohort") if name in whole]
    by, split = keys.get("by", []), keys.get("split", {})
    lexis = shard.lexis(**keys | {"split": whole, "by": by + steps})
    running = {name: breaks for name, breaks in split.items() if name not in steps}
    expected = shard.tabulate(**keys)
    for rows in (shard.lexis(**keys), lexis, lexis.split(running)):
        assert_same(rows.tabulate(split=split, by=by).select(expected.columns), expected)


def test_a_row_ends_on_every_scale_where_the_next_begins(shard):
    lexis = shard.lexis(**KEYS[2]).split(age=np.arange(50, 80, 0.25))
    goes_on = np.flatnonzero(lexis.timeline.is_continued())
    assert len(goes_on)
    for scale in ("age", "period", "since_entry"):
        ends = lexis.exit(scale=scale)[scale].to_numpy()[goes_on]
        np.testing.assert_allclose(ends, lexis.frame[scale].to_numpy()[goes_on + 1], 0, 1e-11)


def test_values_at_entry_are_those_of_the_first_row(shard):
    names = ["entry_age", "entry_period", "a_dose", "a_use", "now", "since_MI"]
    first = shard.lexis(by=names).frame.unique("lex_id", keep="first", maintain_order=True)
    expected = first.select("lex_id", *names, state=pl.col("lex_from").cast(pl.String))
    assert_frame_equal(shard.at_entry([*names, "state"]), expected)
    assert first["entry_age"].equals(first["age"], check_names=False)


def test_birthdays_and_new_years_are_whole_numbers(tmp_path):
    study = {
        "sources": {"persons": {"path": "persons.csv"}},
        "cohort": {"source": "persons", "birth": "dob", "entry": "doe", "exit": "2001-12-31"},
        "events": {"Dead": {"column": "dod", "absorbing": True}},
        "tables": {"main": {}},
    }
    day = dt.date.fromisoformat
    persons = pl.DataFrame(
        {"dob": [day("1950-07-01")], "doe": [day("2000-01-01")], "dod": [day("2001-01-01")]}
    )
    shard = follow(tmp_path, study, persons=persons)
    lexis = shard.lexis(split={"age": [0, 50, 99], "period": [2000, 2001, 2002]})
    assert lexis.frame["period"].to_list() == [2000, 2000 + 182 / 366, 2001]
    assert lexis.frame["age"].to_list() == [49 + 184 / 366, 50, 50 + 184 / 365]
    assert (lexis.frame["lex_dur"] * 365.25).to_list() == pytest.approx([182, 184, 0.5])
    assert lexis.frame["lex_entered"].to_list() == [None, None, "Dead"]
    assert lexis.exit()["age"].to_list() == [50, 50 + 184 / 365, 50 + 184.5 / 365]
    lexis.write_parquet(tmp_path / "saved.parquet")
    assert lf.Lexis.read_parquet(tmp_path / "saved.parquet").exit().equals(lexis.exit())


def test_an_unknown_name_is_refused(shard):
    with pytest.raises(lf.LexisflowError, match="a_dose"):
        shard.lexis(split={"a_dos": [0, 1]})
    with pytest.raises(lf.LexisflowError, match="age: Breaks must increase"):
        shard.lexis(split={"age": [1, 0]})


@pytest.mark.parametrize("most_rows", [1, 100])
def test_parts_hold_whole_persons_and_together_all_rows(shard, most_rows):
    parts = list(shard.lexis_parts(**KEYS[3], most_rows=most_rows))
    whole = shard.lexis(**KEYS[3])
    assert len(parts) > 1
    assert all(part.frame.height <= most_rows or part.n_persons == 1 for part in parts)
    assert sum(part.n_persons for part in parts) == whole.n_persons
    assert_frame_equal(pl.concat(part.stored for part in parts), whole.stored)


def test_breaks_that_nobody_reaches_give_no_rows(shard):
    assert shard.lexis(split={"age": [0, 1]}, by=["a_use", "a_dose"]).frame.is_empty()


def test_a_recurrent_event_stays_with_its_row_until_its_state_is_changed(tmp_path):
    fall = {"source": "diagnoses", "codes": ["W"], "recurrent": True}
    study = busy_study("exact", **STUDIES["periods"])
    study |= {"events": {"Fall": fall}, "history": "last", "tables": {"main": {}}}
    shard = follow(tmp_path, study, **busy_register(1))
    falls, lexis = shard.tabulate()["to_Fall"].sum(), shard.lexis()
    assert falls > lexis.transitions()["events"].sum()
    divided = lexis.split(since_entry=in_days(*range(99))).select()
    assert divided.summary().totals["to_Fall"].item() == falls
    assert divided.coarsen(1.0).relevel({"Fell": "Fall"}).tabulate()["to_Fell"].sum() == falls
    assert lexis.with_columns(lex_to=pl.lit("X"), lex_from=pl.lit("X")).tabulate().width == 2


def test_the_variables_that_were_read_are_noted(shard):
    shard.asked.clear()
    shard.tabulate(split={"a_dose": [0, 9]}, by=["a_use"], outcome=["Fall"])
    shard.lexis(by=["b_time"])
    shard.at_entry(["now"])
    assert shard.asked - {"age", "period", "since_entry"} == {"a_dose", "a_use", "b_time", "now"}
