"""Several codes in a cell, and codes and ids that have been through a number."""

import polars as pl
import pytest
from support.reading import read_column, read_source, read_text

from lexisflow import LexisflowError


def codes(folder, cells, **source):
    return read_text(
        folder,
        "".join(f'1\t"{c}"\n' for c in cells),
        header=["n", "c"],
        delimiter="tab",
        code="c",
        **source,
    )


@pytest.mark.parametrize("separators", [" ;", ["space", ";"]])
def test_several_codes_in_a_cell(tmp_path, separators):
    read = codes(tmp_path, ["i21.9  E119;", "NA; J18", "", ";"], code_separators=separators)
    assert read["code"] == [["I219", "E119"], ["J18"], [], []]
    assert read.count("", warning=True) == 0


def test_a_cell_may_be_a_list_in_brackets(tmp_path):
    cells = ["['I21.9', 'E11']", '[""I219"",""E11""]', "{I219,E11}", 'c(""I219"", ""E11"")']
    read = codes(tmp_path, [*cells, "{J18}", "[]"], code_separators=",")
    assert read["code"] == [["I219", "E11"]] * 4 + [["J18"], []]
    assert codes(tmp_path, cells).count("code_separators", True) == 4


def test_any_code_of_a_cell_selects_its_row(tmp_path, small_blocks, either_parser):
    cells = ["E11 i21.9", "E11 J18", "I21", "J18 E11 N18 I10 Z95 Z92 I214"] * 50
    read = codes(tmp_path, cells, code_separators=" ", codes=[["I21"]])
    assert [cell[-1] for cell in read["code"]] == ["I219", "I21", "I214"] * 50
    # Rows that are not selected are just those that the warning is about.
    assert codes(tmp_path, cells, codes=[["I21"]]).count("code_separators", True) == 150


def test_separators_with_several_and_computed_columns(tmp_path):
    source = {"code": ["a", "c"], "compute": {"c": "coalesce(b, a)"}, "code_separators": "|"}
    read = read_text(tmp_path, "a,b\nA1|A2,B1|B2\n|,\n", **source)
    assert read["code"] == [["A1", "A2", "B1", "B2"], []]


def test_cells_that_seem_to_hold_several_codes_get_a_warning(tmp_path):
    several = ["I219 E119", "I21,E11", "I21.9; E11", "410.1/250", "A10BA02|C10AA01"]
    several += ["I219-E119", "I219_E119", "A17.0†G01*"]
    single = ["I21 9", "A10 BA02", "A10B A02", "39156-5", "162,9", "G30..00", "I21.-", "I9_MI"]
    assert codes(tmp_path, several + single).count("code_separators", True) == len(several)
    assert codes(tmp_path, ["I21 E11;J18"], code_separators=";").count("code_separators") == 1


def test_icd9_codes_get_their_zeros_back(tmp_path, small_blocks):
    read = codes(tmp_path, ["16.72", "8.5", "42", "V10.3"] * 99 + ["162.9"])
    assert read["code"] == ["01672", "0085", "042", "V103"] * 99 + ["1629"]
    assert read.count("lost its leading zeros", warning=True) == 297
    pl.DataFrame({"a": [16.72], "b": [162.9]}).write_parquet(tmp_path / "a")
    assert read_source(tmp_path, {"path": "a", "code": ["a", "b"]})["code"] == [["01672", "1629"]]


def test_short_codes_that_have_lost_nothing(tmp_path):
    procedures = codes(tmp_path, ["36.1", "81.54"])
    assert (procedures["code"], procedures.count("")) == (["361", "8154"], 0)
    assert codes(tmp_path, ["1", "12", "123"])["code"] == ["1", "12", "123"]
    mixed = codes(tmp_path, ["36.1", "016.72"])
    assert (mixed["code"], mixed.count("fewer digits", True)) == (["361", "01672"], 1)
    assert codes(tmp_path, ["36.1", "162.9"], codes_as_written=True)["code"] == ["36.1", "162.9"]


def test_round_ids_with_an_exponent(tmp_path):
    read = read_column(tmp_path, ["2999", "3e3", "12E3", "1.5e6", "3e+03", "1e10"], "id")
    assert read["x"] == ["2999", "3000", "12000", "1500000", "3000", "10000000000"]
    assert read.count("exponent", warning=True) == 4
    assert read_column(tmp_path, ["3e3", "a4f", "12c", "123"], "id")["x"][0] == "3e3"
    for rounded in ("1e17", "1.23457e9"):
        with pytest.raises(LexisflowError, match="lost digits"):
            read_column(tmp_path, ["1", rounded], "id")


@pytest.mark.parametrize("listed", ["999", "999.0"])
def test_a_missing_id_that_was_a_float(tmp_path, listed):
    assert read_column(tmp_path, ["999.0", "1.0"], "id", missing=listed)["x"] == [None, "1"]
