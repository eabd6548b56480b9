"""The age-period-cohort model, against its definitions."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from support.lexis_cells import planted_cells

from lexisflow import EstimationError, LexisflowError, LexisflowWarning, apc

CELLS = planted_cells()
BASES = ["natural", "bspline", "linear", "factor"]


def log_effects(fit, cells):
    times = cells.with_columns(cohort=pl.col("period") - pl.col("age"))
    return {
        scale: np.interp(times[scale], curve[scale], curve["estimate"].log())
        for scale, curve in {"age": fit.age, "period": fit.period, "cohort": fit.cohort}.items()
    }


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("references", [{}, {"ref_period": 1982.5, "ref_cohort": 1925}])
@pytest.mark.parametrize("parametrisation", ["ACP", "APC", "AdCP", "AdPC"])
def test_effects_multiply_to_the_fitted_rates(basis, references, parametrisation):
    fit = apc.fit_apc(CELLS, basis=basis, parametrisation=parametrisation, **references)
    total, rates = sum(log_effects(fit, CELLS).values()), fit.predict(CELLS)
    if "d" in parametrisation:
        scale = "cohort" if parametrisation == "AdCP" else "period"
        years = rates[scale].to_numpy() - fit.references[scale]
        total += years * np.log(fit.net_drift["estimate"][0])
    assert_allclose(total, rates["estimate"].log(), atol=1e-9)
    assert_allclose(rates["estimate"] @ CELLS["person_years"], CELLS["cases"].sum())


@pytest.mark.parametrize("parametrisation", ["Ad-C-P", "Ad-P-C", "AC-P", "AP-C"])
def test_a_constant_rate_leaves_no_effects(parametrisation):
    cells = CELLS.with_columns(cases=pl.col("person_years") / 100)
    fit = apc.fit_apc(cells, parametrisation=parametrisation, per=100)
    assert_allclose(fit.to_frame()["estimate"], 1)


@pytest.mark.parametrize("triangles", [False, True])
def test_local_drifts_are_the_slopes_at_each_age(triangles):
    # A quadratic in cohort gives each age its own slope over periods centred on 1990.
    cells = planted_cells(triangles=triangles)
    cohort = pl.col("period") - pl.col("age") - 1930
    cells = cells.with_columns(
        cases=1e3 * (0.01 * cohort + 1e-4 * cohort**2).exp(), person_years=1e5
    )
    fit = apc.fit_apc(cells, basis="bspline", drift_weights="equal")
    slopes = 0.01 + 2e-4 * (60 - fit.local_drift["age"].to_numpy())
    assert_allclose(fit.local_drift["estimate"].log(), slopes, atol=1e-9)
    assert_allclose(fit.net_drift["estimate"].log(), 0.01)


def test_a_level_without_cases_is_null_and_changes_nothing_else():
    empty = (pl.col("period") - pl.col("age")).is_in([1895.0, 1965.0]) | (pl.col("age") == 52.5)
    with pytest.warns(LexisflowWarning) as caught:
        fit = apc.fit_apc(CELLS.with_columns(pl.col("cases") * ~empty), basis="factor")
    assert tuple(str(each.message) for each in caught) == fit.notes
    assert "cohort 1895, 1965." in fit.notes[1]
    without = apc.fit_apc(CELLS.filter(~empty), basis="factor")
    assert fit.to_frame()["estimate"].null_count() == 3
    assert_frame_equal(fit.to_frame().drop_nulls(), without.to_frame())
    assert_frame_equal(fit.net_drift, without.net_drift)
    with pytest.raises(EstimationError, match="reference cohort 1895 has no cases"):
        apc.fit_apc(CELLS.with_columns(pl.col("cases") * ~empty), basis="factor", ref_cohort=1895)


def test_a_factor_on_triangles_identifies_only_the_half_with_the_reference():
    cells = planted_cells(triangles=True)
    with pytest.warns(LexisflowWarning, match="aliased"):
        fit = apc.fit_apc(cells, basis="factor", parametrisation="AC-P", ref_cohort=1931.67)
    assert fit.age["estimate"].is_null().to_list() == [False, True] * 8
    assert fit.local_drift["estimate"].null_count() == 0


def test_empty_rows_and_merged_knots_are_noted():
    cells = pl.concat([CELLS.head(2).with_columns(pl.col("cases", "person_years") * 0), CELLS])
    with pytest.warns(LexisflowWarning):
        fit = apc.fit_apc(cells, knots={"age": 12}, drift_weights=np.arange(-2, 64))
    assert fit.notes[0] == "2 rows with no person-years were left out."
    assert "instead of 12" in fit.notes[1]
    plain = apc.fit_apc(CELLS, knots={"age": fit.knots["age"]}, drift_weights=np.arange(64))
    assert_frame_equal(fit.to_frame(), plain.to_frame())


def test_row_order_and_kind_of_table_do_not_matter():
    shuffled = CELLS.sample(fraction=1, shuffle=True, seed=1).to_pandas()
    assert_frame_equal(apc.fit_apc(shuffled).to_frame(), apc.fit_apc(CELLS).to_frame())
    assert "reference cohort" in repr(apc.fit_apc(CELLS))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cases": 0}, "no cases"),
        ({"cases": -1}, "64 values of cases are negative"),
        ({"person_years": 0}, "cases but no person-years"),
        ({"age": pl.when(pl.col("age") > 45).then("age")}, "8 rows have a missing"),
        ({"period": 2000}, "same period"),
        ({"parametrisation": "CAP"}, "no parametrisation"),
        ({"knots": {"agee": 4}}, "Did you mean 'age'"),
        ({"knots": [40, 60]}, "mapping"),
        ({"knots": {"age": 4.5}}, "whole number"),
        ({"knots": 2, "basis": "bspline"}, "at least 3"),
        ({"basis": "factor", "ref_cohort": 1931}, "nearest is 1930"),
        ({"drift_weights": "D"}, "no drift weighting"),
        ({"drift_weights": -1}, "negative"),
        ({"drift_weights": "rate", "cases": pl.col("age") > 45}, "8 cells have none"),
        ({"family": "binomial", "person_years": 5}, "more events than trials"),
        ({"per": 0}, "per must"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(LexisflowError, match=message):
        apc.fit_apc(CELLS, **options)


def test_centroids_are_the_means_of_points_spread_evenly():
    breaks = {
        "age": [0, 4, 10],
        "period": [2000, 2003, 2010],
        "cohort": [-np.inf, 1997, 2002, 2010],
    }
    age, period = np.random.default_rng(0).uniform(0, 10, (2, 200_000)) + np.array([[0], [2000]])
    times = {"age": age, "period": period, "cohort": period - age}
    lefts = {
        name: np.take(breaks[name], np.digitize(x, breaks[name]) - 1) for name, x in times.items()
    }
    cells = pl.DataFrame({**lefts, "a": age, "p": period}).group_by(*lefts).mean()
    found = apc.centroids(cells, breaks, cohort="cohort")
    assert_allclose(found.select("age", "period"), cells.select("a", "p"), atol=0.03, rtol=0)


def test_centroids_of_slivers_and_open_bands():
    breaks = {"age": [40, 41, np.inf], "period": [2000, 2001], "cohort": [1958, 1959, 1961, 1962]}
    slivers = {"age": [40, 40], "period": [2000, 2000], "cohort": [1958, 1961]}
    found = apc.centroids(slivers, breaks, cohort="cohort")
    assert found.rows() == [(41, 2000, 1959), (40, 2001, 1961)]
    with pytest.raises(LexisflowError, match="open band of age"):
        apc.centroids({"age": [41], "period": [2000]}, breaks)
