"""A small, valid call of every public function and method of the library."""

import inspect
from datetime import date
from functools import cache

import numpy as np
import polars as pl

import lexisflow as lf
from lexisflow import apc, casecontrol, comparisons, multistate, rates, ratios, surveillance
from lexisflow.plots.shared.style import new_figure

PACKAGES = [
    getattr(lf, x) for x in lf.__all__ if x != "analyses" and inspect.ismodule(getattr(lf, x))
]
RANDOM = np.random.default_rng(3)
PERSONS = pl.DataFrame(
    {
        "id": range(60),
        "per": RANDOM.uniform(2000, 2003, 60),
        "age": RANDOM.uniform(50, 70, 60),
        "years": RANDOM.uniform(0.5, 5, 60),
        "dead": RANDOM.random(60) < 0.6,
        "x": RANDOM.normal(size=60),
        "score": RANDOM.uniform(0.2, 0.8, 60),
        "arm": [True, False] * 30,
        "job": ["A", "B", "C"] * 20,
        "pair": np.arange(60) // 2,
        "cases": RANDOM.integers(1, 9, 60),
        "total": 12,
    }
).with_columns(end=pl.col("per") + pl.col("years"), ill=pl.when("dead").then(pl.col("years") + 1))
_AGE, _PERIOD = np.mgrid[50:75:5, 2000:2025:5].reshape(2, -1)
CELLS = pl.DataFrame(
    {
        "age": _AGE,
        "period": _PERIOD,
        "cases": RANDOM.poisson(200 * np.exp((_AGE - 60) / 15 - (_PERIOD - 2010) * _AGE / 2000)),
        "person_years": 10_000.0,
    }
)
FUTURE = {"age": range(50, 75, 5), "period": 2025, "person_years": 10_000}
TWO_GROUPS = {"data": PERSONS, "exposure": "arm"}
EXAMINED = {"data": PERSONS, "last_well": "years", "first_ill": "ill"}
BUILDING = {
    "data": PERSONS,
    "id": "id",
    "entry": {"per": "per", "age": "age"},
    "duration": "years",
    "entry_state": "Well",
    "exit_state": pl.when("dead").then(pl.lit("Dead")).otherwise(pl.lit("Well")),
}


@cache
def lexis():
    return lf.Lexis.from_frame(**BUILDING)


def series():
    """Four persons with 20 of 100 days after a dose, and two of their four cases in them."""
    ids, times = [1, 2, 3, 4], {"entry": {"per": date(2021, 1, 1)}, "calendar": "exact"}
    return {
        "lexis": lf.Lexis.from_frame(
            {"id": ids}, id="id", exit={"per": date(2021, 4, 10)}, **times
        ),
        "outcome": {"lex_id": ids, "per": [date(2021, month, 9) for month in (1, 2, 2, 3)]},
        "exposed": {"lex_id": ids, "per": date(2021, 2, 1)},
        "windows": [1, 21],
    }


@cache
def fits():
    """One of each kind, by its class's name."""
    found = [
        rates.fit_poisson(lexis(), "job + age"),
        rates.fit_cox(lexis(), "job + age", scale="per"),
        multistate.fit_fine_gray(lexis(), "job + age", to="Dead"),
        casecontrol.fit_conditional_logistic(PERSONS, "age", case="dead", sets="job"),
        apc.fit_apc(CELLS, knots=3),
        apc.fit_lee_carter(CELLS, knots=2, starts=1),
        multistate.fit_interval_censored(**EXAMINED, first_well=0, breaks=[0, 7]),
        comparisons.fit_sccs(**series()),
        surveillance.fit_trend(rates.crude_rates(CELLS, by="period")),
        surveillance.fit_projection(CELLS, FUTURE),
        ratios.fit_clusters(**TWO_GROUPS, weighting="phi"),
    ]
    return {type(fit).__name__: fit for fit in found}


def functions():
    """Every public function, by its package and name."""
    for package in (lf, *PACKAGES, lf.followup.statistic):
        for name in package.__all__:
            if inspect.isfunction(value := getattr(package, name)):
                yield f"{package.__name__.rpartition('.')[2]}.{name}", value


def methods(owner):
    """Every public method of an object, by its class and name."""
    for name, _ in inspect.getmembers(type(owner), inspect.isroutine):
        if not name.startswith("_") and inspect.isroutine(value := getattr(owner, name)):
            yield f"{type(owner).__name__}.{name}", value


def owners():
    """An object of each class whose methods take arguments."""
    poisson, grid = fits()["PoissonFit"], {"age": [50.0, 51.0, 52.0], "job": "A"}
    return [
        lexis().split(age=[0, 100]),
        *fits().values(),
        rates.estimates(poisson),
        rates.cumulative_rate(poisson, grid),
        rates.natural_spline([1, 2, 3], df=2),
        multistate.aalen_johansen(lexis()),
        multistate.transition_probabilities(lexis()),
        multistate.cumulative_risks({"Dead": poisson}, grid, samples=5),
        multistate.state_counts(lexis(), times=[2001, 2002]),
        comparisons.propensity_scores(PERSONS, "age", exposed="arm"),
    ]


def arguments(folder):
    """Valid values: by the name of a parameter, and where those do not suit, by function."""
    lx, fit, poisson = lexis(), fits(), fits()["PoissonFit"]
    grid = pl.DataFrame({"age": [50.0, 51.0, 52.0], "job": "A", "period": 2010.0, "per": 2001.0})
    grid = grid.with_columns(day=3, group=True)
    dated = {"lex_id": [0, 1], "per": [2003.1, 2003.2]}
    purchases, state = {**dated, "amount": 0.5}, multistate.aalen_johansen(lx)
    curve, roc = rates.predict(poisson, grid), casecontrol.roc(PERSONS, case="dead", test="x")
    crude, national = rates.crude_rates(CELLS, by="period"), {"age": range(50, 75, 5), "rate": 0.01}
    scored, matrix = {"exposed": "arm", "score": "score"}, np.vander([1.0, 2, 4, 7])
    life = {"age": range(100), "rate": 0.01}
    net = {"reference": life, "death": "Dead", "times": [1, 2], "on": "age"}
    lx.write_parquet(folder / "saved.parquet")
    by_name = {
        **{"lexis": lx, "data": PERSONS, "formula": "age", "model": poisson, "fit": poisson},
        **{"case": "dead", "sets": "job", "exposure": "arm", "pair": "pair", "by": "job", **scored},
        **{"level": 0.9, "x": [1.0, 2, 4, 7], "t": [1.0, 2, 3, 4], "matrix": matrix},
        **{"first": matrix, "second": matrix, "onto": matrix, "samples": 2, "times": [1.0, 2.0]},
        **{"states": "Well", "at": pl.col("per") + 0.2, "path": folder / "saved.parquet"},
        **{"mortality": [0.1, 0.2], "roc": roc, "values": "x", "weights": "score", "time": 2001},
        **{"scale": "per", "knots": [1, 2, 3], "reference": 2},
        **{"offset": np.zeros(1), "fits": fit["ApcFit"]},
    }
    on_cells = "fit_poisson lexis_heat_map rate_view rate_views crude_rates"
    on_grid = "predict design offset rate relative_rate stratum cumulative_rate survival"
    three = new_figure().subplots(1, 3)
    frame = {"ages": (50, 70), "dates": (1920, 2020), "rates": (0.001, 0.1)}
    by_function = {
        **{name: {"data": CELLS} for name in on_cells.split()},
        **{name: {"data": grid} for name in on_grid.split()},
        "IntervalCensoredFit.predict": {"data": grid, "time": 1},
        "linear_predictor": {"values": None},
        **{
            f"{x}.linear_predictor": {"values": None, "design": y.design(grid[0])}
            for x, y in fit.items()
            if hasattr(y, "design")
        },
        "mantel_haenszel": {"person_years": "years", "strata": "job"},
        "numbers_at_risk": {"data": {"time": [2001, 2002], "at_risk": [9, 8]}},
        "from_frame": BUILDING,
        "add_covariates": {"visits": {**dated, "bmi": 25}},
        "add_drug": {"purchases": {"statin": purchases}, "method": "fixed", "lasts": 1},
        "coarsen": {"shorter_than": 0.1},
        "concat": {"parts": [lx]},
        "cut": {"state": "Ill"},
        "xcut": {"state": "Ill"},
        "hstack": {"table": PERSONS.select(y="x")},
        "join": {"table": {"job": ["A", "B", "C"], "pay": 1}, "on": "job"},
        "mcut": {"events": {"Ill": pl.col("per") + 0.2}},
        "rcut": {"events": {**dated, "state": "Ill"}},
        "Lexis.relevel": {"groups": {"Gone": ["Dead"]}},
        "remove_transition": {"from_state": "Well", "to_state": "Dead"},
        "rename": {"names": {"x": "y"}},
        "split": {"age": [60]},
        "tabulate": {"split": {"age": [0, 60, 100]}},
        "time_band": {"scale": "age"},
        "from_adtte": {
            "data": {
                "USUBJID": 1,
                "PARAMCD": ["OS"],
                "AVAL": 1.0,
                "AGE": 60,
                "STARTDT": date(2000, 1, 1),
                "ADT": date(2001, 1, 1),
                "CNSR": 0,
            },
            "entry_state": "Well",
            "events": {"OS": "Dead"},
        },
        "band_values": {"values": [1, 2], "breaks": [0, 5]},
        "decimal_years": {"dates": [date(2000, 1, 1)]},
        "to_dates": {"years": [2000.5]},
        "exposure_at_breaks": {
            "purchases": {"id": [1], "date": [2000.0], "amount": 1},
            "follow_up": {"id": [1], "entry": [2000.0], "exit": [2002.0]},
            "breaks": [2000, 2001],
        },
        "life_lines": {"entry_date": [2000.0], "exit_date": [2001.0], "birth_date": [1950.0]},
        "followup.relevel": {"values": ["a", "b"], "groups": {"c": ["a"]}},
        "quantile": {"probability": 0.5},
        "ratio": {"numerator": "x", "denominator": "score"},
        "triangle_person_years": {
            "data": {"age": [0, 1, 0, 1], "period": [2000, 2000, 2001, 2001], "population": 9}
        },
        "centroids": {
            "data": CELLS,
            "breaks": {"age": range(50, 80, 5), "period": range(2000, 2030, 5)},
        },
        "compare_models": {"data": CELLS, "knots": 2, "starts": 1},
        "fit_apc": {"data": CELLS, "knots": 2},
        "fit_lee_carter": {"data": CELLS, "knots": 2, "starts": 1},
        "effects": {"response": "x"},
        "roc": {"test": "x"},
        "sample_controls": {"exit": "years"},
        "coding_matrix": {"levels": 3, "coding": "sum"},
        "compare": {"data": grid, "reference": grid[0]},
        "floating_trend": {"model": rates.fit_poisson(lx, "job + x - 1")},
        "from_coefficients": {"values": [1, 2], "covariance": np.eye(2)},
        "knots_by_cases": {"cases": [1, 1, 1, 1], "count": 2},
        "natural_spline": {"df": 2},
        "ns": {"df": 2},
        "ratio_of_rates": {"first": crude, "second": crude},
        "sir": {"data": CELLS, "reference": national, "on": "age"},
        "sir_tests": {"data": rates.sir(CELLS, national, on="age", by="period"), "by": "period"},
        "standard_population": {"standard": "nordic"},
        "standardised_rates": {"data": CELLS, "standard": dict.fromkeys(range(50, 75, 5), 1)},
        "comorbidity_index": {"records": {"id": [1], "code": ["I21"]}, "id": "id", "code": "code"},
        "covariate_balance": {"variables": ["x"]},
        "days_covered": {"covered": "arm"},
        "fit_sccs": series(),
        "match_risk_sets": {
            "data": PERSONS.select("id", "per", "end", use="arm"),
            "id": "id",
            "start": "per",
            "stop": "end",
            "exposed_at": pl.when("use").then("per"),
        },
        "propensity_weights": {"estimand": "ate"},
        "cumulative_risks": {"models": {"Dead": poisson}, "data": grid, "samples": 5},
        "of_rates": {
            "states": ("Well", "Dead"),
            "times": np.arange(3.0),
            "rates": np.ones((2, 1, 3)),
        },
        "fit_fine_gray": {"to": "Dead"},
        "fit_interval_censored": {**EXAMINED, "first_well": 0, "breaks": [0, 7]},
        "simulate": {
            "transitions": {"Well": {"Dead": 0.5}},
            "persons": lx.head(2),
            "absorbing": "Dead",
        },
        "years_of_life_lost": {"diseased": [0.2, 0.3]},
        "apc_effects": {"axes": lf.plots.apc_frame(**frame)},
        "apc_frame": frame,
        "apc_lines": {"fit": fit["ApcFit"], "axes": lf.plots.apc_frame(**frame)},
        "balance_plot": {"balance": comparisons.covariate_balance(PERSONS, ["x"], exposed="arm")},
        "event_intervals": EXAMINED,
        "forest_plot": {"data": fit["CoxFit"]},
        "forest_points": {"data": fit["CoxFit"]},
        "lee_carter_effects": {"fit": fit["LeeCarterFit"], "axes": three},
        "level_points": {"data": fit["CoxFit"]},
        "lexis_diagram": {"lexis": lx},
        "model_comparison": {"comparison": apc.compare_models(CELLS, knots=2, starts=1)},
        "net_survival_curves": {"data": surveillance.net_survival(lx, **net)},
        "projected_rates": {"data": fit["ProjectionFit"]},
        "score_overlap": {"bars": comparisons.score_histogram(PERSONS, **scored)},
        "shaded_curves": {"data": curve},
        "stacked_states": {"data": state},
        "state_curves": {"data": state, "state": "Dead"},
        "state_diagram": {"data": lx},
        "term_plot": {"effects": rates.term_effects(poisson), "axes": three[:2]},
        "trend_lines": {"fit": fit["TrendFit"]},
        "censored_risk_ratio": {"time": "years", "horizon": 3},
        "clustered_rate_ratio": {"person_years": "years"},
        "e_value": {"ratio": 2},
        "fit_clusters": {"weighting": "phi"},
        "matched_risk_ratio": {"data": [[5, 2], [3, 4]]},
        "pair_table": {"cases": "dead"},
        "rate_ratio": {"exposure": "arm", "person_years": "years"},
        **dict.fromkeys(("ratios.risk_ratio", "risk_difference", "two_by_two"), TWO_GROUPS),
        "risk_ratio_of_logits": {"logits": [0, 1], "covariance": np.eye(2)},
        "fit_projection": {"data": CELLS, "forecast": FUTURE},
        "fit_trend": {"data": crude},
        "net_survival": net,
        "prevalence": {"times": [2002.0]},
        "open_results": {"results": folder / "none"},
        "run_study": {"study": folder / "none.yaml", "results": folder / "none"},
    }
    return by_name, by_function


def counted():
    """The only method that needs a Lexis whose states are numbers."""
    return lf.Lexis.from_frame(**BUILDING | {"entry_state": 0, "exit_state": 0}).count
