"""Files that are cut, changed, out of reach or hold deleted rows never pass for whole ones."""

import bz2
import gzip
import lzma
import os
import zipfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
import polars as pl
import pyreadstat
import pytest
from polars.testing import assert_frame_equal
from support.reading import read_source, read_text

from lexisflow import LexisflowError
from lexisflow.ingest import conversion
from lexisflow.ingest.formats import sas
from lexisflow.ingest.sizes import unpacked_size

REFERENCE = os.environ.get("LEXISFLOW_REFERENCE")


@pytest.mark.skipif(not REFERENCE, reason="LEXISFLOW_REFERENCE is not set")
@pytest.mark.parametrize("batch", [2, 7, 1000])
@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("all_rand_normal_with_deleted", 36),
        ("all_rand_normal_with_deleted2", 32),
        ("comp_deleted", 3),
        ("data_page_with_deleted", 997),
    ],
)
def test_rows_that_sas_deleted_in_place_are_not_read(tmp_path, monkeypatch, name, rows, batch):
    size = batch * (10 if rows > 100 else 1)
    monkeypatch.setattr("lexisflow.ingest.formats.opened._ROWS_PER_BATCH", size)
    file = Path(REFERENCE) / "formats" / f"{name}.sas7bdat"
    twin = pl.read_csv(file.with_suffix(".csv"), infer_schema_length=None)
    kinds = {name: "text" if kind == pl.String else "number" for name, kind in twin.schema.items()}
    read = read_source(tmp_path, {"path": str(file)}, **kinds)
    assert read.frame.height == rows
    assert_frame_equal(read.frame, twin, check_dtypes=False)


@pytest.mark.skipif(not REFERENCE, reason="LEXISFLOW_REFERENCE is not set")
def test_both_readers_of_sas_give_the_same_dates(tmp_path, monkeypatch):
    source = {"path": str(Path(REFERENCE) / "formats" / "date_test.sas7bdat"), "id": "patno"}
    dates = dict.fromkeys(["dtc1", "dtc2", "dtc3", "dtc4", "dt1", "dt2", "yr"], "date")
    expected = read_source(tmp_path, source, **dates).frame
    stated = sas._Stated.of(Path(source["path"]))
    one_deleted = replace(stated, rows=stated.rows + 1, deleted_rows=1)
    monkeypatch.setattr(sas._Stated, "of", lambda file: one_deleted)
    assert_frame_equal(read_source(tmp_path, source, **dates).frame, expected)
    monkeypatch.setattr(sas._Stated, "of", lambda file: replace(stated, deleted_rows=1))
    with pytest.raises(LexisflowError, match="Write it afresh in SAS"):
        read_source(tmp_path, source, **dates)


def test_a_transport_file_cut_at_the_end_of_a_card_inside_a_record(tmp_path):
    frame = pd.DataFrame({"a": range(1, 31), "b": range(1, 31), "c": range(1, 31)})
    pyreadstat.write_xport(frame, str(file := tmp_path / "a.xpt"))
    assert len(read_source(tmp_path, {"path": "a.xpt", "id": "a"})["id"]) == 30
    file.write_bytes(file.read_bytes()[:-80])
    with pytest.raises(LexisflowError, match="cut short inside a record"):
        read_source(tmp_path, {"path": "a.xpt", "id": "a"})


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("lost", [1, 8, 30])
def test_a_packed_file_that_is_cut(tmp_path, either_parser, pack, lost):
    content = pack("".join(f"{n}\n" for n in ["p", *range(99)]).encode())
    with pytest.raises(LexisflowError, match="cut short"):
        read_text(tmp_path, content[:-lost], id="p")


@pytest.mark.parametrize("end", ["7,2014-06-25", "7,2014-06-25,A1", '7,2014-06-25,"B', "\0" * 99])
def test_a_cut_in_a_row_that_is_not_selected(tmp_path, small_blocks, either_parser, end):
    content = "p,d,c\n" + "1,2014-06-25,A10BA02\n2,2014-06-25,N02BE01\n" * 99
    source = {"id": "p", "date": "d", "code": "c", "codes": [["A10B"]]}
    assert read_text(tmp_path, content, **source).frame.height == 99
    with pytest.raises(LexisflowError, match=r"line 200"):
        read_text(tmp_path, content + end, **source)


@pytest.fixture
def delivery(tmp_path):
    for year in (1, 2):
        (folder := tmp_path / "t" / f"year={year}").mkdir(parents=True)
        pl.DataFrame({"p": [year]}).write_parquet(folder / "a.parquet")
    return tmp_path


PATHS = ["t", "t/*", "t/*/*.parquet", "t/**/*.parquet", "t/**"]


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("link", ["year=3", "year=2/b.parquet"])
def test_a_link_that_leads_nowhere_is_named(delivery, path, link):
    (delivery / "t" / link).symlink_to(delivery / "unmounted")
    with pytest.raises(LexisflowError, match=f"{link} cannot be read .it is a link"):
        read_source(delivery, {"path": path, "id": "p"})


@pytest.mark.parametrize("path", PATHS)
def test_an_unreadable_folder_is_named(delivery, monkeypatch, path):
    assert read_source(delivery, {"path": path, "id": "p"})["id"] == ["1", "2"]

    def scandir(folder, real=os.scandir):
        if str(folder).rstrip("/").endswith("year=2"):
            raise PermissionError(13, "Permission denied", str(folder))
        return real(folder)

    monkeypatch.setattr(os, "scandir", scandir)
    with pytest.raises(LexisflowError, match=r"year=2 cannot be read .Permission denied"):
        read_source(delivery, {"path": path, "id": "p"})


def test_a_linked_folder_of_a_partitioned_table_is_read(delivery):
    (delivery / "t" / "year=2").rename(delivery / "year=2")
    (delivery / "t" / "year=2").symlink_to(delivery / "year=2")
    assert read_source(delivery, {"path": "t", "id": "p"})["id"] == ["1", "2"]


@pytest.mark.parametrize("later", ["p\n1\n2\n", "p\n7\n"])
def test_a_file_that_changes_while_it_is_read(tmp_path, monkeypatch, either_parser, later):
    def write_buckets(*arguments, real=conversion.write_buckets):
        written = real(*arguments)
        (tmp_path / "a.csv").write_text(later)
        return written

    (tmp_path / "a.csv").write_text("p\n1\n")
    os.utime(tmp_path / "a.csv", (0, 0))
    monkeypatch.setattr(conversion, "write_buckets", write_buckets)
    with pytest.raises(LexisflowError, match=r"a.csv: It changed while it was read"):
        read_source(tmp_path, {"path": "a.csv", "id": "p"})


def test_the_size_of_a_packed_file(tmp_path):
    content, file = b"1,2010-01-01\n" * 9000, tmp_path / "a"
    for pack in (bytes, gzip.compress, lzma.compress):
        file.write_bytes(pack(content))
        assert unpacked_size(file) == len(content)
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", content)
    assert unpacked_size(file) == len(content)
    for unstated in (
        bz2.compress(content),
        gzip.compress(content) + gzip.compress(b""),
        lzma.compress(content) + lzma.compress(b"1"),
        lzma.compress(content)[:-5],
    ):
        file.write_bytes(unstated)
        assert unpacked_size(file) >= 5 * len(unstated)


@pytest.mark.parametrize(
    ("kind", "whole", "kept"),
    [
        *[("date", "2014-06-25", kept) for kept in (4, 7, 9)],
        ("date", "20140625", 6),
        ("id", "0101501234", 9),
        ("code", "A10BA02", 3),
        ("number", "100.50", 2),
    ],
)
def test_a_text_file_cut_inside_its_last_value(
    tmp_path, small_blocks, either_parser, kind, whole, kept
):
    content = "n,x\n1,\n" + f"1,{whole}\n" * 99 + "1,"
    assert read_text(tmp_path, content + whole, {"x": kind}).count("cut short") == 0
    assert read_text(tmp_path, content + whole[:kept] + "\n", {"x": kind}).count("cut short") == 0
    with pytest.raises(LexisflowError, match=r"cut short inside its last value.*line 102"):
        read_text(tmp_path, content + whole[:kept], {"x": kind})
    assert read_text(tmp_path, content + whole[:kept], {"n": "text"}).count("cut short", True) == 1


@pytest.mark.parametrize(
    "values", [("100", "28", "10"), ("I219", "I21", "I2"), ("1", "2", ""), ("", "2014")]
)
def test_a_last_value_that_may_be_cut_gets_a_warning(tmp_path, values):
    content = "n,x\n" + "\n".join(f"1,{value}" for value in values)
    assert read_text(tmp_path, content, {"x": "text"}).count("may be cut short", True) == 1
