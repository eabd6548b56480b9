"""Input of every kind, and what is refused."""

import subprocess
import sys
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from lexisflow import Lexis, LexisflowError, LexisflowWarning, followup
from lexisflow.followup import statistic

PERSONS = {"id": [1, 2], "doe": [2000.0, 2001], "dox": [2010.0, 2004], "dead": [1, 0]}


def build(data=PERSONS, **options):
    usual = {"id": "id", "entry": {"per": "doe", "age": 50}, "exit": {"per": "dox"}}
    return Lexis.from_frame(data, **usual | {"exit_state": pl.col("dead")} | options)


def moves(lexis, scale="per"):
    return lexis.frame.select("lex_id", scale, "lex_from", "lex_to").rows()


def events(ids, times=2002.0, **columns):
    return pl.DataFrame({"lex_id": ids, "per": times, **(columns or {"state": "Ill"})})


def buy(lexis, amount=1.0, **options):
    return lexis.add_drug({"a": events([1], amount=amount)}, **options)


TWICE = PERSONS | {"id": [1, 1]}
REFUSED = {
    "overlap another": lambda x: build(TWICE),
    "records overlap": lambda x: build(TWICE, allow_overlap=True).cut(2002, state=5),
    "different ids": lambda x: Lexis.concat([x, x]),
    "Merge or trim": lambda x: x.with_columns(lex_id=1),
    "negative duration": lambda x: build(entry={"per": "dox"}, exit={"per": "doe"}),
    "missing or infinite": lambda x: build(PERSONS | {"dox": [None, 2004]}),
    "no id": lambda x: build(PERSONS | {"id": [None, 2]}),
    "lack a state": lambda x: build(PERSONS | {"dead": [None, 1]}),
    "different kinds": lambda x: build(entry_state="Well"),
    "of different kinds": lambda x: build(entry_state=0, exit_state=pl.col("dead") == 1),
    "scales disagree": lambda x: build(exit={"per": "dox", "age": 60}),
    "length of follow-up is unknown": lambda x: build(exit={"other": "dox"}),
    "does not name each": lambda x: build(states=["A", "B", "C"]),
    "already a column 'doe'": lambda x: build(entry={"per": "doe", "doe": 0}),
    "already a column 'lex_dur'": lambda x: build(entry={"per": "doe", "lex_dur": 0}),
    "already a column 'dead'": lambda x: x.cut(2002, state=5, new_scale="dead"),
    "already a column 'dox'": lambda x: x.add_covariates(events([1], dox=1)),
    "already a column 'id'": lambda x: x.join({"lex_id": [1, 2], "id": 3}),
    "already a column 'a_dose'": lambda x: buy(buy(x, lasts=1), lasts=1),
    "already a column 'age'": lambda x: x.tabulate(split={"age": [0, 100]}, by="age"),
    "Did you mean 'age'": lambda x: x.split(ages=[1]),
    "no time scale 'time'": lambda x: x.mcut({"A": 2002}, scale="time"),
    "no state 'Well'": lambda x: x.cut(2002, state=5, precursors="Well"),
    "no state 'Dead'": lambda x: x.remove_transition(0, "Dead"),
    "no level 'Dead'": lambda x: x.relevel(["Dead"]),
    "two groups": lambda x: x.relevel({"A": [0, 1], "B": 1}),
    "not calendar time": lambda x: x.cut(date(2002, 1, 1), state=5, scale="age"),
    "Entry or exit on per holds dates": lambda x: build(
        exit={"per": date(2020, 1, 1)}, entry={"per": 0}
    ),
    "Convert text": lambda x: x.cut(pl.lit("2002-01-01"), state=5),
    "break of per is missing": lambda x: x.split(per=[2002, None]),
    "differs between the records of 2": lambda x: x.split(per=2002).cut(pl.col("per") + 1, state=5),
    "more than one event": lambda x: x.cut(events([1, 1], [2002.0, 2003.0])),
    "time but no state": lambda x: x.rcut(events([1], state=None)),
    "Name the state": lambda x: x.cut(2002),
    "leading zeros": lambda x: x.cut(events(["1"])),
    "whole numbers": lambda x: x.relevel({"Dead": 1}).count(2002),
    "needs a place": lambda x: x.cut(2002, state="Ill", progressive=True),
    "not progressive": lambda x: x.relevel([1]).cut(2002, state=1, progressive=True),
    "restarts": lambda x: x.add_covariates(events([1, 1], [2002.0, 2004.0], bp=1)).cut(
        1, state=5, scale="since_visit"
    ),
    "cross a break": lambda x: x.split(per=2002).coarsen(100).time_band("per"),
    "does not use dose_rate": lambda x: buy(x, dose_rate=1),
    "needs a positive dose_rate": lambda x: buy(x, method="dose"),
    "a: 1 purchases are a person's only one": lambda x: buy(x),
    "negative amount": lambda x: buy(x, -1.0, lasts=1),
    "no drug, for lasts, named 'b'": lambda x: buy(x, lasts={"b": 1}),
    "repeat a key": lambda x: x.join({"lex_id": [1, 1], "x": [1, 2]}),
    "not positive": lambda x: x.with_columns(lex_dur=-pl.col("lex_dur")),
    "needs its lex_ columns": lambda x: x.drop("lex_dur"),
    "in one part and": lambda x: Lexis.concat([x, x.with_columns(lex_id=pl.col("id").cast(str))]),
    "cannot be drawn": lambda x: x.bootstrap(size=3, replacement=False),
    "something fixed": lambda x: x.split(per=2002).bootstrap(by="per"),
    "not dates in the format": lambda x: followup.decimal_years(["2001-02-30"]),
    "do not fix": lambda x: followup.life_lines(entry_age=1, exit_age=2, duration=1),
    "contradicts": lambda x: followup.life_lines(entry_age=1, exit_age=2, duration=3, birth_date=0),
    "one value per cell": lambda x: followup.stat_table(x, "id", {"x": pl.col("per")}),
    "as wide as": lambda x: followup.triangle_person_years(
        {"age": [0, 1, 0, 1], "period": [2000, 2000, 2005, 2005], "population": 1}
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_impossible_input_is_refused_with_its_cause(message):
    lexis = build()
    with pytest.raises(LexisflowError, match=message):
        REFUSED[message](lexis)


COUNTED = {
    "1 of the 2 rows of the events": lambda x: x.cut(events([1, 9])),
    "1 of the 2 rows of the visits": lambda x: x.add_covariates(events([1, None], bp=1)),
    "1 of the 2 rows of the purchases of a": lambda x: x.add_drug(
        {"a": events([1, 9], amount=1)}, lasts=1
    ),
    "1 visits repeat": lambda x: x.add_covariates(events([1, 1], bp=1)),
    "1 visits have no time": lambda x: x.add_covariates(events([1, 1], [None, 2002.0], bp=1)),
    "1 records match no row": lambda x: x.join({"lex_id": [1], "x": [1]}),
    "1 rows with no follow-up were dropped, 1 of them": lambda x: build(
        PERSONS | {"dox": [2000, 2002]}
    ),
    "1 pieces within the tolerance": lambda x: x.split(per=2000.05, tolerance=0.1),
    "state 'dead' itself": lambda x: build(entry_state="A", exit_state="dead"),
}


@pytest.mark.parametrize("message", COUNTED)
def test_what_is_passed_over_is_counted_at_the_users_line(message):
    lexis = build()
    with pytest.warns(LexisflowWarning, match=message) as caught:
        COUNTED[message](lexis)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("kind", [pl.Date, pl.Datetime("ns")])
@pytest.mark.parametrize(
    "convert", [pl.DataFrame.lazy, pl.DataFrame.to_pandas, pl.DataFrame.to_arrow]
)
def test_dates_in_any_kind_of_table_become_years(convert, kind):
    days = {"dob": -1461, "doe": 0, "dox": 2922, "ill": 1461}
    persons = pl.DataFrame({name: [date(1970, 1, 1) + timedelta(n)] for name, n in days.items()})
    persons = persons.cast(kind).with_columns(id=pl.lit("a"), dead=1)
    lexis = build(convert(persons), entry={"per": "doe", "age": pl.col("doe") - pl.col("dob")})
    expected = [("a", 4, "0", "Ill"), ("a", 8, "Ill", "1")]
    assert moves(lexis.mcut({"Ill": "ill"}), "age") == expected
    table = persons.select(lex_id="id", per="ill", state=pl.lit("Ill"))
    assert moves(lexis.cut(convert(table)), "age") == expected
    assert lexis.split(per=[date(1974, 1, 1)]).frame["per"].to_list() == [1970, 1974]


def test_a_time_of_day_counts():
    assert followup.decimal_years(datetime(1970, 1, 1, 12))[0] == 1970 + 0.5 / 365.25


def test_the_order_of_a_pandas_categorical_chooses_the_entry_state():
    dead = pd.Categorical(["Dead", "Well"], categories=["Well", "Dead"])
    assert build(pd.DataFrame(PERSONS | {"dead": dead})).transient == ("Well",)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (pl.Int64, pl.UInt8),
        (pl.Int16, pl.Float64),
        (pl.Float64, pl.Int32),
        (pl.String, pl.Categorical),
        (pl.Enum(["2", "1"]), pl.String),
    ],
)
def test_ids_match_across_types(ours, theirs):
    lexis = build(id=pl.col("id").cast(str).cast(ours))
    table = events(pl.Series(["2"]).cast(theirs))
    assert lexis.cut(table).filter(lex_from="Ill").frame["id"].to_list() == [2]
    with pytest.warns(LexisflowWarning, match="match no row"):
        assert lexis.join(table.drop("per")).frame["state"].to_list() == [None, "Ill"]


def test_an_event_that_only_some_records_hold_is_the_persons():
    lexis = build().filter(id=1).split(per=2005).with_columns(ill=pl.Series([2002.0, None]))
    assert [row[2:] for row in moves(lexis.cut("ill", state=5))] == [
        ("0", "5"),
        ("5", "5"),
        ("5", "1"),
    ]


def test_a_cut_on_a_scale_that_has_not_begun_for_all():
    ill = build().cut(2006, state="Ill", new_scale=True)
    assert moves(ill.cut(1, state="Chronic", scale="since_Ill")) == [
        (1, 2000, "0", "Ill"),
        (1, 2006, "Ill", "Chronic"),
        (1, 2007, "Chronic", "1"),
        (2, 2001, "0", "0"),
    ]


def test_a_progressive_cut_never_lowers_the_state():
    lexis = build(entry_state=pl.Series([0, 3]), exit_state=pl.Series([3, 4]))
    found = [row[2:] for row in moves(lexis.cut(2002, state=2, progressive=True))]
    assert found == [("0", "2"), ("2", "3"), ("3", "3"), ("3", "4")]


@pytest.mark.parametrize("scale", ["tolerance", "breaks", "self", "lexis", "time on drug", "^a.*$"])
def test_a_scale_may_have_any_name(scale):
    lexis = build(entry={scale: "doe"}, exit={scale: "dox"})
    for split in (lexis.split(**{scale: [2002]}), lexis.split({scale: [2002]})):
        assert split.frame[scale].to_list() == [2000, 2002, 2001, 2002]


@pytest.mark.parametrize(
    "ids", [["k9", "k10", "K", ""], ["ø", "o", "z", "a"], ["b" * 20, "b", "a" * 17, "c"]]
)
def test_text_ids_sort_by_character_code(ids):
    lexis = build({"id": ids, "doe": 0, "dox": 1, "dead": 0})
    assert lexis.sort().frame["lex_id"].to_list() == sorted(ids)


def test_concatenated_measures_go_on_rising():
    user = buy(build().filter(id=1), 4.0, method="fixed", lasts=2)
    both = Lexis.concat([user, None, build().filter(id=2)]).split(per=2003)
    assert both.frame["a_time"].to_list() == [0, 0, 1, 2, None, None]


def test_overlapping_persons_can_be_found():
    assert build(TWICE, allow_overlap=True).overlapping().to_list() == [1]
    assert build().split(per=np.arange(2000, 2010, 0.1)).overlapping().is_empty()


@pytest.mark.parametrize(
    "empty", [lambda: build().filter(False), lambda: build(pl.DataFrame(PERSONS).clear())]
)
def test_an_empty_lexis_gives_empty_results(empty, tmp_path):
    lexis = empty()
    lexis.write_parquet(tmp_path / "empty.parquet")
    reshaped = [
        lexis.split(per=[2002]),
        lexis.mcut({"Ill": "doe"}, new_scales=True),
        lexis.coarsen(1),
        lexis.sort(),
        lexis.bootstrap(seed=1),
        lexis.relevel(),
        lexis.with_columns(lex_dur=pl.col("lex_dur") * 2),
        Lexis.concat([lexis, lexis]),
        Lexis.read_parquet(tmp_path / "empty.parquet"),
        lexis.summary(by="dead"),
    ]
    frames = [
        lexis.paths(),
        lexis.stack(),
        lexis.to_msm(),
        lexis.to_mstate(),
        lexis.exit(by_id=True),
    ]
    frames += [lexis.tabulate(split={"per": [2000, 2010]}), lexis.time_band(), lexis.overlapping()]
    assert all(x.is_empty() for x in [*frames, *(result.to_frame() for result in reshaped)])
    assert "0 records of 0 persons" in repr(lexis)


def test_replacing_a_drugs_measure_stops_it_from_rising():
    lexis = buy(build().filter(id=1), 4.0, method="fixed", lasts=2).rename({"a_time": "on"})
    split = lexis.with_columns(a_dose=7.0).select("on", "a_dose").split(per=2003).frame
    assert split["on", "a_dose"].rows() == [(0, 7), (0, 7), (1, 7), (2, 7)]


def test_a_trial_table_becomes_follow_up():
    rows = [
        ("a", "1970-01-01", "1974-01-01", "Relapse", 0),
        ("a", "1974-01-01", "1978-01-01", "Relapse", 0),
        ("a", "1978-01-01", "1986-01-01", "Censored", 1),
        ("a", "1970-01-01", "1982-01-01", "Hospital", 0),
        ("b", "1974-01-01", "1978-01-01", "Hospital", 0),
    ]
    data = pl.DataFrame(rows, ["USUBJID", "STARTDT", "ADT", "EVNTDESC", "CNSR"], orient="row")
    lexis = Lexis.from_adtte(
        data.with_columns(AGE=60),
        entry_state="Rand",
        events=["Relapse", "Hospital"],
        censored_state="Censored",
    )
    assert lexis.frame.rows() == [
        ("a", 1970, 60, 0, None, None, 4, "Rand", "Relapse"),
        ("a", 1974, 64, 4, 0, None, 4, "Relapse", "Relapse"),
        ("a", 1978, 68, 8, 4, None, 4, "Relapse", "Hospital"),
        ("a", 1982, 72, 12, 8, 0, 4, "Hospital", "Censored"),
        ("b", 1974, 60, 0, None, None, 4, "Rand", "Hospital"),
    ]


def test_exposure_at_breaks_keeps_non_users_and_counts_lone_purchases():
    persons = {"id": [1, 2, 3], "entry": 0, "exit": 2}
    purchases = {"id": [1, 1, 2], "date": [0, 1, 0], "amount": 5}
    with pytest.warns(LexisflowWarning, match="1 persons with one purchase"):
        grid = followup.exposure_at_breaks(purchases, persons, breaks=[0, 1.5, 2])
    assert grid["id", "dose"].rows() == [(1, 0), (1, 7.5), (3, 0), (3, 0)]


def test_triangles_by_group_from_census_dates():
    counts = pl.DataFrame(
        {"age": [0, 1] * 2, "period": [date(y, 1, 1) for y in (2000, 2000, 2001, 2001)]}
    )
    counts = pl.concat(
        counts.with_columns(sex=pl.lit(x), population=n) for x, n in (("F", 6), ("M", 12))
    )
    table = followup.triangle_person_years(counts, by="sex")
    assert (
        table["sex", "period_left", "person_years"].rows()
        == [("F", 2000, 3)] * 4 + [("M", 2000, 6)] * 4
    )


def test_a_missing_group_has_a_row_but_no_percentage():
    contents = {"n": statistic.count(), "share": statistic.percent("g")}
    table = followup.stat_table({"g": ["a", None, "b", "b", "b"]}, "g", contents, margins=True)
    assert table.rows() == [("a", 1, 25), ("b", 3, 75), ("Total", 5, 100), (None, 1, None)]


def test_workflow_jobs_do_not_load_the_library():
    code = "import sys, lexisflow.followup.intervals.tally\n"
    code += "sys.exit('lexisflow.followup.lexis' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
