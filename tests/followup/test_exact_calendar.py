"""A Lexis built from dates under the exact calendar."""

import json
from datetime import date, datetime

import polars as pl
import pytest

from lexisflow import Lexis, LexisflowError, LexisflowWarning

AGE = pl.col("doe") - pl.col("dob")


def person(**columns):
    given = {"dob": date(1950, 7, 1), "doe": date(2000, 1, 1), "dox": date(2000, 1, 10)}
    return {name: [value] for name, value in (given | {"to": "Dead"} | columns).items()}


def exact(persons, **options):
    given = {
        "entry": {"per": "doe", "age": AGE},
        "exit": {"per": "dox"},
        "entry_state": "Well",
        "exit_state": pl.col("to"),
    }
    return Lexis.from_frame(persons, calendar="exact", **(given | options))


def days(lexis, name="lex_dur"):
    return pytest.approx((lexis.frame[name] * 365.25).to_list(), abs=1e-6)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"to": "Well"}, 10),
        ({}, 9.5),
        ({"dox": date(2000, 1, 1)}, 0.5),
        ({"doe": datetime(2000, 1, 1, 23), "dob": datetime(1950, 7, 1), "to": "Well"}, 10),
    ],
)
def test_follow_up_runs_to_the_end_of_the_exit_day_or_to_an_event_at_noon(columns, expected):
    assert days(exact(person(**columns))) == [expected]


def test_age_and_period_break_on_real_birthdays_and_new_years():
    lexis = exact(person(dob=date(1952, 2, 29), dox=date(2001, 12, 31), to="Well"))
    rows = lexis.split(age=range(100), per=[date(2001, 1, 1)])
    assert days(rows) == [59, 307, 59, 306]
    assert rows.frame["age"].gather([1, 3]).to_list() == [48, 49]
    assert rows.frame["per"][2] == rows.breaks["per"][0] == 2001
    assert rows.exit(by_id=True)["per"].to_list() == [2002]
    assert rows.time_band("age").to_list() == [47, 48, 48, 49]


@pytest.mark.parametrize("first", [{}, {"per": [2000 + 9.6 / 366]}])
def test_events_share_their_day_whether_cut_together_or_in_turn(first):
    lexis = exact(person(MI=date(2000, 1, 10), CVA=date(2000, 1, 10))).split(first)
    together = lexis.mcut(["MI", "CVA"], history="last", new_scales=True)
    in_turn = lexis.cut("MI", state="MI", new_scale=True).cut("CVA", state="CVA", new_scale=True)
    for cut in (together, in_turn):
        cut.time_band("per")
        stays = cut.coarsen(1.0)
        assert days(stays) == [9.25, 0.25, 0.25]
        assert days(stays, "since_MI") == [None, 0, 0.25]
        assert stays.frame["lex_to"].to_list() == ["MI", "CVA", "Dead"]
        assert stays.timeline.is_continued().tolist() == [True, True, False]


def test_an_event_may_be_a_date_an_age_or_a_number_on_the_scale():
    lexis = exact(person(dox=date(2000, 12, 31), to="Well", MI=date(2000, 7, 1)))
    assert days(lexis.cut("MI", state="MI")) == [182.5, 183.5]
    assert days(lexis.cut(pl.col("MI") - pl.col("dob"), scale="age", state="MI")) == [182.5, 183.5]
    assert days(lexis.cut(50, scale="age", state="MI")) == [182, 184]
    assert days(lexis.cut(2000.5, state="MI")) == [183, 183]
    with pytest.raises(LexisflowError, match="name no day"):
        lexis.cut(pl.col("MI") - pl.col("doe"), state="MI")


def test_purchases_and_visits_take_effect_as_their_day_starts():
    rows = {"lex_id": [1], "per": [date(2000, 1, 4)], "amount": [2]}
    lexis = exact(person())
    assert days(lexis.add_covariates(rows)) == [3, 6.5]
    assert days(lexis.add_drug({"a": rows}, method="dose", dose_rate=365.25)) == [3, 2, 4.5]


def test_a_persons_next_row_takes_over():
    stays = {
        "doe": [date(2000, 1, day) for day in (1, 3, 5, 5, 8)],
        "dox": [date(2000, 1, day) for day in (3, 5, 5, 7, 8)],
        "from": ["Well", "Well", "Ill", "Worse", "Ill"],
        "to": ["Well", "Ill", "Worse", "Ill", "Ill"],
    }
    backwards = pl.DataFrame(stays).reverse()
    lexis = exact(backwards, id=1, entry={"per": "doe"}, entry_state=pl.col("from")).sort()
    assert days(lexis) == [2, 2 + 1 / 3, 1 / 3, 1 / 3 + 1.5, 1.5]


def test_the_calendar_outlasts_reshaping_and_saving(tmp_path):
    lexis = exact(person(dox=date(2000, 6, 30), to="Well"))
    changed = Lexis.concat([lexis.rename({"age": "A"}).select().split(per=[2000.2]).coarsen(1.0)])
    changed.write_parquet(path := tmp_path / "saved.parquet")
    opened = Lexis.read_parquet(path)
    assert opened.calendar == "exact"
    assert opened.exit()["A"].to_list() == [50]
    assert opened.to_msm()["A"][-1] == 50
    assert json.loads(pl.read_parquet_metadata(path)["lexisflow.lexis"])["version"] == 2
    usual = Lexis.from_frame(person(), entry={"per": "doe"}, exit={"per": "dox"})
    usual.write_parquet(path)
    assert json.loads(pl.read_parquet_metadata(path)["lexisflow.lexis"])["version"] == 1
    with pytest.raises(LexisflowError, match="different calendars"):
        Lexis.concat([lexis, usual])


def test_what_the_calendar_cannot_place_is_named():
    with pytest.raises(LexisflowError, match="needs dates of entry and of exit"):
        exact(person(), entry={"per": 2000.0}, exit={"per": 2001.0})
    with pytest.raises(LexisflowError, match="difference of dates"):
        exact(person(), entry={"per": "doe", "age": 49.5})
    with pytest.raises(LexisflowError, match="exit before entry"):
        exact(person(dox=date(1999, 12, 31)))
    with pytest.warns(LexisflowWarning, match="age_scale"):
        exact(person(), entry={"per": "doe", "A": AGE})
    assert exact(person(), entry={"per": "doe", "A": AGE}, age_scale="A").calendar_scales[1] == "A"


def test_a_table_by_dose_is_cut_where_the_dose_reaches_a_break():
    purchases = {"a": {"lex_id": [1], "per": [date(2000, 1, 3)], "amount": [4]}}
    lexis = exact(person()).add_drug(purchases, method="dose", dose_rate=365.25)
    breaks = {"a_dose": [0, 1, 4, 99], "a_since_first": [0, 9]}
    table = lexis.tabulate(split=breaks)
    assert table.select("a_dose", "a_since_first", "to_Dead").rows() == [
        (0, None, 0),
        (0, 0, 0),
        (1, 0, 0),
        (4, 0, 1),
    ]
    assert (table["person_years"] * 365.25).to_list() == pytest.approx([2, 1, 3, 3.5])
    rows = lexis.split(breaks)
    assert rows.frame["a_dose"].to_list() == rows.time_band("a_dose").to_list() == [0, 0, 1, 4]


def test_a_stay_in_hospital_pauses_the_supply_on_both_its_days():
    bought = {"a": {"lex_id": [1], "per": [date(2000, 1, 1)], "amount": [4]}}
    stay = {"lex_id": [1], "start": [date(2000, 1, 2)], "end": [date(2000, 1, 3)]}
    options = {"method": "dose", "dose_rate": 365.25}
    for paused_by in (stay, pl.DataFrame(stay), {"a": stay}):
        lexis = exact(person()).add_drug(bought, **options, paused_by=paused_by)
        assert days(lexis) == [1, 2, 3, 3.5]
        assert lexis.frame["a_dose"].to_list() == pytest.approx([0, 1, 1, 4])
    with pytest.raises(LexisflowError, match="end before it"):
        exact(person()).add_drug(bought, **options, paused_by=stay | {"end": [date(2000, 1, 1)]})


@pytest.mark.parametrize(
    ("options", "exposed"),
    [
        ({"method": "extrapolate", "lasts": 1 / 365.25}, 2 + 0.5),
        ({"method": "extrapolate", "lasts": 1 / 365.25, "first_purchase": "lasts"}, 1 + 0.5),
        ({"method": "dose", "dose_rate": 365.25}, 2 + 1),
        ({"method": "dose", "dose_rate": 365.25, "concurrent": True}, 4),
    ],
)
def test_the_rules_for_a_first_and_for_concurrent_purchases(options, exposed):
    bought = {"lex_id": [1, 1], "per": [date(2000, 1, 1), date(2000, 1, 3)], "amount": [4, 1]}
    lexis = exact(person()).add_drug({"a": bought}, **options)
    assert lexis.filter("a_exposed").frame["lex_dur"].sum() * 365.25 == pytest.approx(exposed)
