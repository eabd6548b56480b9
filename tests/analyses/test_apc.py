"""The study types `apc` and `lee_carter`."""

import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.lexis_cells import planted_cells
from support.studies import run_here, write_study

from lexisflow import LexisflowError, apc
from lexisflow.core.workflow import ANALYSIS_SUMMARY
from lexisflow.simulate import log_death_rate, write_register
from lexisflow.study import load_study

SOURCE = {"cells": {"path": "cells.csv"}}


def analyse(folder, cells, **analyses):
    named = {name: {"source": "cells", **settings} for name, settings in analyses.items()}
    study = write_study(folder, {"sources": SOURCE, "analyses": named}, cells=cells)
    return run_here(study, until="report") / "analyses"


def summary(folder):
    return json.loads((folder / ANALYSIS_SUMMARY).read_text())


def same(file, frame, **key):
    written = pl.read_csv(file).filter(**key) if key else pl.read_csv(file)
    assert_frame_equal(written.select(frame.columns), frame, check_dtypes=False)


def test_every_option_of_apc_reaches_the_fit(tmp_path):
    cells = planted_cells().with_columns(w=pl.col("cases").sqrt())
    options = {"basis": "linear", "knots": {"age": [40, 55, 80], "period": 2}, "per": 100}
    options |= {"parametrisation": "AdPC", "family": "binomial", "level": 0.9}
    options |= {"ref_period": 1990, "ref_cohort": 1930}
    more = {"drift_weights": {"column": "w"}, "predict_periods": 2012, "draw_observed": False}
    folder = analyse(tmp_path, cells, trend={"type": "apc", **options, **more}) / "trend"
    fit = apc.fit_apc(cells, **options, drift_weights=pl.col("w"))
    for name in (
        "age",
        "period",
        "cohort",
        "drift",
        "net_drift",
        "local_drift",
        "deviance",
        "tests",
    ):
        same(folder / f"{name}.csv", getattr(fit, name))
    same(folder / "predicted.csv", fit.predict(fit.age, period=2012))
    assert list(summary(folder)["figures"]) == ["effects", "local_drift"]


def test_a_group_without_cases_costs_no_other(tmp_path):
    groups = {"$F$": planted_cells(1), "M": planted_cells(2), "X": planted_cells()}
    groups["X"] = groups["X"].with_columns(cases=pl.col("cases") * 0)
    cells = pl.concat(part.with_columns(sex=pl.lit(sex)) for sex, part in groups.items())
    knots = {"knots": 3, "by": "sex"}
    folder = analyse(
        tmp_path,
        cells,
        trend={"type": "apc", "draw_observed": False, **knots},
        products={
            "type": "lee_carter",
            "all_models": True,
            "starts": 4,
            "draw_observed": False,
            **knots,
        },
    )
    same(folder / "trend/age.csv", apc.fit_apc(groups["M"], knots=3, per=1000).age, sex="M")
    compared = apc.compare_models(groups["$F$"], knots=3, per=1000, starts=4)
    same(folder / "products/models.csv", compared.to_frame(), sex="$F$")
    for name, effect in compared.lee_carter["APa"].effects.items():
        same(folder / f"products/{name}.csv", effect, sex="$F$")
    for name in ("trend", "products"):
        assert pl.read_csv(folder / name / "failed.csv")["sex"].to_list() == ["X"]
        assert "no fit for sex X. There are no cases" in summary(folder / name)["cautions"][0]
        assert (
            summary(folder / name)["findings"][0] == "There is no fit for 1 of 3 groups: (sex X)."
        )


def test_failures_and_empty_levels_are_reported(tmp_path):
    cells = planted_cells().with_columns(
        pl.col("cases") * (pl.col("age") > 45), none=pl.lit(0, pl.Int64)
    )
    folder = analyse(
        tmp_path,
        cells,
        no_events={"type": "apc", "cases": "none"},
        hurried={"type": "lee_carter", "knots": 3, "max_iterations": 1},
        levels={"type": "apc", "basis": "factor"},
    )
    assert "no cases" in summary(folder / "no_events")["failure"]
    assert "did not converge" in summary(folder / "hurried")["failure"]
    assert not list((folder / "hurried").glob("*.csv"))
    assert "no effect, for age 42.5" in summary(folder / "levels")["cautions"][0]
    assert pl.read_csv(folder / "levels/age.csv")["estimate"].is_null().arg_true().to_list() == [0]
    assert (folder / "levels/observed_rates.svg").exists()


@pytest.mark.parametrize("triangles", [False, True])
def test_cases_from_a_register_with_person_years_from_a_census(tmp_path, triangles):
    ages, dates = np.meshgrid(range(35, 90, 5), range(1970, 2015, 5))
    census = pl.DataFrame({"age": ages.ravel(), "period": dates.ravel(), "population": 40_000})
    cells = planted_cells(triangles=triangles).with_columns(person_years=200_000 / (1 + triangles))
    late_case = pl.DataFrame({"age": 50.0, "period": 2030.0, "cases": 7})
    register = pl.concat([cells.drop("person_years"), late_case]).with_columns(
        pl.col("age", "period") // 5 * 5, cohort=(pl.col("period") - pl.col("age")) // 5 * 5
    )
    population = {"source": "census", "split": {"age": list(range(40, 85, 5))}}
    common = {"source": "cells", "population": {**population, "triangles": triangles}}
    common |= {"knots": 3, "draw_observed": False}
    study = {
        "sources": {**SOURCE, "census": {"path": "census.csv"}},
        "analyses": {name: {"type": name, **common} for name in ("apc", "lee_carter")},
    }
    study_file = write_study(tmp_path, study, cells=register, census=census)
    for name, fit in {"apc": apc.fit_apc, "lee_carter": apc.fit_lee_carter}.items():
        folder = run_here(study_file, until="report") / "analyses" / name
        same(
            folder / "fitted.csv",
            fit(cells, knots=3, per=1000).predict(cells.sort("age", "period")),
        )
        assert "Left out: 7 cases outside" in summary(folder)["cautions"][0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"by": "age"}, "already in use"),
        ({"triangles": True}, "triangles"),
        ({"population": {"source": "cells"}, "family": "binomial"}, "numbers at risk"),
        ({"basis": "bspline", "knots": 2}, "at least 3"),
        ({"type": "lee_carter", "knots": {"period_multipler": 3}}, "period_multiplier"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, settings, message):
    analyses = {"trend": {"type": "apc", "source": "cells", **settings}}
    with pytest.raises(LexisflowError, match=message):
        load_study(write_study(tmp_path, {"sources": SOURCE, "analyses": analyses}))


KNOTS = {
    "age": [40, 50, 60, 70, 80, 90],
    "period": [2000, 2005, 2010, 2015, 2020],
    "cohort": [1910, 1923, 1935, 1947, 1960, 1975],
}


@pytest.fixture(scope="module")
def register_results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("register")
    write_register(folder, persons=300_000, seed=1)
    # Sex and metformin change mortality too, and metformin is not evenly used over the periods.
    by = ["sex", "metformin_exposed"]
    spans = {"age": (40, 90), "period": (2000, 2020), "cohort": (1910, 1980)}
    split = {name: {"from": low, "to": high, "by": 2} for name, (low, high) in spans.items()}
    common = {"type": "apc", "table": "main", "to": "Dead", "by": by, "knots": KNOTS}
    common |= {"parametrisation": "AdCP", "drift_weights": "cases", "draw_observed": False}
    drug = {"source": "purchases", "codes": ["A10BA02"], "method": "dose", "per_day": 1}
    purchases = {"id": "pnr", "date": "dispensed", "code": "atc", "amount": "ddd"}
    study = {
        "sources": {
            "persons": {"path": "persons.csv", "id": "pnr"},
            "purchases": {"path": "purchases.csv", **purchases},
        },
        "cohort": {
            "source": "persons",
            "birth": "born",
            "entry": ["diagnosed", "2000-01-01"],
            "exit": ["emigrated", "2019-12-31"],
            "covariates": ["sex"],
        },
        "events": {"Dead": {"column": "died", "absorbing": True}},
        "drugs": {"metformin": {**drug, "grace": "30 days"}},
        "tables": {"main": {"split": split, "by": by}},
        "analyses": {"squares": common, "triangles": {**common, "triangles": True}},
    }
    return run_here(write_study(folder, study), until="report")


def planted_curvature(scale, times):
    """The true effect of one scale, up to a straight line, from differences of the log rate."""
    grid = np.arange(times.min() - 1, times.max() + 1, 0.01)
    # A step in one scale moves one other scale, but two such steps cancel all but their shared one.
    age, period = {"age": (grid, 2010), "period": (65, grid), "cohort": (2010 - grid, 2010)}[scale]
    steps = {"age": ((1, 0), (1, 1)), "period": ((0, 1), (1, 1)), "cohort": ((-1, 0), (0, 1))}
    first, second = 0.01 * np.array(steps[scale])
    corners = [(0 * first, 1), (first, -1), (second, -1), (first + second, 1)]
    bend = sum(sign * log_death_rate(age + a, period + p) for (a, p), sign in corners)
    return np.interp(times, grid + 0.01, (bend.cumsum() - bend).cumsum())


@pytest.mark.parametrize("shape", ["squares", "triangles"])
@pytest.mark.parametrize("scale", ["age", "period", "cohort"])
def test_the_planted_curvatures_are_recovered(register_results, shape, scale):
    effects = pl.read_csv(register_results / "analyses" / shape / f"{scale}.csv")
    # The subgroups share their curvatures, so their curves are averaged, where all have many cases.
    low, high = {"age": (46, 90), "period": (2000, 2020), "cohort": (1918, 1960)}[scale]
    mean = (
        effects.filter(pl.col(scale).is_between(low, high))
        .group_by(pl.col(scale).round(6))
        .agg(pl.col("estimate").log().mean(), groups=pl.len())
    )
    assert (mean["groups"] == 4).all()
    times, found = mean[scale].to_numpy().astype(float), mean["estimate"].to_numpy()
    planted = planted_curvature(scale, times)
    found, planted = (
        y - np.polynomial.Polynomial.fit(times, y, 1)(times) for y in (found, planted)
    )
    assert planted.std() > 0.04
    # Few die young, so chance alone leaves about a quarter of the size of the age curvature.
    assert (found - planted).std() < planted.std() / (2 if scale == "age" else 5)


def test_triangles_lie_at_their_centroids(register_results):
    cells = pl.read_csv(register_results / "analyses/triangles/fitted.csv")
    within = cells.select((pl.col("age", "period") % 2 * 3).round(6)).unique().sort("age")
    assert within.rows() == [(2, 4), (4, 2)]
