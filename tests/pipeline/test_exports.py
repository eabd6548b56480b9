import datetime as dt
import stat

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.registers import awkward_register, awkward_study
from support.studies import published, run_here, write_study

import lexisflow as lf

PERSONS = """\
pnr,born,entered,ill,died,job
007,1950-07-01,2000-01-01,2001-03-01,2001-03-01,=clerk
12,1960-02-29,2000-06-01,,,nurse
"""
SMALL = {
    "sources": {"persons": {"path": "persons.csv", "id": "pnr"}},
    "cohort": {"source": "persons", "birth": "born", "entry": "entered", "exit": "2001-12-31"},
    "events": {"MI": {"column": "ill"}, "Dead": {"column": "died", "absorbing": True}},
}
SMALL["cohort"]["covariates"] = ["job"]


def run_small(folder, **keys):
    return lf.open_results(run_here(write_study(folder, SMALL | keys, persons=PERSONS), shards=2))


@pytest.mark.parametrize(
    ("seed", "calendar", "history"),
    [(1, "exact", "sequence"), (2, "epi", "set"), (3, "exact", "last")],
)
def test_an_export_adds_up_to_the_table_with_its_keys(tmp_path, seed, calendar, history):
    study = awkward_study(calendar, history)
    study["tables"]["first"] = {"outcome": "MI", "split": {"age": [50, 60.5, 70]}, "by": ["sex"]}
    study["exports"] = study["tables"]
    file = write_study(tmp_path, study, **awkward_register(seed))
    results = lf.open_results(run_here(file, shards=4))
    for name, keys in results.provenance["study"]["tables"].items():
        table, rows = results.table(name), results.export(name).collect()
        counts = [column for column in table.columns if column.startswith("to_")]
        assert [column for column in rows.columns if column.startswith("to_")] == counts
        for scale, given in keys["split"].items():
            breaks = np.array([float(str(x).replace(".inf", "inf")) for x in given])
            left = breaks[np.searchsorted(breaks, rows[scale].fill_null(breaks[0]), "right") - 1]
            rows = rows.with_columns(pl.Series(scale, left).set(rows[scale].is_null(), None))
        summed = rows.group_by(*keys["split"], *keys["by"], state=pl.col("lex_from").cast(str)).agg(
            pl.col("lex_dur").sum().alias("person_years"), pl.col(counts).sum()
        )
        assert_frame_equal(summed, table, check_row_order=False, check_dtypes=False, abs_tol=1e-7)
        parts = (results.folder / "exports" / name).iterdir()
        persons = sum(lf.Lexis.read_parquet(part).n_persons for part in parts)
        assert persons == rows["lex_id"].n_unique() == results.lexis(name).n_persons


def test_with_no_keys_it_gives_the_stays_in_states(tmp_path):
    rows = run_small(tmp_path, exports={"stays": {}}).export("stays").sort("lex_id", "start")
    at = dt.datetime
    assert rows.select(
        "lex_id", "start", "stop", "lex_from", "lex_to", "to_MI"
    ).collect().rows() == [
        ("007", at(2000, 1, 1), at(2001, 3, 1, 8), "Alive", "MI", 1),
        ("007", at(2001, 3, 1, 8), at(2001, 3, 1, 16), "MI", "Dead", 0),
        ("12", at(2000, 6, 1), at(2002, 1, 1), "Alive", "Alive", 0),
    ]
    assert rows.collect_schema().names() == [
        *("lex_id", "start", "stop", "age", "period", "since_entry"),
        *("lex_dur", "lex_from", "lex_to", "to_Dead", "to_MI"),
    ]


def test_a_row_has_values_and_not_bands(tmp_path):
    export = {"split": {"age": [41, 100]}, "by": ["job", "cohort"], "format": "csv"}
    results = run_small(tmp_path, exports={"old": export})
    nurse = results.export("old").filter(lex_id="12").collect()
    assert nurse.select("start", "age").rows() == [(dt.datetime(2001, 3, 1), 41.0)]
    assert nurse["cohort"].item() == pytest.approx(1960 + 59 / 366)
    files = sorted((results.folder / "exports/old").glob("*.csv"))
    text = pl.concat(pl.read_csv(file, infer_schema=False) for file in files)
    assert text.columns == nurse.columns
    assert set(text["job"]) == {"'=clerk", "nurse"}


def test_it_is_closed_to_others_and_stays_out_of_the_report_and_release(tmp_path):
    keys = {"exports": {"stays": {"format": "csv"}}, "disclosure": {"min_count": 2}}
    folder = run_small(tmp_path, **keys, scenarios={"last": {"history": "last"}}).folder
    for name in ("exports", "work", "scenarios/last/exports"):
        for path in (
            folder / name,
            *(folder / name).rglob("part-*"),
            *(folder / name).rglob("*.parquet"),
            *(folder / name).glob("convert/*/columns.*"),
        ):
            assert not path.stat().st_mode & stat.S_IRWXO, path
            assert path.stat().st_mode & stat.S_IRGRP, path
    assert list(folder.glob("work/convert/*/columns.*"))
    assert not list((folder / "release").rglob("*export*"))
    assert b"part-0" not in b"".join(published(folder / "release").values())
    assert b"part-0" not in (folder / "report.html").read_bytes()


def test_an_export_that_leaves_the_study_leaves_no_row_behind(tmp_path):
    run_small(tmp_path, exports={"stays": {}})
    folder = run_small(tmp_path).folder
    assert not list(folder.rglob("*stays*.parquet")) + list(folder.glob("work/*/*/*stays*"))
    assert not (folder / "exports").exists()


@pytest.mark.parametrize(
    ("export", "message"),
    [
        ({"spilt": {}}, "exports.rows.*'spilt' is unknown. Did you mean 'split'"),
        ({"by": "jbo"}, "exports.rows.by.*Did you mean 'job'"),
        ({"split": {"aeg": [0, 1]}}, "exports.rows.split.*Did you mean 'age'"),
        ({"outcome": "Died"}, "exports.rows.outcome.*Did you mean 'Dead'"),
        ({"format": "xlsx"}, "exports.rows.format.*parquet, csv"),
    ],
)
def test_a_mistake_is_named(tmp_path, export, message):
    with pytest.raises(lf.LexisflowError, match=message):
        run_small(tmp_path, exports={"rows": export})
