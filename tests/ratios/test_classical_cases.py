"""The reference cases of Epi's twoby2, ci.pd and mh."""

import numpy as np
import polars as pl
import pytest
from support.reference import Case, dataset

from lexisflow import ratios

LIMITS = ("estimate", "lower", "upper")


def check_two_by_two(case, found):
    names = dict(zip(LIMITS, ("V1", "V2", "V3"), strict=True))
    p_values = [p for p in (found.p_value, found.exact_p_value) if p is not None]
    risks, measures = found.risks.rename(names), found.measures.rename(names)
    case.check({"risk": risks, "measures": measures, "p.value": p_values})


@pytest.mark.parametrize(("name", "level"), [("table", 0.9), ("large", 0.95)])
def test_two_by_two_of_a_table(name, level):
    case = Case.named(f"classical/twoby2-{name}")
    table = np.reshape(case.content["inputs"]["n"], (2, 2), order="F")
    check_two_by_two(case, ratios.two_by_two(table, level=level))


def test_two_by_two_of_subjects():
    found = ratios.two_by_two(dataset("births"), exposure="hyp", cases="lowbw", total=1)
    check_two_by_two(Case.named("classical/twoby2-births"), found)


def differences(found, lower, upper):
    return found.to_frame().rename({"estimate": "diff", "lower": lower, "upper": upper})


def test_risk_differences_of_vectors():
    case = Case.named("classical/cipd-vectors")
    a, b, c, d = case.frame("d").to_numpy().T
    tables = np.column_stack([a, a + c, b, b + d])
    adjusted = ratios.risk_difference(tables, method="agresti_caffo", level=0.9)
    case.check(
        {
            "newcombe": differences(ratios.risk_difference(tables), "2.5%", "97.5%"),
            "agresti.caffo": differences(adjusted, "5%", "95%"),
        }
    )


def test_risk_differences_of_subjects():
    lep = dataset("lep")
    options = {"exposure": "bcg", "compare": ("no", "yes"), "cases": "d", "total": 1}
    by_sex = differences(ratios.risk_difference(lep, by="sex", level=0.9, **options), "5%", "95%")
    men = ratios.risk_difference(lep.filter(sex="male"), **options).to_frame()
    Case.named("classical/cipd-tables").check(
        {
            "array": by_sex.with_columns(row=pl.format("{}:", "sex")),
            "matrix": men.select(LIMITS).row(0),
        }
    )


def check_pooled(case, found):
    names = {"std_error": "se.log.ratio", "lower": "cl.lower", "upper": "cl.upper"}
    case.check(found.to_frame().rename(names | {"statistic": "chisq", "p_value": "p.value"}))


@pytest.mark.parametrize(
    ("name", "compare", "options"),
    [
        ("cohort", ("e1", "e2"), {"person_years": "Y", "strata": ["C1", "C2"], "level": 0.9}),
        ("cohort-by", ("e3", "e1"), {"person_years": "Y", "strata": "C1", "by": "C2"}),
        ("case-control", ("e2", "e1"), {"controls": "H", "strata": "C2", "by": "C1", "level": 0.9}),
    ],
)
def test_mantel_haenszel(name, compare, options):
    case = Case.named(f"classical/mh-{name}")
    data = case.frame("d")
    check_pooled(
        case, ratios.mantel_haenszel(data, exposure="E", compare=compare, cases="D", **options)
    )


def test_mantel_haenszel_of_subjects():
    columns = {"exposure": "bcg", "cases": "d", "controls": 1 - pl.col("d"), "strata": "sex"}
    found = ratios.mantel_haenszel(dataset("lep"), compare=("yes", "no"), **columns)
    check_pooled(Case.named("classical/mh-lep"), found)
