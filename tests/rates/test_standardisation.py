"""Standardised rates and ratios, on tables small enough to work by hand."""

import polars as pl
import pytest

from lexisflow import LexisflowError, LexisflowWarning, rates

TABLE = pl.DataFrame(
    [("F", 0, 2, 100), ("F", 50, 9, 100), ("M", 0, 0, 400), ("M", 50, 0, 200), ("X", 50, 1, 10)],
    ["sex", "age", "cases", "person_years"],
    orient="row",
)
REFERENCE = {"age": [0, 50], "rate": [0.01, 0.04]}


@pytest.mark.parametrize("name", ["world", "european_1976", "european_2013", "nordic", "who"])
def test_standards_hold_a_hundred_thousand(name):
    # The WHO's published percentages are rounded.
    total = 100_035 if name == "who" else 100_000
    assert rates.standard_population(name)["weight"].sum() == total


def test_a_group_that_lacks_a_band_has_no_rate():
    found = rates.standardised_rates(TABLE, {0: 3, 50: 1}, by="sex", per=100)
    assert found.frame["estimate"].to_list() == [pytest.approx(3.75), 0, None]
    assert found.frame["lower"][1] == 0 < found.frame["upper"][1]
    assert "1 of 3 groups" in found.notes[0]


def test_gamma_limits_are_exact_when_the_weights_are_the_person_years():
    women = TABLE.filter(sex="F")
    found = rates.standardised_rates(women, {"age": [0, 50], "weight": [1, 1]}).frame
    exact = rates.crude_rates(women).frame
    assert found.select("lower", "upper").row(0) == pytest.approx(
        exact.select("lower", "upper").row(0)
    )


def test_wide_bands_need_the_standard_merged():
    women = TABLE.filter(sex="F")
    assert rates.standardised_rates(women, "world").frame["estimate"].item() is None
    merged = rates.standardised_rates(women, "world", breaks=[0, 50, float("inf")])
    assert merged.frame["estimate"].item() == pytest.approx(0.8 * 0.02 + 0.2 * 0.09)


def test_a_standard_may_have_other_strata():
    standard = {"sex": ["F", "M"], "weight": [1, 3]}
    with pytest.warns(LexisflowWarning, match="10 person-years and 1 cases lie outside"):
        found = rates.standardised_rates(TABLE, standard)
    assert found.frame["estimate"].item() == pytest.approx(11 / 200 / 4)


def test_follow_up_without_a_reference_rate_is_refused_or_counted():
    young = {"age": [0], "rate": [0.01]}
    with pytest.raises(LexisflowError, match=r"310 person-years and 10 cases .* age 50"):
        rates.sir(TABLE, young, on="age")
    with pytest.warns(LexisflowWarning, match="left out"):
        assert rates.sir(TABLE, young, on="age", unmatched="drop").frame["expected"].item() == 5


def test_a_reference_must_match_once_and_in_the_same_bands():
    with pytest.raises(LexisflowError, match="several rows"):
        rates.sir(TABLE, {"age": [0, 0, 50], "rate": [1, 1, 1]}, on="age")
    with pytest.warns(LexisflowWarning, match="bands are wider"):
        rates.sir(TABLE, {"age": [0, 25, 50], "rate": [1, 1, 1]}, on="age")


@pytest.mark.parametrize(("limits", "upper"), [("exact", 3.68888), ("profile", 1.92073)])
def test_limits_without_cases(limits, upper):
    found = rates.sir(TABLE.filter(sex="M"), REFERENCE, on="age", limits=limits).frame
    assert found.select("estimate", "lower", "upper").row(0) == pytest.approx(
        (0, 0, upper / 12), 1e-5
    )


def test_one_age_band_wider_than_the_reference_is_pointed_out():
    rows = {"age": [40, 50, 55], "cases": [1, 2, 3], "person_years": [10, 10, 10]}
    reference = {"age": [40, 45, 50, 55], "rate": [0.1, 0.2, 0.3, 0.4]}
    with pytest.warns(LexisflowWarning, match="use the same bands"):
        rates.sir(rows, reference, on="age")
