from datetime import date

import polars as pl
import pytest
from support.reading import read_column, read_source, read_text

from lexisflow import LexisflowError
from lexisflow.ingest.shards import scan_shards, scan_sources

DAY = date(2010, 3, 15)


@pytest.mark.parametrize(
    "text",
    [
        *["2010-03-15", "2010-3-15", "2010/03/15", "2010.03.15", "20100315", "20100315.0"],
        *["15.03.2010", "15/03/2010", "03/15/2010", "3/15/2010", "15-03-2010", "15. 3. 2010"],
        *["15MAR2010", "15-Mar-2010", "15 March 2010", "Mar 15, 2010", "15. marts 2010"],
        *["2010-03-15T23:59:59.999Z", "2010-03-15 00:30:00+02:00", "15MAR2010:23:10:10"],
        *["3/15/2010 11:05 PM", "15.03.2010 23.10.00", "20100315231000", " 2010-03-15\xa0"],
    ],
)
def test_spellings_of_a_date(tmp_path, text):
    assert read_column(tmp_path, [text, "", "NA"], "date")["x"] == [DAY, None, None]


@pytest.mark.parametrize(
    ("text", "spelling"),
    [
        *[("18336", "sas"), ("18336", "stata"), ("1584273600", "sas_datetime"), ("14683", "r")],
        *[("40252", "excel"), ("40252,75", "excel"), ("38790", "excel_1904")],
        *[("1268654400", "unix"), ("13487990400", "spss"), ("15032010", "DDMMYYYY")],
        *[("3152010", "MMDDYYYY"), ("150310", "ddmmyy"), ("10-03-15", "YY-MM-DD")],
        *[("15MAR10", None), ("2010-03-15", "MM/DD/YYYY")],
    ],
)
def test_dates_that_need_a_key(tmp_path, text, spelling):
    read = read_column(tmp_path, [text], "date", dates=spelling, earliest_year=1930)
    assert read["x"] == [DAY]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["01/02/2010", "03/04/2010"], "cannot be told apart. Set sources.s.columns.x.dates"),
        (["01.02.2010"], "cannot be told apart"),
        (["13/02/2010", "02/13/2010"], "line 2 can only be read as DD/MM/YYYY, and that on line 3"),
        (["15/03/10"], "two digits in 1 row.*columns.x.dates.*earliest_year"),
        (["10-03-15"], "two digits"),
        (["15MAR10"], "two digits.*earliest_year"),
        (["2010-03-15", "18336", "1955"], "is a number in 1 row.*line 3.*sas"),
        (["2010.2"], "calendar: epi"),
        (["2010-03-15", "2010-02-30", "2010-13-01"], "unreadable in 2 row.*line 3"),
        (["2010-02-03", "15/03/2010"], "swaps day and month"),
        (["0210-03-15"], "unreadable"),
        (["15032010"], "unreadable.*columns.x.dates"),
    ],
)
def test_dates_that_are_refused(tmp_path, values, message):
    with pytest.raises(LexisflowError, match=message) as error:
        read_column(tmp_path, values, "date")
    assert values[-1] not in str(error.value).replace(str(tmp_path), "")


def test_two_digit_years_lie_in_the_hundred_years_given(tmp_path):
    read = read_column(tmp_path, ["1/2/29", "1/2/30"], "date", dates="DD/MM/YY", earliest_year=1930)
    assert read["x"] == [date(2029, 2, 1), date(1930, 2, 1)]


@pytest.mark.parametrize(("late", "month"), [("03/15/2010", 1), ("15/03/2010", 2)])
def test_a_late_date_settles_all_the_earlier_ones(tmp_path, small_blocks, late, month):
    read = read_column(tmp_path, ["01/02/2010"] * 400 + [late], "date")
    assert read["x"] == [date(2010, month, 3 - month)] * 400 + [DAY]
    assert read.guesses["dates in x"] == ("MM/DD/YYYY" if month == 1 else "DD/MM/YYYY")


def test_a_late_contradiction_cannot_be_set_aside(tmp_path, small_blocks):
    with pytest.raises(LexisflowError, match="line 402 only as MM/DD/YYYY"):
        read_column(tmp_path, ["13/02/2010"] * 400 + ["02/13/2010"], "date", bad_rows="set_aside")


@pytest.mark.parametrize(
    ("rule", "in_month", "in_year"),
    [
        (None, date(2012, 2, 15), date(2012, 7, 1)),
        ("first", date(2012, 2, 1), date(2012, 1, 1)),
        ("last", date(2012, 2, 29), date(2012, 12, 31)),
        ("missing", None, None),
    ],
)
def test_partial_dates(tmp_path, rule, in_month, in_year):
    values = ["20120200", "20120299", "201202", "2012-02", "20120000", "2012"]
    read = read_column(tmp_path, values, "date", partial_dates=rule)
    assert read["x"] == [in_month] * 4 + [in_year] * 2
    assert read.count("partial") == 6


def test_partial_dates_may_be_refused(tmp_path):
    with pytest.raises(LexisflowError, match="partial in 1 row"):
        read_column(tmp_path, ["20120200"], "date", partial_dates="refuse")


def test_placeholders(tmp_path):
    values = ["9999-12-31", "99999999", "0000-00-00", "31.12.9999", "1860-01-01", "1900-01-01"]
    read = read_column(tmp_path, values, "date")
    assert read["x"] == [None] * 5 + [date(1900, 1, 1)]
    assert (read.count("is a placeholder"), read.count("1900", warning=True)) == (5, 1)
    own = read_column(tmp_path, ["2099-01-01", "1860-01-01"], "date", placeholders="2099-01-01")
    assert own["x"] == [None, date(1860, 1, 1)]


def test_a_record_dated_by_a_placeholder_is_left_out_with_a_warning(tmp_path):
    read = read_text(tmp_path, "p,d\n1,9999-12-31\n2,2010-03-15\n", id="p", date="d")
    assert (read["id"], read.count("no usable date", warning=True)) == (["2"], 1)


def test_decimal_years_are_kept_to_the_last_digit(tmp_path):
    read = read_column(
        tmp_path, ["1998.91718001369", "2000", "1971-01-01", "2001,5"], "date", "epi"
    )
    assert read["x"] == [1998.91718001369, 2000, 1970 + 365 / 365.25, 2001.5]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["1,5", "28", "-0,25", ",5"], [1.5, 28, -0.25, 0.5]),
        (["1.234", "2,5"], [1234, 2.5]),
        (["1.234", "2.5"], [1.234, 2.5]),
        (["1,234", "2.5"], [1234, 2.5]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["1 234,5", "1\xa0000", "1'000", "\u22122"], [1234.5, 1000, 1000, -2]),
        (["1e3", "+2", ".", ".a", "NULL"], [1000, 2, None, None, None]),
    ],
)
def test_numbers(tmp_path, values, expected):
    assert read_column(tmp_path, values, "number")["x"] == expected


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1.234", "28"], "decimals or thousands. Set sources.s.columns.x.decimal"),
        (["1,234"], "decimals or thousands"),
        (["1.5", "2,5"], "line 2 can only be read as point"),
        *[([text], "unreadable") for text in ("inf", "1e999", "12 34", "1.2.3", "<5", "5%", "-")],
    ],
)
def test_numbers_that_are_refused(tmp_path, values, message):
    with pytest.raises(LexisflowError, match=message):
        read_column(tmp_path, values, "number")


def test_the_decimal_mark(tmp_path, small_blocks):
    assert read_column(tmp_path, ["1.234"], "number", delimiter=",")["x"] == [1.234]
    assert read_column(tmp_path, ["1.234"], "number", decimal="comma")["x"] == [1234]
    late = read_column(tmp_path, ["1.234"] * 400 + ["0,5"], "number")
    assert late["x"] == [1234] * 400 + [0.5]
    assert read_column(tmp_path, ["-99", "2"], "number", missing=["-99"])["x"] == [None, 2]


def test_codes(tmp_path):
    values = [" i21.0 ", "0250", "1E5", "250.0", "4112343.0", "1234567890123456789"]
    expected = ["I210", "0250", "1E5", "2500", "4112343", "1234567890123456789"]
    assert read_column(tmp_path, values, "code")["x"] == expected
    assert read_column(tmp_path, ["C10e."], "code", codes_as_written=True)["x"] == ["C10e."]
    with pytest.raises(LexisflowError, match="code has lost digits"):
        read_column(tmp_path, ["1.23457E+15"], "code")


def test_na_is_missing_with_a_warning_unless_the_study_says(tmp_path):
    read = read_column(tmp_path, ["NA", "DK"], "text")
    assert (read["x"], read.count("columns.x.missing", warning=True)) == ([None, "DK"], 1)
    real = read_column(tmp_path, ["NA", "DK"], "text", columns={"X": {"missing": []}})
    assert real["x"] == ["NA", "DK"]


def ids_of(folder, values, **source):
    return read_text(folder, "p;x\n" + "".join(f"{v};1\n" for v in values), id="p", **source)


@pytest.mark.parametrize(
    "ids",
    [
        ["0", "00", "0012", "12", "123456789012345678", "999999999999999999"],
        ["+12", "-0", "-12", "0", "12"],
        ["010203-1234", "12", "12.5", "1234567890123456789", "12e45", "AB1", "ab1", "æ1"],
    ],
)
def test_ids_survive(tmp_path, ids):
    assert ids_of(tmp_path, ids)["id"] == ids


def test_ids_are_cleaned(tmp_path):
    read = ids_of(tmp_path, ["12.0", " 13 ", '="0014"', "1e+05", "15,0"])
    assert read["id"] == ["0014", "100000", "12", "13", "15"]
    assert ids_of(tmp_path, ["0012", "000"], leading_zeros="drop")["id"] == ["0", "12"]
    assert ids_of(tmp_path, ["12.000"], decimal="comma")["id"] == ["12000"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *[(text, "lost digits") for text in ("1.2E+17", "1,23457E+11", "1E+17", "1.23457e+06")],
        *[(text, "id is empty") for text in ("", "NA", "NULL", ".", " ")],
        ("12.000", "thousands"),
    ],
)
def test_ids_that_are_refused(tmp_path, text, message):
    with pytest.raises(LexisflowError, match=message):
        ids_of(tmp_path, ["1", text])


def test_long_ids_that_a_spreadsheet_has_rounded_get_a_warning(tmp_path):
    read = ids_of(tmp_path, [f"12345678901234{digit}000" for digit in range(8)])
    assert read.count("only zeros", warning=True) == 8


@pytest.mark.parametrize(("dtype", "too_large"), [(pl.Float64, 2.0**53), (pl.Float32, 2.0**24)])
def test_ids_stored_as_floats(tmp_path, dtype, too_large):
    ids = pl.Series([12.0, too_large, 12.5, float("nan")], dtype=dtype)
    pl.DataFrame({"p": ids}).write_parquet(tmp_path / "a.parquet")
    read = read_source(tmp_path, {"path": "a.parquet", "id": "p", "bad_rows": "set_aside"})
    assert (read["id"], read.count("set aside"), read.count("lost digits")) == (["12"], 3, 1)


def test_a_person_is_in_one_part_whichever_form_the_ids_of_a_file_take(
    tmp_path, small_blocks, monkeypatch
):
    ids = [str(number) for number in range(300)]
    digits = ids_of(tmp_path, ids)
    monkeypatch.setattr("lexisflow.ingest.extracts._buckets", lambda size: 4)
    mixed = ids_of(tmp_path, [*ids, "X1"])
    assert scan_sources({"a": digits.folders})["a"].collect()["id"].dtype == pl.Int64
    for parts in (2, 8):
        seen = []
        for part in range(parts):
            scans = scan_sources({"a": digits.folders, "b": mixed.folders}, part, parts)
            a, b = (set(scan.collect()["id"]) for scan in scans.values())
            assert a == b - {"X1"} == set(scan_shards(digits.folders, part, parts).collect()["id"])
            seen += b
        assert sorted(seen) == mixed["id"]


def test_a_file_that_has_lost_the_zeros_of_its_ids_stops_the_run(tmp_path):
    bare = ids_of(tmp_path, ["12", "1234"]).folders
    with pytest.raises(LexisflowError, match=r"pads its ids with zeros.*sources.s.leading_zeros"):
        scan_sources({"a": ids_of(tmp_path, ["0012", "1234"]).folders, "b": bare})
    dropped = ids_of(tmp_path, ["0012", "1234"], leading_zeros="drop").folders
    a, b = (scan.collect() for scan in scan_sources({"a": dropped, "b": bare}).values())
    assert a.equals(b)


@pytest.mark.parametrize("dtype", [pl.Int64, pl.Float64, pl.UInt64])
def test_stored_numbers_are_the_ids_that_their_digits_spell(tmp_path, dtype):
    numbers = [0, *(10**power + step for power in range(1, 15) for step in (-1, 0))]
    pl.DataFrame({"p": pl.Series(numbers).cast(dtype)}).write_parquet(tmp_path / "a.parquet")
    read = read_source(tmp_path, {"path": "a.parquet", "id": "p"})
    assert read["id"] == sorted(map(str, numbers))
