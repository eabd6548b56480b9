"""Times of day, time zones, and the days that a partial date may be."""

import datetime as dt
import os
import subprocess
import sys

import duckdb
import polars as pl
import pytest
from support.reading import read_column, read_source, read_text
from support.studies import CHECKOUT

from lexisflow import LexisflowError
from lexisflow.ingest.shards import scan_shards

DENMARK = {"time_zone": "Europe/Copenhagen"}
NEW_YEAR = dt.date(2021, 1, 1)


@pytest.mark.parametrize(
    "instant",
    [
        "2020-12-31T23:00:00Z",
        "2020-12-31 23:30:00.123+00",
        "2020-12-31T19:30:00-03:30",
        "2021-01-02T06:00+0900",
        "31/12/2020 11:00 PM UTC",
        "20201231T230000Z",
        "2020-12-31 23:00:00",
        "2021-01-01 23:30:00",
        "2021-01-01",
    ],
)
def test_an_instant_gets_its_date_in_the_zone(tmp_path, instant):
    values = [instant, "", "9999-12-31T23:59:59Z"]
    assert read_column(tmp_path, values, "date", **DENMARK)["x"] == [NEW_YEAR, None, None]


def test_zones_with_other_keys(tmp_path):
    assert read_column(tmp_path, ["1609455600"], "date", dates="unix", **DENMARK)["x"] == [NEW_YEAR]
    west = {"x": {"time_zone": "america/new_york"}}
    read = read_column(tmp_path, ["2021-01-02T04:00Z", "2000.25"], "date", "epi", columns=west)
    assert read["x"] == pytest.approx([1970 + 18628 / 365.25, 2000.25], abs=1e-9)
    with pytest.raises(LexisflowError, match="time zone is unknown"):
        read_column(tmp_path, [], "date", time_zone="Copenhagen")


def test_a_late_time_shows_that_all_were_local(tmp_path, small_blocks):
    values = ["2021-01-01 23:00:00"] * 99 + ["2021-01-01 14:10:00"]
    assert set(read_column(tmp_path, values, "date", **DENMARK)["x"]) == {NEW_YEAR}


@pytest.mark.parametrize(
    ("times", "warnings"),
    [
        (["23:00:00Z", "22:00:00Z"], 1),
        (["23:00:00", "00:00:00"], 1),
        (["23:00:00Z", "10:11:12Z"], 0),
        (["23:00:00+01:00"], 0),
        (["00:00:00Z"], 0),
        (["12:00:00Z"], 0),
    ],
)
def test_local_midnights_in_utc_get_a_warning(tmp_path, times, warnings):
    values = [f"2020-12-31T{time}" for time in times]
    assert read_column(tmp_path, values, "date").count("time_zone", True) == warnings
    assert read_column(tmp_path, values, "date", time_zone="UTC").count("", True) == 0


def test_stored_instants_do_not_depend_on_the_machines_zone(tmp_path):
    with duckdb.connect(tmp_path / "a") as database:
        database.execute("CREATE TABLE t AS SELECT TIMESTAMPTZ '2020-12-31 23:00:00+00' AS d")
        database.sql("FROM t").write_parquet(str(tmp_path / "b"))
    for path in "ab":
        assert read_source(tmp_path, {"path": path, **DENMARK}, d="date")["d"] == [NEW_YEAR]
        assert read_source(tmp_path, {"path": path}, d="date").count("time_zone", True) == 1
    script = (
        "import sys, pathlib; from support.reading import read_source\n"
        "for p in 'ab': print(*read_source(pathlib.Path(sys.argv[1]), {'path': p}, d='date')['d'])"
    )
    shown = subprocess.check_output(
        [sys.executable, "-c", script, tmp_path],
        cwd=CHECKOUT / "tests",
        env={**os.environ, "TZ": "Asia/Tokyo"},
        text=True,
    )
    assert shown.split() == ["2020-12-31"] * 2


@pytest.mark.parametrize("listed", ["1970-01-01 00:00:00", "1970-01-01T00:00:00Z", "1970-01-01"])
def test_a_listed_date_is_missing_however_it_is_stored(tmp_path, listed):
    values = ["1970-01-01 00:00:00", " 1970-01-01T00:00:00.000", "2021-01-01 14:30:00"]
    read = read_column(tmp_path, values, "date", missing=listed)
    assert (read["x"], read.count("under `missing`")) == ([None, None, NEW_YEAR], 2)
    stored = pl.DataFrame({"t": [dt.datetime(1970, 1, 1), dt.datetime(2021, 1, 1, 9)]})
    stored.with_columns(d=pl.col("t").dt.date()).write_parquet(tmp_path / "a")
    read = read_source(tmp_path, {"path": "a", "missing": listed}, t="date", d="date")
    assert read.frame.rows() == [(None, None), (NEW_YEAR, NEW_YEAR)]


def test_a_listed_time_is_not_the_whole_day(tmp_path):
    values = ["01JAN2021:00:00:00", "01JAN2021:08:00:00"]
    assert read_column(tmp_path, values, "date", missing=values[0])["x"] == [None, NEW_YEAR]


def bounds(read, column):
    rows = scan_shards(read.folders).select(f"earliest:{column}", f"latest:{column}").collect()
    return sorted((str(first), str(last)) for first, last in rows.drop_nulls().rows())


BOUNDS = [("2020-02-01", "2020-02-29"), ("2021-01-01", "2021-12-31")]


@pytest.mark.parametrize("rule", ["first", "middle", "last"])
def test_shards_carry_the_days_that_a_partial_date_may_be(tmp_path, small_blocks, rule):
    values = ["2021-07-01"] * 99 + ["2020-02", "2021"]
    read = read_column(tmp_path, values, "date", partial_dates=rule)
    assert (bounds(read, "x"), read.count("is partial")) == (BOUNDS, 2)


def test_the_possible_days_of_computed_and_joined_dates(tmp_path):
    content = "p,d,y,m\n1,,2020,2\n2,,2021,\n3,2021-03-04,2021,\n"
    compute = {"born": "coalesce(d, date(y, m))"}
    assert bounds(read_text(tmp_path, content, {"born": "date"}, compute=compute), "born") == BOUNDS
    (tmp_path / "own.csv").write_text("p,died\n1,2020-02\n2,2021\n3,\n")
    source = {"path": "own.csv", "join": {"source": "o", "by": "p", "columns": {"dob": "born"}}}
    others = {"o": {"path": "file.csv", "compute": compute}}
    read = read_source(tmp_path, source, others, dob="date", died="date")
    assert bounds(read, "dob") == bounds(read, "died") == BOUNDS
