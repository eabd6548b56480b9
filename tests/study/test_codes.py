"""Codes written as papers print them, with an x for any digit."""

import pytest

from lexisflow.core.codes import normal_code
from lexisflow.study.codes import CodeList, matching_codes, some_codes

ICD = "I59 I60 I600 I609 I639 I694 I702 I10X I109 25000 25001 25010 4109 4149 415"
PRESENT = sorted([*ICD.split(), "L01AA01", "L01XA01", "C10AA05", "C10AX09"])
STROKE = "I60 I600 I609 I639 I694"


def matched(codes, present=PRESENT, spell=normal_code, **context):
    return matching_codes(CodeList.model_validate(codes, context=context), present, spell)[0]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        *(
            ({"prefixes": f"I60{x}-I69{x}"}, STROKE)
            for x in (".x", ".X", ".xx", "x", "X", "*", ".*")
        ),
        *(({"prefixes": f"I60{x}"}, "I60 I600 I609") for x in (".x", ".X", "x", "%", ".-")),
        ({"ranges": "I60.x – I69"}, STROKE),
        ({"prefixes": "I60.9-I63.x"}, "I609 I639"),
        ({"prefixes": "410.x-414.x"}, "4109 4149"),
        ({"prefixes": "250.x-410.9"}, "25000 25001 25010 4109"),
        ({"prefixes": "250.0x"}, "25000 25001"),
        ({"prefixes": "250.x0"}, "25000 25010"),
        ({"prefixes": "I6x", "exclude": ["I60.x", "I61.x-I63.x"]}, "I694"),
        ({"exact": "I60.x"}, "I60 I600 I609"),
        ({"exact": "I10.X"}, "I10X"),
        ({"prefixes": ["L01X", "c10ax"]}, "L01XA01 C10AX09"),
        ({"prefixes": "C10AAxx"}, "C10AA05"),
    ],
    ids=str,
)
def test_an_x_stands_for_any_digit_unless_it_is_part_of_the_code(given, expected):
    assert matched(given) == set(expected.split())


def test_a_code_file_may_hold_them(tmp_path):
    (tmp_path / "codes.txt").write_text("I60.x\nI63.x-I69.x\n")
    assert matched({"file": "codes.txt"}, folder=tmp_path) == set(STROKE.split())


def test_a_small_x_is_a_letter_where_case_tells_codes_apart():
    assert matched({"prefixes": "G30x"}, ["G300.", "G30x."], str.strip) == {"G30x."}


def codes_in(file, text, **keys):
    file.write_text(text, encoding="utf-8")
    return CodeList.model_validate({"file": str(file), **keys}).prefixes


@pytest.mark.parametrize(
    "above", ["sep=;\n", "Our codes\n\n", "# Exported: 2018-09-05\nList;\nCode;\n", "```csv\n"]
)
def test_a_title_above_a_table_of_codes_is_passed_over(tmp_path, above):
    text = f"{above}code;text\nI21;Infarction, acute\nI2\u200b2;Reinfarction\n"
    assert codes_in(tmp_path / "a.csv", text, column="code") == ["I21", "I22"]


@pytest.mark.parametrize("line", ["I21 I22", "I21 Acute infarction", "I21.0 - anterior wall"])
def test_a_line_with_spaces_is_one_code_and_is_doubted_if_it_matches_nothing(tmp_path, line):
    assert line in codes_in(tmp_path / "a.txt", f"I63\n{line}\n")
    assert "What follows a space" in some_codes([line])
    assert "What follows a space" not in some_codes(["I21", "Insulin glargine"])
