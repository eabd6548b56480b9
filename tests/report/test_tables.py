"""Sheets as tables for readers."""

import pytest

from lexisflow.report.blocks import Column, Row, Table
from lexisflow.report.material import Sheet
from lexisflow.report.tables.layout import PAGE_WIDTH, fitted, least_widths
from lexisflow.report.tables.numbers import Style
from lexisflow.report.tables.sheets import AnalysisSheet
from lexisflow.study import parse_study
from lexisflow.study.analyses import Analysis


@pytest.mark.parametrize(
    ("form", "cells", "text"),
    [
        ("ratio", "0.6923 0.6681 0.7174", "0.69 (0.67 to 0.72)"),
        ("ratio", "0.9859 0.9837 0.9880", "0.986 (0.984 to 0.988)"),
        ("ratio", "0.91 0.83 0.9968", "0.910 (0.830 to 0.997)"),
        ("ratio", "0.0431 0.0012 1234.5", "0.043 (0.001 to 1,234)"),
        ("ratio", "0.0 0.0 10.5586", "0 (0 to 10.56)"),
        ("ratio", "inf 2.5 inf", "∞ (2.50 to ∞)"),
        ("ratio", "2.538e32 1.198e29 5.378e35", "2.5 × 10³² (1.2 × 10²⁹ to 5.4 × 10³⁵)"),
        ("ratio", "0.5 NaN NaN", "0.50"),
        ("share", "-0.266 -0.343 0.0002", "−26.6 (−34.3 to 0.02)"),
        ("number", "1234.56 1200.1 1270.9", "1,235 (1,200 to 1,271)"),
        ("count", "1234567.0", "1,234,567"),
        ("amount", "0.004", "0.004"),
        ("statistic", "1e-9", "< 0.01"),
        ("p", "0.0", "p < 0.001"),
        ("p", "1.4e-34", "p < 0.001"),
        ("p", "0.0157", "p = 0.016"),
        ("p", "0.04996", "p = 0.0499"),
        ("p", "0.3513", "p = 0.35"),
        ("p", "1.0", "p > 0.99"),
        ("unknown", "2010", "2010"),
        ("unknown", "20100", "20,100"),
        ("count", "hidden", "hidden"),
    ],
)
def test_numbers_read_as_in_a_journal(form, cells, text):
    estimate, *limits = cells.split()
    assert Style.of(form, [estimate]).text(estimate, *limits) == text


def test_a_released_estimate_neither_gains_nor_loses_a_digit():
    assert Style("ratio", keeps_digits=True).text("1.3", "0.991", "1.70") == "1.3 (0.991 to 1.70)"
    assert Style("share", 1, keeps_digits=True).text("0.30", "0.052", "1") == "30 (5.2 to 100)"


def typeset(analysis, sheet, text, *, labels=None, is_release=False, settings=None):
    """The headings, the rows and the notes of a sheet of an analysis of a tabulated source."""
    study = parse_study(
        {
            "sources": {"s": {"path": "s.csv"}},
            "analyses": {"a": {"source": "s", **analysis}},
            "labels": labels or {},
        }
    )
    columns, *rows = (line.split(",") for line in text.split())
    found = Sheet("x.csv", columns, [dict(zip(columns, row, strict=True)) for row in rows])
    table = AnalysisSheet(study, settings or study.analyses["a"], {}, sheet, found, is_release)
    table = table.table("")
    headings = [f"{x.group} {x.heading}".strip() for x in table.columns]
    return headings, [list(row.cells) for row in table.rows], list(table.notes)


def test_a_ratio_has_its_groups_labelled_and_its_limits_in_one_column():
    assert typeset(
        {"type": "risk_ratio", "exposure": "arm", "compare": ["v", "p"]},
        "estimates",
        """method,ratio,lower,upper,pf,pf_lower,pf_upper,level,exposed,reference,cases,total,reference_cases,reference_total,adjusted
        gart_nam,0.3119,0.1939,0.5001,0.6881,0.4999,0.8061,0.9,v,p,21,7100,68,7170,false""",
        labels={"arm": {"label": "injection", "levels": {"v": "vaccine", "p": "placebo"}}},
    ) == (
        [
            *("Method", "Vaccine Cases", "Vaccine Persons", "Placebo Cases", "Placebo Persons"),
            *("Risk ratio (90% CI)", "Prevented fraction, % (90% CI)"),
        ],
        [["Gart-Nam", "21", "7,100", "68", "7,170", "0.31 (0.19 to 0.50)", "68.8 (50.0 to 80.6)"]],
        ["Injection: vaccine against placebo."],
    )


@pytest.mark.parametrize(
    "name", ["persons", "p_value", "method", "level", "pf", "df", "ratio", "gap", "reference_cases"]
)
def test_a_users_column_is_never_taken_for_one_of_ours(name):
    sheet = f"{name},cases,estimate,lower,upper 2010,1200,4.27,4.03,4.52 0.0001,1300,5.1,4.8,5.4"
    headings, rows, _ = typeset({"type": "rates", "by": name}, "estimates", sheet)
    assert [x.lower() for x in headings] == [name, "cases", "rate per 1,000 person-years (95% ci)"]
    assert rows == [
        ["2010", "1,200", "4.27 (4.03 to 4.52)"],
        ["0.0001", "1,300", "5.10 (4.80 to 5.40)"],
    ]


def test_one_of_ours_is_never_taken_for_the_users():
    ratio = {"type": "rate_ratio", "exposure": "x", "strata": "cases"}
    headings, rows, _ = typeset(ratio, "strata", "stratum_cases,cases 2010,2010")
    assert (headings, rows) == (["Cases", "Cases"], [["2010", "2,010"]])
    headings, rows, _ = typeset(ratio, "estimates", "cases 2010")
    assert (headings, rows) == (["Cases"], [["2,010"]])


def test_another_packages_columns_get_plain_headings_and_few_digits():
    class Settings(Analysis):
        within: str

    assert typeset(
        {"type": "rates"},
        "own",
        """persons,start_year,events,mean_gain,mean_gain_lower,mean_gain_upper,method,p_value
        1200,2010,1200,0.123456789,0.1012,0.1456,gart_nam,0.0""",
        settings=Settings(type="other", within="persons"),
    )[:2] == (
        ["Persons", "Method", "Start year", "Events", "Mean gain (95% CI)", "p-value"],
        [["1200", "gart_nam", "2010", "1,200", "0.123 (0.101 to 0.146)", "p < 0.001"]],
    )


def test_withheld_rows_become_a_note_but_a_level_may_be_spelled_hidden():
    sheet = "job,estimate,lower,upper hidden,4.3,4.0,4.6 hidden,hidden,hidden,hidden"
    _, rows, notes = typeset({"type": "rates", "by": "job"}, "estimates", sheet, is_release=True)
    assert rows == [["hidden", "4.3 (4.0 to 4.6)"]]
    assert "left out" in notes[0]


def test_a_wide_table_is_cut_into_parts_that_fit_and_lose_nothing():
    columns = [Column("Group", False), *(Column(f"C{i}", group=f"G{i // 2}") for i in range(10))]
    cells = ["women", *(f"{i}.69 (0.67 to 9.72)" for i in range(10))]
    parts = list(fitted(Table("", "", columns, [Row(cells)], ["A note."])))
    assert len(parts) > 1 and all(sum(least_widths(x)) <= PAGE_WIDTH for x in parts)
    assert {x.rows[0].cells[0] for x in parts} == {"women"}
    assert [cell for x in parts for cell in x.rows[0].cells[1:]] == cells[1:]
    assert all(count == 2 for x in parts for name, count in x.groups if name)
    assert [note for x in parts for note in x.notes] == ["A note."]
