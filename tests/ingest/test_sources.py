from datetime import date

import pytest
from support.reading import read_source, read_text
from support.studies import CHECKOUT

from lexisflow import LexisflowError
from lexisflow.ingest.conditions import has_code
from lexisflow.study.loading import parse_yaml

ROWS = """p,type,n,d
1,A,1,2010-01-01
2,b,2.5,2011-01-01
3,,,
4,i21.0,-1,2012-01-01
5,1.0,0,2010-06-30
"""


@pytest.mark.parametrize("calendar", ["exact", "epi"])
@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ({"type": ["a", "B"]}, "12"),
        ({"TYPE": 1}, "5"),
        ({"type": {"not": "A"}}, "2345"),
        ({"type": {"starts_with": "I210"}}, "4"),
        ({"type": {"missing": True}}, "3"),
        ({"n": {"above": 0, "at_most": 2.5}}, "12"),
        ({"d": {"at_least": "2010-06-30", "below": "2012-01-01"}, "n": {"above": 0}}, "2"),
        ({"type": "'; DROP TABLE x; --"}, ""),
    ],
)
def test_where(tmp_path, where, kept, calendar):
    read = read_text(tmp_path, ROWS, calendar=calendar, id="p", where=where)
    assert ("".join(read["id"]), read.count("`where`")) == (kept, 5 - len(kept))


def test_a_row_that_is_filtered_out_is_bad_only_in_what_filters_it(tmp_path):
    content = "p,n,d\n1,1,2010-01-01\n2,0,soon\n"
    keys = {"id": "p", "date": "d", "where": {"n": {"above": 0}}}
    assert read_text(tmp_path, content, **keys)["id"] == ["1"]
    with pytest.raises(LexisflowError, match=r"column 'n'.*line 4"):
        read_text(tmp_path, content + "3,many,2010-01-01\n", **keys)


@pytest.mark.parametrize(
    ("formula", "kind", "expected"),
    [
        ("a * b", "number", 6),
        ("a × `c d` + -b / 2", "number", 18.5),
        ("(a + b) * 2 - 1 - 1", "number", 8),
        ("a * none", "number", None),
        ("coalesce(none, twice) + max(a, none, b) + abs(-a) + floor(b / 2)", "number", 10),
        ("date(y, a, b)", "date", date(2010, 2, 3)),
        ("date(y, a, none)", "date", date(2010, 2, 15)),
        ("date(y)", "date", date(2010, 7, 1)),
        ("date(none, a, b)", "date", None),
        ("day + a * b - 1", "date", date(2010, 3, 20)),
        ("min(day, date(2009, 12, 31) + a)", "date", date(2010, 1, 2)),
        ("days(date(y, 1, 1), day) + year(day)", "number", 73 + 2010),
        ("concat(code, a)", "code", "I212"),
        ("floor(y / 100) * 100", "text", "2000"),
    ],
)
def test_computed_columns(tmp_path, formula, kind, expected):
    content = "a,b,c d,none,y,day,code\n2,3,10,,2010,15.03.2010,i21.\n"
    compute = {"x": formula, "twice": "2 * A"}
    assert read_text(tmp_path, content, {"x": kind}, compute=compute)["x"] == [expected]
    if isinstance(expected, date):
        expected = pytest.approx(1970 + (expected - date(1970, 1, 1)).days / 365.25, abs=1e-11)
    assert read_text(tmp_path, content, {"x": kind}, "epi", compute=compute)["x"] == [expected]


@pytest.mark.parametrize(
    ("formula", "kind", "message"),
    [
        ("__import__('os')", "number", "has no meaning"),
        ("a ** 2", "number", "out of place"),
        ("exec(a)", "number", "no function 'exec'"),
        ("(" * 500 + "a", "number", "more than 200 parts"),
        ("x + 1", "number", "computed from itself"),
        ("a * 2", "date", "compute.x: This gives a number where a date is needed"),
        ("a / (a - 2)", "number", "column 'x'.*not a number in 1 row.*line 2"),
        ("date(2010, a, 30)", "date", "not in the calendar"),
        ("date(2010, 1, 1) + 1e30", "date", "not in the calendar"),
    ],
    ids=lambda given: given[:20],
)
def test_a_wrong_formula(tmp_path, formula, kind, message):
    with pytest.raises(LexisflowError, match=message):
        read_text(tmp_path, "a\n2\n", {"x": kind}, compute={"x": formula})


def test_several_code_columns_keep_one_row_per_record(tmp_path):
    content = "p,n,HDIA,DIA1,DIA2,DIA31,DIA_ANT\n1,5,i21,I21.9,E11,X,3\n2,6,,,,X,0\n3,7,,,I21,,1\n"
    read = read_text(tmp_path, content, id="p", amount="n", code=["hdia", "DIA1..DIA30"])
    assert (read["code"], read["amount"]) == ([["I21", "I219", "E11"], [], ["I21"]], [5, 6, 7])
    assert has_code(read.frame["code"], lambda code: code == "I21").to_list() == [True, False, True]
    assert read_text(tmp_path, content, id="p", code="DIA3*")["code"] == [["X"], ["X"], []]


ADMISSIONS = "RECNUM;pnr;ind;type\n10;001;15.03.2010;0\n11;002;16.03.2010;2\n"


def joined(folder, diagnoses, admissions=ADMISSIONS, other=None, source=None, **join):
    (folder / "diag[1].csv").write_text("recnum,diag\n" + diagnoses)
    (folder / "adm.csv").write_text(admissions)
    join = {"source": "adm", "by": "recnum", "columns": ["pnr", "ind", "type"], **join}
    own = {"path": "diag[[]1].csv", "id": "pnr", "date": "ind", "code": "diag", "join": join}
    return read_source(folder, own | (source or {}), {"adm": {"path": "adm.csv", **(other or {})}})


def test_a_join(tmp_path):
    (folder := tmp_path / "it's [a] *folder=1").mkdir()
    read = joined(folder, "10.0,DI21\n11,de11\n", ADMISSIONS + "10;001;2010-03-15;0\n")
    assert read.frame.select("id", "date", "code").rows() == [
        ("001", date(2010, 3, 15), "DI21"),
        ("002", date(2010, 3, 16), "DE11"),
    ]
    assert read.count("is used once") == 1


def test_unmatched_rows(tmp_path):
    rows = "10,A\n12,B\n,C\n"
    with pytest.raises(LexisflowError, match=r"no match in sources.adm in 2 row.*line [34] of"):
        joined(tmp_path, rows)
    read = joined(tmp_path, rows, unmatched="drop")
    assert (read["code"], read.count("no match", warning=True)) == (["A"], 2)
    assert (read.summaries[-1]["rows_read"], read.summaries[-1]["rows"]) == (3, 1)
    kept = joined(
        tmp_path, rows, unmatched="keep", source={"id": None, "date": None, "amount": "type"}
    )
    assert (kept["code"], kept["amount"]) == (["A", "B", "C"], [0, None, None])


def test_repeated_keys(tmp_path):
    admissions = ADMISSIONS + "10;003;17.03.2010;1\n"
    with pytest.raises(LexisflowError, match=r"1 value.* of the key 'recnum' are in several rows"):
        joined(tmp_path, "10,A\n", admissions)
    assert joined(tmp_path, "10,A\n", admissions, repeated="all")["id"] == ["001", "003"]
    assert joined(tmp_path, "10,A\n", admissions, {"where": {"type": 1}})["id"] == ["003"]


def test_a_filter_on_either_side_is_no_missing_match(tmp_path):
    for keys in ("other", "source"):
        read = joined(tmp_path, "10,A\n11,B\n", **{keys: {"where": {"type": 0}}})
        assert (read["code"], read.count("no match")) == (["A"], 0)


def test_a_fault_in_a_joined_column_names_the_row(tmp_path):
    with pytest.raises(LexisflowError, match=r"'ind': The date is empty.*line 3 of .*diag"):
        joined(tmp_path, "10,A\n12,B\n", ADMISSIONS + "12;003;;0\n")


def test_chained_joins_and_a_column_computed_across_them(tmp_path):
    files = {
        "buy": "p,item,packs\n1,7,2\n1,7,2\n2,8,1\n3,9,1\n",
        "items": 'nr,"si""ze",atc\n7,30,c10aa01\n8,100,A10BA02\n9,1,V01\n',
        "doses": "code,per\nC10AA01,0.5\nA10BA02,2\nV01,0\n",
    }
    for name, content in files.items():
        (tmp_path / f"{name}.csv").write_text(content)
    others = {
        "items": {
            "path": "items.csv",
            "join": {"source": "doses", "by": {"atc": "code"}, "columns": "per"},
        },
        "doses": {"path": "doses.csv", "code": "code", "where": {"per": {"above": 0}}},
    }
    taken = {"size": 'si"ze', "per": "per", "atc": "atc"}
    source = {"path": "buy.csv", "id": "p", "code": "atc", "amount": "ddd"}
    source["compute"] = {"ddd": "packs * size * per"}
    source["join"] = {"source": "items", "by": {"item": "nr"}, "columns": taken}
    read = read_source(tmp_path, source, others)
    assert (read["id"], read["amount"]) == (["1", "1", "2"], [30, 30, 200])
    assert read["code"] == ["C10AA01", "C10AA01", "A10BA02"]


def test_a_join_to_nothing(tmp_path):
    with pytest.raises(LexisflowError, match=r"no source 'admm'. Did you mean 'adm'"):
        joined(tmp_path, "", source={"join": {"source": "admm", "by": "a", "columns": "b"}})
    with pytest.raises(LexisflowError, match="joined to itself"):
        joined(tmp_path, "", other={"join": {"source": "s", "by": "a", "columns": "b"}})
    assert joined(tmp_path, "", "recnum,pnr,ind,type\n").frame.is_empty()


def test_adding_a_file_parses_only_it(tmp_path):
    (tmp_path / "diag2.csv").write_text("recnum,diag\n11,B\n")
    before = joined(tmp_path, "10,A\n", source={"path": "diag*.csv"})
    (tmp_path / "diag3.csv").write_text("recnum,diag\n11,C\n")
    source = {"path": "diag*.csv", "id": "pnr", "date": "ind", "code": "diag"}
    source["join"] = {"source": "adm", "by": "recnum", "columns": ["pnr", "ind", "type"]}
    after = read_source(tmp_path, source, {"adm": {"path": "adm.csv"}})
    work = [read.folders[0].parents[1] for read in (before, after)]
    for step in ("convert", "select"):
        old, new = ({job.name for job in (folder / step).iterdir()} for folder in work)
        assert (len(old - new), len(new - old)) == (0, 1)


def test_the_sources_that_the_manual_shows(tmp_path):
    page = (CHECKOUT / "docs" / "files.md").read_text()
    sources = parse_yaml(page.split("```yaml\n")[1].split("```")[0], "")["sources"]
    (tmp_path / "lmdb").mkdir()
    files = {
        "lpr_adm1": "recnum,pnr,d_inddto,c_pattype\n1,7,20100315,0\n2,7,20100316,2\n",
        "lpr_diag1": "recnum,c_diag,c_diagtype\n1,DI21,A\n1,DE11,H\n2,DI63,A\n",
        "lmdb/1": "cpr;eksd;atc;apk;volume\n7;01/02/2010;A10;2;1,5\n7;soon;A10;1;1\n",
    }
    for name, content in files.items():
        (tmp_path / f"{name}.csv").write_text(content)
    diagnoses, purchases = (
        read_source(tmp_path, sources[name], sources).frame for name in ("diagnoses", "purchases")
    )
    assert diagnoses.rows() == [("7", date(2010, 3, 15), "DI21")]
    assert purchases.rows() == [("7", date(2010, 2, 1), "A10", 3)]
