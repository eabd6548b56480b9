import gzip

import pytest
from support.reading import read_source, read_text
from support.studies import write_study

from lexisflow import LexisflowError
from lexisflow.pipeline.checking import check_files
from lexisflow.study import load_study

AB = {"a": "text", "b": "text"}


def rows(folder, content, **source):
    return read_text(folder, content, AB, **source).frame.rows()


@pytest.mark.parametrize(
    "content",
    [
        "a,b\n1,x\n2,y",
        "a,b\r1,x\r2,y\r",
        "a,b\r\r\n1,x\r\r\n2,y\r\r\n\x1a",
        "sep=;\na;b\n1;x\n2;y\n",
        "Extract of 2020, made for project 7\n\na\tb\n1\tx\n2\ty\n",
        "a\nb;a;c\nx;1;\ny;2;\n",
        ' A , "B" \n 1 , "x" \n\n,\n  ,  \n"",""\n2,y\n\n',
        "a,b\n1,x\n  ,  \n2,y\n",
        "a,b,\n1,x\n2,y\n",
        "a,b\n1,x,\n2,y,\n",
        "a,b\n1,x\n\ufeffA,B\n2,y\n",
        '"a" "b"\n1 "x"\n2 "y"\n',
        'a,"long\nname",b\n1,"with, ""quotes""\nand lines",x\n2,5" nail,y\n',
        "a|c|c|b\n1|,|;|x\n2|,|;|y\n",
    ],
)
def test_layouts(tmp_path, content):
    assert rows(tmp_path, content) == [("1", "x"), ("2", "y")]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("1,x\n", "fewer values than the header's 3 in 1 row.*line 3"),
        ("1,x,2,5\n", "more values than the header's 3 in 1 row.*line 3"),
        ("1,x,2,\n", "more values"),
        ("1,x\n1,x,2,5\n", "fewer values"),
        ('1,"x,3\n', "quote is unbalanced in 1 row.*line 3"),
        ('1,"x"y,3\n', "quote is unbalanced"),
        ('1,x,"3\n1,y,3\n1,z,3"\n', "quote is unbalanced in 1 row.*line 3"),
        ("b,a,c\n", "another order stands on line 3"),
        ("1,\0,3\n", "line 3: This is not text"),
    ],
)
def test_a_misshapen_line_is_named(tmp_path, lines, message):
    with pytest.raises(LexisflowError, match=message):
        rows(tmp_path, f"a,b,c\n1,x,3\n{lines}2,y,3\n")


def test_bad_rows_may_be_set_aside_and_are_counted(tmp_path):
    content = 'p,d\n1,2010-01-01\n2\n3,"2010\n4,soon\n,never\n\n5,2010-01-01\n'
    read = read_text(tmp_path, content, id="p", date="d", bad_rows="set_aside")
    assert read["id"] == ["1", "5"]
    reasons = ("fewer", "quote", "date is unreadable", "id is empty")
    assert [read.count(reason, warning=True) for reason in reasons] == [1, 1, 2, 1]
    assert (read.summaries[0]["rows_read"], read.summaries[0]["rows"]) == (6, 2)


def test_a_misread_file_cannot_be_set_aside(tmp_path):
    with pytest.raises(LexisflowError, match="Most rows are bad"):
        read_text(tmp_path, "d\n1955\n" + "18336\n" * 30, date="d", bad_rows="set_aside")


def test_keys_overrule_the_layout(tmp_path):
    assert rows(tmp_path, "a,b\n1\n2,y\n", short_rows="fill") == [("1", None), ("2", "y")]
    assert rows(tmp_path, 'a,b\n"1,x\n2,y"\n', quotes=False) == [('"1', "x"), ("2", 'y"')]
    assert rows(tmp_path, "a,b\n1,x\na,b\n2,y\n", header_line=3) == [("2", "y")]
    assert rows(tmp_path, "a:b\n1,1:x\n", delimiter=":") == [("1,1", "x")]
    assert rows(tmp_path, "1;x\n2;y\n", header=["a", "b"]) == [("1", "x"), ("2", "y")]
    assert rows(tmp_path, "a b\nr 1 x\n", header=["r", "a", "b"], header_line=1) == [("1", "x")]


def test_a_file_without_a_header_is_not_quoted(tmp_path):
    with pytest.raises(LexisflowError, match=r"sources.s.header") as error:
        rows(tmp_path, "0101501234,Anna,1950-01-01\n0202601234,Bo,1960-02-02\n")
    assert "Anna" not in str(error.value)
    with pytest.raises(LexisflowError, match=r"has 3 columns, but sources.s.header names 2"):
        rows(tmp_path, "1,2,3\n", header=["a", "b"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "It is empty"),
        ("a,b,b\n1,2,3\n", "Several columns are called 'b'"),
        ("a,bb\n", "no column 'b'. Did you mean 'bb'"),
        ("1,2,3\na,b,c\n4,5,6\n", "looks like data"),
        ("a,b" + ",c" * 20_000 + "\n", "more than 20,000 columns"),
        ("a,b\n1," + "x" * (8 << 20) + "\n", "line 2: The line is longer than 8 MB"),
        (gzip.compress(b"a,b\n" + b"1,2\n" * 99)[:-9], "cut short"),
    ],
    ids=lambda given: str(given)[:20],
)
def test_headers_and_limits(tmp_path, content, message):
    with pytest.raises(LexisflowError, match=message):
        rows(tmp_path, content)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-be", "utf-32"])
def test_a_letter_that_first_comes_late(tmp_path, small_blocks, encoding):
    content = ("a,b\r\n" + "1,x\r\n" * 999 + "2,æøåäö€\r\n").encode(encoding)
    assert rows(tmp_path, gzip.compress(content)) == [("1", "x")] * 999 + [("2", "æøåäö€")]


@pytest.mark.parametrize("order", [("utf-8", "cp1252"), ("cp1252", "utf-8")])
def test_mixed_encodings_are_refused(tmp_path, small_blocks, order):
    first, last = ("1,ø\n".encode(encoding) for encoding in order)
    with pytest.raises(LexisflowError, match=r"line 1,002: .*sources.s.encoding"):
        rows(tmp_path, b"a,b\n" + first + b"1,x\n" * 999 + last)


@pytest.mark.parametrize(
    ("encoding", "town"), [("cp850", "Køge"), ("mac-roman", "Køge"), ("cp1251", "Киев")]
)
def test_other_code_pages_need_their_name(tmp_path, encoding, town):
    content = f"a,b\n1,{town}\n".encode(encoding)
    with pytest.raises(LexisflowError, match=r"sources.s.encoding"):
        rows(tmp_path, content)
    assert rows(tmp_path, content, encoding=encoding) == [("1", town)]


def test_lines_are_numbered_across_blocks_and_long_values(tmp_path, small_blocks):
    content = "title\na,b\n" + '1,"x\n\ny"\n' * 300
    assert rows(tmp_path, content) == [("1", "x\n\ny")] * 300
    with pytest.raises(LexisflowError, match="line 903"):
        rows(tmp_path, content + "1\n")


def test_a_first_value_that_looks_like_a_packed_file(tmp_path):
    assert rows(tmp_path, "a,b\nx^2,y\n") == [("x^2", "y")]


def test_yearly_files_may_differ(tmp_path):
    (tmp_path / "y1.csv").write_text("LopNr,dag,dia1\n1,13/01/2010,a\n")
    (tmp_path / "y2.csv").write_text("DIA2;DIA1;DAG;p444;Dose\nc;b;01/13/2011;2.0;1,5\n")
    source = {"path": "y*.csv", "id": "lopnr", "date": "dag", "code": "DIA1..DIA30"}
    columns = {"lopnr": {"also_called": "p444"}, "dose": {"optional": True}}
    read = read_source(tmp_path, {**source, "amount": "dose", "columns": columns})
    assert [
        (p, str(day), *rest)
        for p, day, *rest in read.frame.select("id", "date", "code", "amount").rows()
    ] == [
        ("1", "2010-01-13", ["A"], None),
        ("2", "2011-01-13", ["C", "B"], 1.5),
    ]
    with pytest.raises(LexisflowError, match=r"y2.csv: There is no column 'lopnr'"):
        read_source(tmp_path, source)


def test_check_shows_the_guesses(tmp_path):
    cohort = {"source": "p", "entry": "ind", "exit": "2020-01-01"}
    study = write_study(tmp_path, {"sources": {"p": {"path": "p.csv"}}, "cohort": cohort})
    (tmp_path / "p.csv").write_bytes(
        "Udtræk\nIND;by\n15.03.2010;x\n00.03.2010;y\n".encode("cp1252")
    )
    lines = "\n".join(check_files(load_study(study), tmp_path))
    for words in ("all 2 rows", "Windows-1252", "semicolon", "line 2", "DD/MM/YYYY", "partial"):
        assert words in lines


def test_a_file_without_rows_gets_a_warning(tmp_path):
    read = read_text(tmp_path, "a,b,B \n", AB)
    assert (read["a"], read.count("has no rows", warning=True)) == ([], 1)


def test_a_file_without_codes_gets_a_warning(tmp_path):
    assert read_text(tmp_path, "p,c\n1,\n2,\n", id="p", code="c").count("no code", True) == 1
    some = read_text(tmp_path, "p,c\n1,\n2,A\n", id="p", code="c*")
    assert (some.count("no code", True), some.count("no code", False)) == (0, 1)


def test_settings_for_a_misspelt_column_are_refused(tmp_path):
    with pytest.raises(LexisflowError, match="no column 'bb'"):
        rows(tmp_path, "a,b\n1,-99\n", columns={"bb": {"missing": "-99"}})


def test_a_copy_among_the_files_is_refused(tmp_path):
    for name in ("y1.csv", "y1 (1).csv"):
        (tmp_path / name).write_text("p\n1\n")
    with pytest.raises(LexisflowError, match="is a copy of"):
        read_source(tmp_path, {"path": "y*.csv", "id": "p"})


def test_no_count_is_lost_between_the_threads(tmp_path, small_blocks):
    read = read_text(tmp_path, "a,b\n" + "1,x\n1,x\n1\n" * 2000, AB, bad_rows="set_aside")
    assert (read.summaries[0]["rows_read"], read.count("fewer")) == (6000, 2000)
