"""What must hold of any study's follow-up."""

import copy
import datetime as dt
import random

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.busy_studies import DEAD, EVERYDAY, MI, STROKE, STUDIES, in_days
from support.following import follow, tabulate
from support.registers import awkward_register, awkward_study, busy_register, busy_study
from support.studies import run_here, write_study

from lexisflow import LexisflowError

CALENDARS = pytest.mark.parametrize("calendar", ["exact", "epi"])
EVERY_AXIS = {
    "split": {
        "age": [0, 60, 62.1, 200],
        "period": [2000, 2004.1, 2004.2, 2010],
        "since_Fall": [0, 0.02, 9],
        "a_dose": [0, 10.5, 30, 9999],
        "b_since_stop": [0, 0.01, 9],
        "now": [0, 50, 99],
    },
    "by": ["a_use", "Fall_count", "Fall_washout", "fell"],
}


def pooled(table, keys):
    return table.group_by(keys).agg(pl.col("^(person_years|to_.*)$").sum())


def assert_same(left, right):
    assert left.height
    assert_frame_equal(left, right, check_row_order=False, rel_tol=0, abs_tol=1e-7)


@CALENDARS
def test_cutting_and_splitting_commute(tmp_path, calendar):
    """Pooling over states undoes the cuts, and pooling over bands undoes the splits."""
    split = {"split": {**EVERY_AXIS["split"], "since_entry": in_days(0, 5, 999)}, "by": ["a_use"]}
    del split["split"]["since_Fall"]
    study = busy_study(calendar, **STUDIES["periods"])
    study["tables"] = {"split": split, "whole": {}}
    cut = tabulate(follow(tmp_path / "cut", study, **busy_register(1)))
    assert_same(pooled(cut["split"], "state"), cut["whole"])

    study["events"] = {
        "Fall": {"source": "diagnoses", "codes": ["W"], "recurrent": True, "washout": "10 days"},
        "MI": MI,
    }
    study["events"] = {n: {**e, "changes_state": False} for n, e in study["events"].items()}
    study["events"]["Dead"] = DEAD
    uncut = tabulate(follow(tmp_path / "uncut", study, **busy_register(1)))["split"]
    keys = [*split["split"], "a_use"]
    assert_same(pooled(cut["split"], keys)[*keys, "person_years", "to_Dead"], uncut.drop("state"))


@CALENDARS
def test_exposure_at_a_time_does_not_depend_on_when_follow_up_ends(tmp_path, calendar):
    tables = []
    for last in ("2006-12-31", "2008-12-31"):
        study = awkward_study(calendar)
        study["cohort"]["exit"], study["events"] = last, {}
        study["drugs"]["a"] |= {"stockpile": "90 days", "lag": "30 days"}
        split = {"period": [2004, 2005, 2006.9], "a_dose": [0, 99, 9999], "c_dose": [0, 99, 9999]}
        split |= {"b_time": [0, 1, 9], "a_since_stop": [0, 0.2, 9]}
        study["tables"] = {"use": {"split": split, "by": ["a_use", "b_exposed", "c_exposed"]}}
        tables.append(tabulate(follow(tmp_path / last, study, **awkward_register(2)))["use"])
    assert_same(*tables)


@CALENDARS
@pytest.mark.parametrize("name", ["periods", "new users"])
def test_a_persons_follow_up_does_not_depend_on_other_persons(tmp_path, calendar, name):
    study, register = busy_study(calendar, **STUDIES[name]), busy_register(3)
    everyone = follow(tmp_path / "all", study, **register)
    some = {source: rows.filter(pl.col("id") % 3 == 0) for source, rows in register.items()}
    few = follow(tmp_path / "some", study, **some)
    is_among = pl.col("lex_id").is_in(few.persons["id"].implode())
    for keys in (EVERY_AXIS, {"outcome": ["Fall"]}):
        ours, all_rows = (x.lexis(**keys).frame.cast({pl.Enum: pl.String}) for x in (few, everyone))
        assert ours.height
        assert ours.equals(all_rows.filter(is_among))
    assert few.baseline().equals(everyone.baseline().filter(is_among))


@CALENDARS
def test_criteria_and_baseline_covariates_see_nothing_from_entry_on(tmp_path, calendar):
    sections = copy.deepcopy(STUDIES["baseline covariates"])
    del sections["covariates"]["soon"], sections["covariates"]["lately"], sections["tables"]
    sections["events"] = {"MI": {**MI, "nth": 2, "changes_state": False}}
    criteria = [
        {"name": "MI", "exclude": {"event": "MI"}},
        {"name": "Seen", "include": {"source": "diagnoses", "at_least": 2}},
    ]
    study = busy_study(calendar, {"entry": "2004-02-10", "criteria": criteria}, **sections)
    register = busy_register(4)
    register["purchases"] = register["purchases"].filter(pl.col("amount") > 0)
    earlier = {
        source: rows.filter(pl.col("date") < dt.date(2004, 2, 10)) if "date" in rows else rows
        for source, rows in register.items()
    }
    baselines = [
        follow(tmp_path / str(index), study, **files).baseline().drop("a_exposed")
        for index, files in enumerate((register, earlier))
    ]
    assert_same(*baselines)


@CALENDARS
def test_an_outcome_is_an_event_made_absorbing_for_one_table(tmp_path, calendar):
    table = {"split": {"since_Stroke": [0, 0.03, 9]}, "by": ["sex"]}
    as_outcome = {"MI": MI, "Stroke": STROKE, "Dead": DEAD}, {**table, "outcome": "MI"}
    absorbing = {**as_outcome[0], "MI": {**MI, "absorbing": True}}, table
    rows = []
    for index, (events, table) in enumerate((as_outcome, absorbing)):
        study = busy_study(calendar, events=events, tables={"mi": table})
        follow_up = follow(tmp_path / str(index), study, **busy_register(5, persons=60))
        rows.append(follow_up.lexis(**table).frame)
    assert "MI" in rows[0]["lex_entered"]
    assert_same(*rows)


@pytest.mark.parametrize("name", ["periods", "new users", "baseline covariates"])
def test_results_do_not_depend_on_row_order_or_shards(tmp_path, name):
    register, written = busy_register(21, persons=20), []
    for shards in (1, 8):
        shuffled = {n: f.sample(fraction=1, shuffle=True, seed=shards) for n, f in register.items()}
        file = write_study(tmp_path / str(shards), busy_study("exact", **STUDIES[name]), **shuffled)
        results = run_here(file, shards=shards)
        files = [*sorted((results / "tables").iterdir()), *sorted(results.glob("*.csv"))]
        written.append([file.read_bytes() for file in files])
    assert written[0] == written[1]


def _mappings(content):
    if isinstance(content, dict):
        yield content
    if isinstance(content, dict | list):
        for item in content.values() if isinstance(content, dict) else content:
            yield from _mappings(item)


def mixed_study(seed):
    """One of the studies, with a key taken out, or put in from another, or given an odd value."""
    rng = random.Random(seed)
    study = busy_study(rng.choice(["exact", "epi"]), **rng.choice([EVERYDAY, *STUDIES.values()]))
    study = copy.deepcopy(study)
    target = rng.choice(list(_mappings([v for key, v in study.items() if key != "sources"])))
    donors = [other for other in _mappings(list(STUDIES.values())) if other.keys() & target.keys()]
    choice = rng.random()
    if choice < 0.2 and target:
        del target[rng.choice(list(target))]
    elif choice < 0.4 and target:
        odd = [None, [], {}, 0, -1, True, "0", "sex", "9999 years", "0.2 days", [[]], "Dead"]
        target[rng.choice(list(target))] = rng.choice(odd)
    elif donors:
        target.update(copy.deepcopy([rng.choice(list(rng.choice(donors).items()))]))
    return study


def test_a_mixed_up_study_gives_tables_or_a_plain_message(tmp_path):
    register, ran = busy_register(6, persons=8), 0
    for seed in range(60):
        try:
            follow_up = follow(tmp_path / str(seed), mixed_study(seed), **register)
        except LexisflowError:
            continue
        ran += 1
        total = follow_up.baseline()["person_years"].sum()
        for table in tabulate(follow_up).values():
            assert 0 <= table["person_years"].sum() <= total + 1e-7
    assert 10 < ran < 50
