"""Selecting rows by their codes in the scan changes nothing but the work."""

import datetime as dt
import random

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pydantic import TypeAdapter
from support.reading import read_source, read_text

from lexisflow import LexisflowError
from lexisflow.ingest.conditions import takes
from lexisflow.ingest.notes import file_counts
from lexisflow.study.codes import Codes
from lexisflow.study.needs import Choice
from lexisflow.study.sections.sources import Source

ROLES = {"id": "id", "date": "date", "code": "code"}
ICD10 = [
    "I21",
    "i21.0",
    " I21 9",
    "I22",
    "I2",
    "I60.1",
    "I64",
    "I65",
    "E11.9",
    "e11",
    "NA",
    "",
    ".",
]
ICD9 = ["16.72", "162.9", "250.00", "250.10", "250.01", "410", "414.9", "41.4", "4100.0", "V45", ""]
LISTS = [
    ["I21"],
    ["i21.0", "E11.x"],
    ["I60-I64"],
    {"exact": ["I21", "E119", "410"]},
    {"ranges": ["410-414", "140-172"]},
    ["250.x0", "016"],
    {"prefixes": ["I", "25"], "exclude": ["I21", "250.1"]},
    {"exclude": {"prefixes": ["I2", "1", "2"], "exact": ["I64"]}},
]


@pytest.fixture
def small_samples(monkeypatch, small_blocks):
    monkeypatch.setattr("lexisflow.ingest.parsing._SAMPLED_ROWS", 1)
    monkeypatch.setattr("lexisflow.ingest.types.values._ROWS_FOR_A_KERNEL", 10)


@pytest.mark.parametrize("seed", range(24))
def test_the_lazy_selection_equals_the_plain_one(tmp_path, small_samples, seed):
    rng = random.Random(seed)
    pool, signs = rng.choice([ICD10, ICD9, ICD10 + ICD9]), rng.choice([None, None, ";", "|;"])
    source = {**ROLES, "amount": "n", "code": rng.choice(["c1", "c1", ["c1", "c2"], "c*"])}
    source |= {"code_separators": signs, "codes_as_written": rng.random() < 0.2}
    source |= rng.choice(
        [{}, {}, {"where": {"n": {"above": 2}}}, {"where": {"c2": {"not": "I22"}}}]
    )
    if rng.random() < 0.2:
        source |= {"code": "both", "compute": {"both": "coalesce(c1, c2)"}}

    def cell():
        return (signs or " ")[-1].join(rng.choices(pool, k=rng.choice([1, 1, 1, 2])))

    days = [dt.date(2010, 1, 1) + dt.timedelta(rng.randrange(400)) for _ in range(50)]
    spelling = rng.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m"])
    rows = pl.DataFrame(
        {"id": f"{n:03}", "date": day.strftime(spelling), "c1": cell(), "c2": cell(), "n": n % 9}
        for n, day in enumerate(days)
    )
    form = rng.choice(["csv", "csv", "parquet"])
    if seed % 2:
        rows = rows.with_columns(pl.col("c1").replace("", None))
    getattr(rows, f"write_{form}")(tmp_path / "file")
    source["path"] = "file"
    lists = [TypeAdapter(Codes).validate_python(codes) for codes in rng.sample(LISTS, 2)]

    lazy, plain = read_source(tmp_path, source, codes=lists), read_source(tmp_path, source)
    one, other = (
        takes(Choice(codes=c, wheres=[{}]), plain.frame, Source(**source), "exact") for c in lists
    )
    assert_frame_equal(lazy.frame, plain.frame.filter(one | other), categorical_as_str=True)
    assert lazy.count("no definition asks") == plain.frame.height - lazy.frame.height
    assert lazy.summaries[0]["rows_read"] == 50
    if form == "parquet":
        rows.write_csv(tmp_path / "text")
        text = read_source(tmp_path, {**source, "path": "text"}, codes=lists)
        assert_frame_equal(lazy.frame, text.frame, categorical_as_str=True)
    for words in ("`where` is not met", "the code seems", "several codes", "there is no code"):
        assert lazy.count(words) == plain.count(words)


def purchases(folder, rows, **source):
    content = "".join(f"{row}\n" for row in ["id,date,code,n", *rows])
    return read_text(folder, content, codes=[["A"]], **ROLES, amount="n", **source)


def test_a_row_that_nobody_asks_for_is_checked_only_for_its_shape_and_code(tmp_path):
    good = "1,2010-01-01,A,1"
    read = purchases(tmp_path, [",someday,B,many", good])
    assert (read["id"], read.count("no definition asks"), read.count("set aside")) == (["1"], 1, 0)
    with pytest.raises(LexisflowError, match=r"fewer values.*line 2"):
        purchases(tmp_path, ["1,2010-01-01,B", good])
    with pytest.raises(LexisflowError, match=r"code has lost digits.*line 2"):
        purchases(tmp_path, ["1,2010-01-01,1.2E+17,1", good])


def test_a_file_that_is_selected_from_twice_has_its_rows_counted_once(tmp_path):
    content = "id,date,code\n1,someday,A\n1,someday,B\n" + "1,2010-01-01,A\n1,2010-01-01,C\n" * 3
    narrow, wide = (
        read_text(tmp_path, content, codes=[codes], **ROLES, bad_rows="set_aside").summaries[0]
        for codes in (["A"], ["A", "B"])
    )
    counts = {what[:14]: count for _, _, what, count, _ in sorted(file_counts([narrow, wide]))}
    assert counts == {"rows set aside": 2, "rows where no ": 3}
    assert len(file_counts([narrow, wide])) == 2


def test_a_bad_selected_row_is_named_by_its_file_and_line(tmp_path, small_blocks):
    with pytest.raises(LexisflowError, match=r"file.csv, column 'date'.* 1 row.*line 92"):
        purchases(tmp_path, ["1,someday,B,1"] * 90 + ["1,someday,A,1"])


def test_a_misread_file_is_not_set_aside_for_having_few_selected_rows(tmp_path):
    with pytest.raises(LexisflowError, match="Most rows are bad"):
        purchases(tmp_path, ["1,18262,B,1"] * 90 + ["1,18262,A,1"], bad_rows="set_aside")
    read = purchases(tmp_path, ["1,2010-01-01,B,1"] * 90 + ["1,18262,A,1"], bad_rows="set_aside")
    assert read.count("set aside") == 1


@pytest.mark.parametrize(
    ("selected", "telling", "keys", "expected"),
    [
        ("01/02/2010,A,1", "01/13/2010,B,1", {}, ("2010-01-02", 1)),
        ("2010-01-02,A,1.234", '2010-01-02,B,"1.234,5"', {}, ("2010-01-02", 1234)),
        ("2010-01-02 23:00,A,1", "2010-01-02 9:00,B,1", {"time_zone": "CET"}, ("2010-01-02", 1)),
    ],
)
def test_one_row_outside_the_selection_still_settles_a_spelling(
    tmp_path, small_samples, selected, telling, keys, expected
):
    others = [f"2,{selected.replace(',A,', ',B,')}"] * 3
    read = purchases(tmp_path, [f"1,{selected}", *others, f"3,{telling}", *others], **keys)
    assert (str(read["date"][0]), read["amount"][0]) == expected


def test_selected_dates_do_not_seem_swapped_by_chance(tmp_path, small_samples):
    rows = ["1,2010-01-02,A,1", "1,13/01/2010,A,1", "1,2010-01-20,B,1"]
    assert purchases(tmp_path, rows)["date"] == [dt.date(2010, 1, 2), dt.date(2010, 1, 13)]


def test_a_fault_that_was_met_while_reading_ahead_outlives_a_new_start(tmp_path, small_blocks):
    rows = ["1,01/02/2010,A,1"] * 40 + ["1,01/13/2010,A,1"]
    for length in (10, 30, 50):
        with pytest.raises(LexisflowError, match="This is not text"):
            purchases(tmp_path, [*rows, *rows[:1] * length, "1,\0,A,1"])


@pytest.mark.parametrize("own", ["code", "date"])
def test_codes_are_selected_before_or_after_a_join(tmp_path, own):
    rows = pl.DataFrame({"id": [1, 2], "date": "2010-01-01", "code": ["A", "B"]})
    taken = "date" if own == "code" else "code"
    rows.select("id", own).write_csv(tmp_path / "own.csv")
    rows.select("id", taken).write_csv(tmp_path / "other.csv")
    source = {"path": "own.csv", **ROLES, "join": {"source": "o", "by": "id", "columns": taken}}
    read = read_source(tmp_path, source, {"o": {"path": "other.csv"}}, codes=[["A"]])
    assert (read["id"], read.count("no definition asks")) == (["1"], 1)
