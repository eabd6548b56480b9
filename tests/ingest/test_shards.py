"""Shards give back exactly what was written, however narrowly they hold it."""

import datetime as dt
import random

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal, assert_series_equal
from support.reading import read_source

from lexisflow.ingest.formats.parquet import _edges
from lexisflow.ingest.narrowing import narrowed, spread
from lexisflow.ingest.shards import distinct_values, scan_shards
from lexisflow.kernels.fields import first_rows

ROLES = {"id": "id", "date": "date", "code": "code", "amount": "amount"}


@pytest.mark.parametrize("seed", range(4))
def test_runs_of_unlike_widths_come_back_as_they_were(tmp_path, small_blocks, monkeypatch, seed):
    monkeypatch.setattr("lexisflow.ingest.extracts._buckets", lambda size: 4)
    rng = random.Random(seed)
    # Sorted, so that the early runs fit narrow types and the late ones do not.
    rows = pl.DataFrame(
        {
            "id": sorted(rng.randrange(10 ** rng.randrange(1, 15)) for _ in range(90)),
            "date": sorted(dt.date(rng.randrange(1870, 2100), 2, 3) for _ in range(90)),
            "code": [rng.choice([None, "A", f"B{n}"]) for n in range(90)],
            "amount": sorted(rng.choice([0.5, 2.0**24 + 1, 2**40 + 0.1]) for _ in range(90)),
            "note": [rng.choice([None, "x", "y"]) for _ in range(90)],
        }
    )
    rows.write_parquet(tmp_path / "file", row_group_size=rng.choice([3, 10, 90]))
    read = read_source(tmp_path, {"path": "file", **ROLES}, note="text")
    expected = rows.cast({"id": pl.String, "code": pl.Categorical})
    for parts in (1, 2, 16):
        found = [scan_shards(read.folders, part, parts).collect() for part in range(parts)]
        assert sum(part["id"].n_unique() for part in found) == rows["id"].n_unique()
        assert_frame_equal(
            pl.concat(found), expected, check_row_order=False, check_column_order=False
        )
    notes = pl.concat(distinct_values(read.folders[0], "note"))
    assert set(notes) == {None, "x", "y"}


def test_a_number_is_held_in_single_precision_only_if_that_is_exact():
    rows = narrowed(pl.DataFrame({"halves": [0.5, None], "tenths": [0.5, 0.1]}), {})
    assert rows.dtypes == [pl.Float32, pl.Float64]


def test_a_code_that_first_comes_late_is_listed():
    codes = {"code": ["C"]}
    rows = narrowed(pl.Series("code", ["B"] * 20_000 + ["A"], pl.Categorical).to_frame(), codes)
    assert (codes["code"], rows["code"][-2:].to_list()) == (["C", "B", "A"], [1, 2])


@pytest.mark.parametrize(
    "distinct",
    [
        pl.Series([True, False]),
        pl.Series([0.1, 2.0]),
        pl.Series([1.5, None]),
        pl.Series([dt.date(1900, 1, 2), dt.date(2020, 2, 29)]),
        pl.Series(["b", "a"]),
        pl.Series(["b", "a"], dtype=pl.Categorical),
    ],
)
def test_spreading_is_gathering(distinct):
    places = pl.Series(np.arange(20_000) % 3 // 2, dtype=pl.UInt8)
    assert_series_equal(spread(distinct, places), distinct.gather(places))


def test_first_rows():
    assert first_rows(np.array([4, 4, 0, 4, 2, 0], np.uint32), 5).tolist() == [0, 2, 4]


@pytest.mark.parametrize(
    ("group", "edges"), [(3, [0, 9, 18, 25]), (10, [0, 10, 20, 25]), (22, [0, 10, 20, 25])]
)
def test_batches_of_parquet_end_with_row_groups_unless_those_are_long(tmp_path, group, edges):
    rows = pl.DataFrame({"n": range(25)})
    rows.write_parquet(tmp_path / "file", row_group_size=group, use_pyarrow=True)
    assert _edges(tmp_path / "file", 25, 5) == edges
