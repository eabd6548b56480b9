"""Tables as databases and statistics offices print them: aligned, wide, and with notes below."""

import openpyxl
import polars as pl
import pytest
from support.reading import read_source, read_text

from lexisflow import LexisflowError

AB = {"a": "text", "b": "text"}
ABC = {**AB, "c": "text"}


@pytest.mark.parametrize("delimiter", [{}, {"delimiter": "space"}])
@pytest.mark.parametrize(
    "content",
    [
        "   a     b   c\n   1     x   5\n  22    yy   6\n",
        "Rates of a land (1x1)\tModified: 2024\n\n  a    b  c\n  1    x  5\n 22   yy  6\n",
        "Table 1 2020\n\na   b   c\n--- --- ---\n1   x   5  \n22  yy  6  \n\n(2 rows affected)\n",
        "```\n\xa0a\xa0 b  c\n\xa01\xa0 x  5\n22 yy  6\n```\n",
        'a b c\n1  "x" 5\n22   yy 6\n',
        "a   b   c\n1   x   5\n22  yy  6\n\nFigures for 2021 are provisional\n",
    ],
)
def test_columns_that_are_lined_up_with_spaces(tmp_path, content, delimiter):
    read = read_text(tmp_path, content, ABC, **delimiter)
    assert read.frame.rows() == [("1", "x", "5"), ("22", "yy", "6")]


@pytest.mark.parametrize("space", [" ", "\xa0"])
def test_a_values_place_tells_its_column(tmp_path, small_blocks, space):
    lines = ["1   New York   5", "2              6", "3   Oslo", "4   New York"] * 40
    read = read_text(tmp_path, "\n".join(["a   b          c".replace(" ", space), *lines, ""]), ABC)
    expected = [("1", "New York", "5"), ("2", None, "6"), ("3", "Oslo", None)]
    assert read.frame.rows() == [*expected, ("4", "New York", None)] * 40


def test_spaces_that_line_nothing_up(tmp_path):
    assert read_text(tmp_path, "a b c\n1  5\n2 y 6\n", ABC)["b"] == [None, "y"]
    with pytest.raises(LexisflowError, match=r"fewer values.*line 3"):
        read_text(tmp_path, "a  b  c\n1000  2000  3000\n1  2\n1000  2000  3000\n", ABC)


@pytest.mark.parametrize(
    ("rule", "below", "notes"),
    [
        ("-,--\n", "\n(2 rows affected)\n\nCompletion time: 2021-03-04T10:11:12\n", 2),
        ("---+---\n", "(2 rows)", 1),
        ("", "\n2 rows selected.\n", 1),
        ("", "======\nSource: Statistics Denmark, 2021\nInhabitants\n", 2),
        ("", ",\nFigures are provisional,\n", 1),
        ("", "(2\xa0rows\xa0affected)\n", 1),
        ("", "1) Provisional figures\n", 1),
        ("", '\n"Counted on 1 January, by age"\n' + "More about the table\n" * 60, 61),
    ],
)
def test_rules_and_notes_are_passed_over_and_counted(tmp_path, small_blocks, rule, below, notes):
    read = read_text(tmp_path, f"a,b\n{rule}1,x\n2,y\n{below}", AB)
    assert read.frame.rows() == [("1", "x"), ("2", "y")]
    assert read.count("a rule") == bool(rule) + below.startswith("=")
    assert (read.count("a note"), read.count("", warning=True)) == (notes, 0)


def test_exports_of_one_column_end_to_end(tmp_path):
    read = read_text(
        tmp_path, "p\n--\n1\n\n(1 row affected)\np\n--\n2\n\n(1 row affected)\n", id="p"
    )
    assert (read["id"], read.count("", warning=True)) == (["1", "2"], 0)


def test_a_stated_number_of_rows_is_checked(tmp_path):
    assert read_text(tmp_path, "a,b\n1,x\n(2 rows)\n", AB).count("another number", True) == 1


@pytest.mark.parametrize(
    "content",
    [
        "a,b\n1,x\n12,observation\n",
        "a,b\n--,--\nOslo,\nNew York,\n",
        "a,b\nOslo,1\n\nNew York,2\n",
        "a,b\n99,1\n\n100 years and over,2\n",
        'a,b\n1,x\n2,"one line\n\nand some more words"\n',
        "a b\nAnna Oslo\n\nBo Bergen\n",
    ],
)
def test_last_rows_are_not_taken_for_notes(tmp_path, content):
    assert read_text(tmp_path, content, AB).frame.height == 2


@pytest.mark.parametrize(
    "lines", ["1,x,3\n\n2,y\n", "1,x,3\nP2\n", "Oslo,x,3\nNew York\n", "1,x,3\nsome words\n2,y,3\n"]
)
def test_bad_rows_are_not_taken_for_notes(tmp_path, lines):
    with pytest.raises(LexisflowError, match="fewer values"):
        read_text(tmp_path, f"a,b,c\n{lines}", AB)


def test_notes_below_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1, "x"], [], ["Figures are provisional"], ["Source: a register"]):
        book.active.append(row)
    book.save(tmp_path / "a")
    read = read_source(tmp_path, {"path": "a"}, **AB)
    assert (read.frame.rows(), read.count("a note")) == ([("1", "x")], 2)


LONG = {"age": "number", "year": "number", "n": "number"}
UNPIVOT = {"keep": "age", "names_to": "year", "values_to": "n"}
ROWS = [(60, 2020, 10), (60, 2021, 10.5), (61, 2020, 9), (61, 2021, None)]


@pytest.mark.parametrize(
    "content",
    [
        "n by age\n\nAge,2020,2021\n60,10,10.5\n61,9,\n\nSource: a register\n",
        "2020;age;2021;\n10;60;10,5;\n9;61;;\n",
        "Persons by age and year\n  age   2020   2021\n   60     10   10.5\n   61      9\n",
    ],
)
def test_a_wide_table(tmp_path, content):
    assert sorted(read_text(tmp_path, content, LONG, unpivot=UNPIVOT).frame.rows()) == ROWS
    with pytest.raises(LexisflowError, match=r"no column.*sources.s.unpivot"):
        read_text(tmp_path, content, LONG)


def test_other_keys_apply_to_the_long_table(tmp_path):
    wide = {"years": [60, 61], "2020": [10, 9], "2021": [10.5, None], "Total": ["20.5", "9"]}
    pl.DataFrame(wide).write_parquet(tmp_path / "a")
    source = {"path": "a", "unpivot": UNPIVOT, "where": {"year": {"not": "Total"}}}
    source["columns"] = {"age": {"also_called": "years"}, "n": {"decimal": "point"}}
    assert sorted(read_source(tmp_path, source, **LONG).frame.rows()) == ROWS


def test_a_wide_table_whose_columns_cannot_be_told_apart(tmp_path):
    with pytest.raises(LexisflowError, match="have one name"):
        read_text(tmp_path, "age,2020,2020\n60,1,2\n", LONG, unpivot=UNPIVOT)


@pytest.mark.parametrize("first", ["Anna,Hansen", "Anna,a,1950-01-01", "Anna,bb,Anna"])
def test_no_message_shows_what_may_be_a_persons_row(tmp_path, first):
    with pytest.raises(LexisflowError, match=r"sources.s.header") as error:
        read_text(tmp_path, f"{first}\n{first}\n", {**AB, "ann": "text"})
    assert "Anna" not in str(error.value)
