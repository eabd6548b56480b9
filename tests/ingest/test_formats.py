import bz2
import datetime as dt
import gzip
import io
import lzma
import os
import shutil
import struct
import zipfile
from pathlib import Path

import duckdb
import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from polars.testing import assert_frame_equal
from support.reading import read_source
from support.studies import REGISTER, tables_of

from lexisflow import LexisflowError

REFERENCE = os.environ.get("LEXISFLOW_REFERENCE")
needs_reference = pytest.mark.skipif(not REFERENCE, reason="LEXISFLOW_REFERENCE is not set")


def text(dates="%Y-%m-%d", encoding="utf-8", pack=bytes, title="", change=None, **options):
    def write(frame, path):
        frame = change(frame) if change else frame
        path.write_bytes(
            pack((title + frame.write_csv(date_format=dates, **options)).encode(encoding))
        )

    return write


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("table.csv", content)
    return buffer.getvalue()


def untidy(frame):
    codes = pl.col("^(atc|icd10)$").str.to_lowercase().str.replace("^(...)(.)", "${1}.${2}")
    frame = frame.with_columns(codes).select(("  " + pl.all().cast(pl.String) + " ").name.keep())
    return pl.concat([frame[:9], frame.clear(2), frame[9:]]).rename(str.upper)


def statistical(write, **options):
    def to_file(frame, path):
        dates = [name for name, dtype in frame.schema.items() if dtype == pl.Date]
        pandas = frame.cast({"pnr": pl.Float64}).to_pandas(date_as_object=True)
        write(pandas.astype(dict.fromkeys(dates, object)), str(path), **options)

    return to_file


def database(frame, path):
    with duckdb.connect(path) as connection:
        connection.from_arrow(frame.to_arrow()).create("rows")


def partitioned(frame, path):
    frame.with_columns(part=pl.col("pnr") % 2).write_parquet(path, partition_by="part")
    (path / "_SUCCESS").touch()


def yearly(frame, path):
    path.mkdir()
    first, second, third = (frame.gather_every(3, offset) for offset in range(3))
    first.cast({"pnr": pl.Float64}).write_parquet(path / "2001.parquet")
    text("%d.%m.%Y", separator=";")(second[::1, ::-1].rename(str.upper), path / "2002.csv")
    statistical(pyreadstat.write_dta)(third, path / "2003.dta")


FORMS = {
    "tab, gzip, UTF-8 with a mark": text("%Y%m%d", "utf-8-sig", gzip.compress, separator="\t"),
    "Danish Excel": text(
        "%d.%m.%Y",
        "cp1252",
        title="Udtræk\r\n\r\n",
        separator=";",
        decimal_comma=True,
        line_terminator="\r\n",
    ),
    "UTF-16, pipes": text("%d/%m/%Y", "utf-16", separator="|", null_value="NULL"),
    "Latin-1, old Mac": text("%m/%d/%Y", "latin-1", bz2.compress, "Kön\r", line_terminator="\r"),
    "from SAS": text("%d%b%Y:00:00:00", pack=lzma.compress, null_value="."),
    "from R": text("%Y-%m-%d 12:30:00", pack=zipped, null_value="NA", quote_style="non_numeric"),
    "untidy": text(change=untidy),
    "Parquet": lambda frame, path: frame.write_parquet(path),
    "partitioned": partitioned,
    "yearly": yearly,
    "SAS transport": statistical(pyreadstat.write_xport),
    "Stata": statistical(pyreadstat.write_dta),
    "SPSS": statistical(pyreadstat.write_sav, row_compress=True),
    "Excel": lambda frame, path: frame.write_excel(path, position="B3"),
    "DuckDB": database,
}


@pytest.fixture(scope="module")
def clean_tables(tmp_path_factory):
    return tables_of(REGISTER / "study.yaml", tmp_path_factory.mktemp("clean"))


@pytest.mark.parametrize("form", FORMS)
def test_the_register_gives_the_same_tables_in_every_form(tmp_path, clean_tables, form):
    study = (REGISTER / "study.yaml").read_text()
    for name in ("persons", "diagnoses", "purchases"):
        frame = pl.read_csv(
            REGISTER / f"{name}.csv", try_parse_dates=True, infer_schema_length=None
        )
        FORMS[form](frame, tmp_path / f"{name}.data")
        study = study.replace(f"{name}.csv", f"{name}.data" + "/*" * (form == "yearly"))
    (tmp_path / "study.yaml").write_text(study)
    tables = tables_of(tmp_path / "study.yaml")
    assert tables.keys() == clean_tables.keys()
    for name, table in tables.items():
        assert_frame_equal(table, clean_tables[name], check_exact=True)


@needs_reference
@pytest.mark.parametrize(
    "name", ["sample.sas7bdat", "sample.xpt", "sample.dta", "sample.sav", "dates.sas7bdat"]
)
def test_public_files_read_to_the_values_of_their_twins(tmp_path, name):
    file = Path(REFERENCE) / "formats" / name
    kinds = {"date": "date", "dtime": "date"}
    if file.stem == "sample":
        kinds = {"mychar": "text", "mynum": "number", "mydate": "date", "dtime": "date"}
        kinds |= {"mylabl": "text", "myord": "id"}
    twin = file.with_suffix(".csv")
    expected = pl.read_csv(twin, infer_schema=False).select(
        {
            "date": pl.col(column).str.head(10).str.to_date(),
            "number": pl.col(column).cast(float),
        }.get(kind, pl.col(column))
        for column, kind in kinds.items()
    )
    for path in (file, twin):
        assert_frame_equal(read_source(tmp_path, {"path": str(path)}, **kinds).frame, expected)
    clock = "mytime" if file.stem == "sample" else "time"
    times = read_source(tmp_path, {"path": str(file)}, **{clock: "text"})[clock]
    written = pl.read_csv(twin, infer_schema=False)[clock].str.replace(r"\.0+$", "").str.zfill(8)
    assert times == written.to_list()


@needs_reference
def test_sas_date_formats_and_float_ids(tmp_path):
    file = Path(REFERENCE) / "formats" / "date_test.sas7bdat"
    dates = ["dtc1", "dtc2", "dtc3", "dtc4", "dt1", "dt2", "yr"]
    read = read_source(tmp_path, {"path": str(file), "id": "patno"}, **dict.fromkeys(dates, "date"))
    peer, _ = pyreadstat.read_sas7bdat(str(file), disable_datetime_conversion=True)
    assert read["id"] == [str(int(number)) for number in peer["patno"]]
    for column in dates:
        days = peer[column] // (86_400 if column in ("dt1", "dt2") else 1)
        assert read[column] == [dt.date(1960, 1, 1) + dt.timedelta(day) for day in days]


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels(tmp_path, write):
    labels = {"sex": {1: "Mand", 2: "Kvinde"}}
    write(pd.DataFrame({"sex": [1, 2, 3]}), str(tmp_path / "a"), variable_value_labels=labels)
    plain = read_source(tmp_path, {"path": "a"}, sex="text")
    assert plain["sex"] == ["1", "2", "3"]
    assert "labels: true" in plain.guesses["value labels of sex"]
    labelled = read_source(tmp_path, {"path": "a", "labels": True}, sex="text")
    assert labelled["sex"] == ["Mand", "Kvinde", "3"]


@pytest.mark.parametrize("version", [114, 117, 118, "transport"])
def test_nordic_letters_in_files_that_state_no_encoding(tmp_path, small_blocks, version):
    frame = pd.DataFrame({"n": range(20), "a": ["æøå", "x"] * 10, "b": ["", "å"] * 10})
    file = tmp_path / "a"
    if version == "transport":
        pyreadstat.write_xport(frame, str(file))
        file.write_bytes(file.read_bytes().replace("æøå".encode(), "æøå   ".encode("cp1252")))
    else:
        frame.to_stata(file, version=version)
    read = read_source(tmp_path, {"path": "a"}, a="text", b="text")
    assert read.frame.rows() == [("æøå", None), ("x", "å")] * 10


def test_dates_that_only_a_display_format_explains(tmp_path):
    stata = pd.DataFrame({"m": [602.0], "y": [2010.0], "q": [200.0]})
    formats = {name: f"%t{name}" for name in stata}
    pyreadstat.write_dta(stata, str(tmp_path / "a"), variable_format=formats)
    read = read_source(tmp_path, {"path": "a"}, m="date", y="date")
    assert read.frame.row(0) == (dt.date(2010, 3, 15), dt.date(2010, 7, 1))
    with pytest.raises(LexisflowError, match="counts periods"):
        read_source(tmp_path, {"path": "a"}, q="date")
    sas = pd.DataFrame({"iso": [18336.0], "bare": [18336.0]})
    pyreadstat.write_xport(sas, str(tmp_path / "b"), variable_format={"iso": "E8601DA."})
    with pytest.raises(LexisflowError, match=r"columns.bare.dates"):
        read_source(tmp_path, {"path": "b"}, bare="date")
    read = read_source(tmp_path, {"path": "b", "dates": "sas"}, iso="date", bare="date")
    assert read.frame.row(0) == (dt.date(2010, 3, 15),) * 2


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def test_the_cells_of_a_sheet(tmp_path):
    rows = [[], ["Title"], ["p", "d", "n"], ["0012", dt.date(2010, 3, 15), 1.234], []]
    rows += [[13, "16.03.2010", "2,5"], [14, 20100317, 1e-12], [15, 20100317, "#DIV/0!"]]
    workbook(tmp_path / "a", notes=[["About"]], data=[*rows, [123456789012345678, 20100317, 1]])
    source = {"path": "a", "id": "p", "date": "d", "amount": "n"}
    with pytest.raises(LexisflowError, match=r"(?s)error in 1 row.*row 8.*lost digits.*row 9"):
        read_source(tmp_path, source)
    read = read_source(tmp_path, {**source, "bad_rows": "set_aside"})
    assert (read["id"], read["amount"]) == (["0012", "13", "14"], [1.234, 2.5, 1e-12])
    assert read["date"] == [dt.date(2010, 3, day) for day in (15, 16, 17)]


def test_a_workbook_too_large_for_memory_is_refused(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active.append(["p"])
    book.active.append(["7"])
    book.active["ZZ90000"].number_format = "0.0"
    book.save(tmp_path / "formatted")
    assert read_source(tmp_path, {"path": "formatted", "id": "p"})["id"] == ["7"]
    book.active["ZZ90000"] = "stray"
    book.save(tmp_path / "stray")
    with pytest.raises(LexisflowError, match="spans more than 30,000,000 cells"):
        read_source(tmp_path, {"path": "stray", "id": "p"})
    packed = (tmp_path / "formatted").stat().st_size
    monkeypatch.setattr("lexisflow.ingest.formats.excel._MOST_BYTES", packed + 1)
    with pytest.raises(LexisflowError, match="It holds more than"):
        read_source(tmp_path, {"path": "formatted", "id": "p"})


def test_one_of_several_sheets_or_tables_must_be_named(tmp_path):
    workbook(tmp_path / "a", y2010=[["p"], [1]], y2011=[["p"], [2]])
    with duckdb.connect(tmp_path / "it's.db") as connection:
        connection.execute('CREATE TABLE y2010 AS SELECT 1 p; CREATE VIEW "y""11" AS SELECT 2 p')
    for path, key, name in (("a", "sheet", "Y2011"), ("it's.db", "table", 'y"11')):
        with pytest.raises(LexisflowError, match=f"2 {key}s. Name one in sources.s.{key}"):
            read_source(tmp_path, {"path": path, "id": "p"})
        assert read_source(tmp_path, {"path": path, "id": "p", key: name})["id"] == ["2"]


def test_stored_types(tmp_path, small_blocks):
    (folder := tmp_path / "t" / "region=Syd%20%C3%B8st").mkdir(parents=True)
    late = pl.Series([dt.datetime(2010, 3, 15, 23, 30)] * 9).dt.replace_time_zone("UTC")
    columns = {
        "^p.*$": pl.Series(["123456789012345678"] * 9).cast(pl.Decimal(20, 2)),
        "d": late.dt.convert_time_zone("Europe/Copenhagen"),
        "n": pl.Series([0.1] * 9, dtype=pl.Float32),
        "b": [True] * 9,
    }
    pl.DataFrame(columns).write_parquet(folder / "part-0")
    kinds = {"d": "date", "n": "number", "b": "text", "region": "text"}
    read = read_source(tmp_path, {"path": "t", "id": "^p.*$"}, **kinds)
    expected = (dt.date(2010, 3, 16), 0.1, "true", "Syd øst", "123456789012345678")
    assert read.frame.rows() == [expected] * 9


@pytest.mark.parametrize("form", ["Parquet", "SAS transport", "Stata", "SPSS", "Excel", "DuckDB"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, form):
    FORMS[form](pl.DataFrame({"pnr": range(3000)}), tmp_path / "whole.data")
    shutil.copy(tmp_path / "whole.data", tmp_path / "cut")
    os.truncate(tmp_path / "cut", (tmp_path / "cut").stat().st_size // 2 + 1)
    with pytest.raises(LexisflowError, match="cut short"):
        read_source(tmp_path, {"path": "cut", "id": "pnr"})


@needs_reference
def test_a_sas_file_in_a_legacy_encoding_or_cut_short(tmp_path):
    content = bytearray((Path(REFERENCE) / "formats" / "sample.sas7bdat").read_bytes())
    content[content.index(struct.pack("<d", 1.1)) + 48] = "æ".encode("cp1252")[0]
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(LexisflowError, match="not in the encoding that the file declares"):
        read_source(tmp_path, {"path": "a"}, mychar="text")
    content[70] = 62  # The header's code for Windows-1252.
    (tmp_path / "a").write_bytes(content)
    assert read_source(tmp_path, {"path": "a"}, mychar="text")["mychar"] == list("æbcde")
    (tmp_path / "a").write_bytes(content[:-9])
    with pytest.raises(LexisflowError, match="cut short"):
        read_source(tmp_path, {"path": "a"}, mychar="text")
