import polars as pl
import pytest
from support.brute_force import assert_table_is, expected_tables
from support.registers import awkward_register, awkward_study
from support.studies import run_here, tables_of, write_study


@pytest.mark.parametrize("calendar", ["exact", "epi"])
@pytest.mark.parametrize(("seed", "history"), list(enumerate(["sequence", "set", "last"] * 2)))
def test_tables_equal_a_calculation_from_the_definitions(tmp_path, calendar, seed, history):
    study, register = awkward_study(calendar, history), awkward_register(seed)
    tables = tables_of(write_study(tmp_path, study, **register))
    for name, cells in expected_tables(study, register).items():
        assert_table_is(tables[name], cells)


@pytest.mark.parametrize("calendar", ["exact", "epi"])
def test_tables_do_not_depend_on_row_order_or_shards(tmp_path, calendar):
    register = awkward_register(11, persons=300)
    written = []
    for shards in (1, 2, 8):
        shuffled = {n: f.sample(fraction=1, shuffle=True, seed=shards) for n, f in register.items()}
        study = write_study(tmp_path / str(shards), awkward_study(calendar), **shuffled)
        results = run_here(study, shards=shards)
        files = [*sorted((results / "tables").iterdir()), results / "flow.csv"]
        written.append([file.read_bytes() for file in files])
    assert written[0] == written[1] == written[2]


def test_parquet_gives_the_tables_of_csv(tmp_path):
    register, study = awkward_register(3), awkward_study()
    expected = tables_of(write_study(tmp_path / "csv", study, **register))
    for name, frame in register.items():
        frame.write_parquet(tmp_path / f"{name}.parquet")
        study["sources"][name]["path"] = f"{name}.parquet"
    for name, table in tables_of(write_study(tmp_path, study)).items():
        assert table.equals(expected[name])


PERSONS = """id,born,entered,left,died
followed,1950-01-01,2005-01-01,2005-01-10,
dies on the day of entry,1950-01-01,2005-01-01,,2005-01-01
no birth,,2005-01-01,2006-01-01,
no entry,1950-01-01,,2006-01-01,
no exit,1950-01-01,2005-01-01,,
unborn,2005-06-01,2005-01-01,2006-01-01,
dead,1950-01-01,2005-01-01,2006-01-01,2004-12-31
gone,1950-01-01,2005-01-01,2004-12-31,
"""


@pytest.mark.parametrize(("calendar", "empty", "days"), [("exact", 0, 10.5), ("epi", 1, 9)])
def test_everyone_who_cannot_be_followed_is_counted(tmp_path, calendar, empty, days):
    study = {
        "calendar": calendar,
        "sources": {"persons": {"path": "persons.csv", "id": "id"}},
        "cohort": {"source": "persons", "birth": "born", "entry": "entered", "exit": "left"},
        "events": {"Dead": {"column": "died", "absorbing": True}},
        "tables": {"all": {}},
    }
    results = run_here(write_study(tmp_path, study, persons=PERSONS))
    flow = pl.read_csv(results / "flow.csv")
    assert {step: lost for step, lost, _ in flow.rows() if lost} == {
        "No birth date": 1,
        "No entry date": 1,
        "No exit date": 1,
        "Entry before birth": 1,
        "Absorbing event before entry": 1,
        "Exit before entry": 1,
        **({"No follow-up time": 1} if empty else {}),
    }
    assert (flow["kept"][0], flow["kept"][-1]) == (8, 2 - empty)
    table = pl.read_csv(results / "tables" / "all.csv")
    assert table["person_years"].item() * 365.25 == pytest.approx(days)
