"""What a co-author would stumble over."""

import math

import polars as pl
import pytest

from lexisflow.analyses.offer import OfferedSheet
from lexisflow.analyses.shared.scope import Scope, calendar_years
from lexisflow.disclosure.estimates import DIGITS, ROW, rounded
from lexisflow.report.blocks import Span
from lexisflow.report.material import Sheet
from lexisflow.report.methods import cohort_methods
from lexisflow.report.sections.findings import caution
from lexisflow.report.tables.keys import Keys
from lexisflow.report.tables.sheets import AnalysisSheet
from lexisflow.study import parse_study

DRUG = {"source": "buys", "method": "fixed", "lasts": "90 days"}
STUDY = parse_study(
    {
        "sources": {
            "p": {"path": "p.csv", "id": "id"},
            "buys": {"path": "buys.csv", "id": "id", "date": "date", "code": "atc"},
            **{name: {"path": f"{name}.csv"} for name in ("cases", "people", "national")},
        },
        "cohort": {"source": "p", "entry": "start", "exit": "2020-12-31", "covariates": "sex"},
        "events": {"Dead": {"column": "died", "absorbing": True}},
        "drugs": {"a": {**DRUG, "codes": "A"}, "b": {**DRUG, "codes": "B"}},
        "design": {"exposed": {"drug": "a"}, "comparator": {"drug": "b"}}
        | {"follow_up": "intention_to_treat", "max_follow_up": "120 days"},
        "tables": {"t": {"split": {"since_entry": [0, 0.1, 1]}, "by": "sex"}},
        "analyses": {
            "risk": {"type": "risk_ratio", "outcome": "Dead", "exposure": "arm"}
            | {"horizon": ["30 days", "90 days"]},
            "smr": {"type": "sir", "table": "t", "to": "Dead", "by": ["sex", "since_entry"]}
            | {"match": "sex", "reference_rates": {"source": "national", "rate": "rate"}},
            "rates": {"type": "rates", "source": "cases", "by": "age"}
            | {"population": {"source": "people", "count": "n", "split": {"age": [0, 50, 60]}}},
        },
        "labels": {"a": "aspirin"},
    }
)


def test_a_cautions_keys_are_set_as_code():
    assert caution("Give `match.exact`.").spans[1:] == [
        Span("Give "),
        Span("match.exact", "code"),
        Span("."),
    ]


@pytest.mark.parametrize(
    ("analysis", "column", "value", "words"),
    [
        ("risk", "exposed", "exposed", "aspirin"),
        ("risk", "reference", "comparator", "b"),
        ("risk", "horizon", "0.24640657", "90 days"),
        ("smr", "variable", "sex, since_entry", "Sex and time since entry"),
    ],
)
def test_rows_are_named_as_in_the_findings(analysis, column, value, words):
    key = Keys(STUDY, STUDY.analyses[analysis]).of_own(column, [column])
    assert key.words({column: value}) == words


def test_a_populations_bands_have_both_their_edges():
    assert Keys(STUDY, STUDY.analyses["rates"]).level("age", "50.0") == "50 to 60"


@pytest.mark.parametrize(("ratio", "pf", "columns"), [("0.5", "0.5", 2), ("2", "-1", 1)])
def test_a_harm_has_no_prevented_fraction(ratio, pf, columns):
    sheet = Sheet("", ["ratio", "pf"], [{"ratio": ratio, "pf": pf}])
    found = AnalysisSheet(STUDY, STUDY.analyses["risk"], {}, "estimates", sheet)
    assert len(found.numbers) == columns


def test_a_span_of_years_ends_with_its_last_year():
    spans = [(2020, 2025), (2024, 2025), (2020, math.inf)]
    assert [calendar_years(*x) for x in spans] == ["2020 to 2024", "2024", "2020 or later"]


def test_a_finding_has_one_limit_to_the_time_since_entry():
    scope = Scope.of_rates(STUDY.analyses["smr"], STUDY, scales={})
    assert scope.limits == " through 2020 for up to 120 days"


def test_the_methods_speak_of_death():
    assert cohort_methods(STUDY)[1].startswith("Death occurred on")


def test_a_released_rise_has_the_decimals_of_a_fall():
    sheet = OfferedSheet("", [], ["estimate"], [], False, None, None, [], is_drift=True)
    rows = pl.DataFrame({"estimate": [0.9766, 1.0234] * 2, DIGITS: [3, 3, 2, 2]})
    released = rounded(rows.with_row_index(ROW), sheet)["estimate"]
    assert released.to_list() == ["0.977", "1.023", "0.98", "1.02"]
