"""A study's tables are those that the library makes of the same persons."""

import datetime as dt
import warnings

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.following import follow
from support.registers import awkward_register, awkward_study

import lexisflow as lf

DAY = 1 / 365.25
DRUGS = {
    "method": {"a": "dose", "b": "fixed", "c": "extrapolate"},
    "dose_rate": {"a": 0.5 / DAY},
    "lasts": {"b": 200 * DAY, "c": 30 * DAY},
    "grace": {"a": 7 * DAY, "c": 5 * DAY},
}


def in_the_library(register, calendar, history):
    """The follow-up of `awkward_study`, as a user of the library would write it."""

    def first(code, name):
        rows = register["diagnoses"].filter(pl.col("code").str.starts_with(code))
        return rows.group_by("id").agg(pl.min("date").alias(name))

    persons = (
        register["persons"]
        .drop_nulls("entered")
        .join(first("I63", "Stroke"), "id", "left")
        .join(first("I21", "MI"), "id", "left")
        .with_columns(
            doe=pl.max_horizontal("entered", dt.date(2004, 1, 1)),
            dox=pl.min_horizontal("left", "died", dt.date(2008, 12, 31)),
            cohort="born",
        )
    )
    lexis = lf.Lexis.from_frame(
        persons,
        id="id",
        entry={"period": "doe", "age": pl.col("doe") - pl.col("born"), "since_entry": 0},
        exit={"period": "dox"},
        entry_state="Well",
        exit_state=pl.when(died=pl.col("dox")).then(pl.lit("Dead")).otherwise(pl.lit("Well")),
        drop_negative=True,
        calendar=calendar,
    )
    bought = register["purchases"].rename({"id": "lex_id", "date": "period"})
    purchases = {drug: bought.filter(code=f"{drug.upper()}1") for drug in "abc"}
    lexis = lexis.mcut(["Stroke", "MI"], history=history, new_scales=True)
    return lexis.add_drug(purchases, **DRUGS)


def assert_same(left, right):
    assert left.height
    # The library orders states as the Lexis does, and a study by name.
    assert_frame_equal(left, right, check_row_order=False, rel_tol=0, abs_tol=1e-7)


@pytest.mark.parametrize("calendar", ["exact", "epi"])
@pytest.mark.parametrize(("seed", "history"), [(1, "sequence"), (2, "set"), (3, "last")])
def test_a_studys_table_is_the_librarys(tmp_path, calendar, seed, history):
    register = awkward_register(seed, persons=150)
    shard = follow(tmp_path, awkward_study(calendar, history), **register)
    with warnings.catch_warnings():
        # Some persons have no follow-up, and some follow-up lies outside the breaks.
        warnings.simplefilter("ignore", lf.LexisflowWarning)
        lexis = in_the_library(register, calendar, history)
        for table in shard.study.tables.values():
            keys = {"split": table.split, "by": table.by}
            expected = shard.tabulate(**keys)
            assert_same(lexis.tabulate(**keys), expected)
            running = {name: edges for name, edges in table.split.items() if name != "cohort"}
            assert_same(lexis.split(running).tabulate(**keys), expected)


def test_models_on_age_do_not_depend_on_how_the_rows_are_divided(tmp_path):
    """Rows that ended at start + lex_dur would overlap or leave gaps, and part tied deaths."""
    shard = follow(tmp_path, awkward_study(), **awkward_register(4, persons=150))
    whole = shard.lexis(by=["sex"])
    split = shard.lexis(split={"age": range(99), "period": range(2000, 2010)}, by=["sex"])
    fits = [lf.rates.fit_cox(x, "sex", scale="age", to="Dead").to_frame() for x in (whole, split)]
    assert_same(*fits)
    curves = [lf.multistate.aalen_johansen(x, scale="age").to_frame() for x in (whole, split)]
    assert_same(*curves)
