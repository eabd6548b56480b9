"""Rows that lack their stratum or set never form one in silence. Lists may mix 1 and 2.5."""

import numpy as np
import polars as pl
import pytest

import lexisflow as lf
from lexisflow import apc, casecontrol, multistate, plots, ratios
from lexisflow.plots.shared.style import new_figure

RANDOM = np.random.default_rng(1)
PERSONS = pl.DataFrame(
    {
        "x": np.arange(80) % 2,
        "cases": RANDOM.integers(2, size=80),
        "years": RANDOM.exponential(size=80),
        "g": np.arange(80) // 20 * 1.0,
        "pair": np.arange(80) // 2 * 1.0,
    }
)
RATIOS = {
    "risk_ratio": lambda rows: ratios.risk_ratio(rows, exposure="x", total=1, strata="g"),
    "rate_ratio": lambda rows: ratios.rate_ratio(rows, exposure="x", person_years=1, strata="g"),
    "mh": lambda rows: ratios.mantel_haenszel(rows, exposure="x", person_years=1, strata="g"),
    "mh_by": lambda rows: ratios.mantel_haenszel(rows, exposure="x", person_years=1, by="g"),
    "difference": lambda rows: ratios.risk_difference(rows, exposure="x", total=1, by="g"),
    "clusters": lambda rows: ratios.fit_clusters(rows, exposure="x", total=3, by="g"),
    "censored": lambda rows: ratios.censored_risk_ratio(
        rows, time="years", case="cases", horizon=0.2, exposure="x", strata="g"
    ),
    "pairs": lambda rows: ratios.matched_risk_ratio(rows, exposure="x", pair="pair"),
}
LEAVING_OUT = {
    "effects": lambda rows: casecontrol.effects(rows, response="years", exposure="x", strata="g"),
    "matched": lambda rows: casecontrol.matched_effects(rows, case="cases", exposure="x", sets="g"),
    "conditional": lambda rows: casecontrol.fit_conditional_logistic(
        rows, "x", case="cases", sets="g"
    ),
    "fine_gray": lambda rows: multistate.fit_fine_gray(
        lf.Lexis.from_frame(rows, duration="years", exit_state=pl.col("cases")),
        "x",
        to=1,
        censoring_by="g",
    ),
}


def first_two_missing(missing):
    kept = pl.when(pl.int_range(80) >= 2).then(pl.col("g", "pair"))
    return PERSONS.with_columns(kept.otherwise(missing))


@pytest.mark.parametrize("missing", [None, np.nan])
@pytest.mark.parametrize("name", RATIOS)
def test_ratios_leave_out_a_missing_stratum_and_keep_a_missing_group_apart(name, missing):
    is_apart = name in ("mh_by", "difference", "clusters")
    words = "g has no value in 2 rows" if is_apart else "2 rows were left out"
    with pytest.warns(lf.LexisflowWarning, match=words):
        found = RATIOS[name](first_two_missing(missing)).to_frame()
    alike = first_two_missing(9.0) if is_apart else PERSONS[2:]
    assert found.drop("g", strict=False).equals(
        RATIOS[name](alike).to_frame().drop("g", strict=False)
    )


def test_a_group_that_is_not_compared_needs_no_stratum():
    rows = first_two_missing(None).with_columns(x=pl.when(pl.col("g") >= 0).then("x").otherwise(2))
    options = {"exposure": "x", "compare": (1, 0), "total": 1, "strata": "g"}
    assert ratios.risk_ratio(rows, **options) == ratios.risk_ratio(PERSONS[2:], **options)


@pytest.mark.parametrize("missing", [None, np.nan])
@pytest.mark.parametrize("name", LEAVING_OUT)
def test_models_leave_out_a_missing_stratum_and_count_it(name, missing):
    with pytest.warns(lf.LexisflowWarning, match=r"^2 \w+ with a missing value were left out"):
        fit = LEAVING_OUT[name](first_two_missing(missing))
    assert len(fit.notes) == 1
    assert fit.to_frame().equals(LEAVING_OUT[name](PERSONS[2:]).to_frame())


@pytest.mark.parametrize("one", [1, np.int64(1)])
def test_a_list_may_mix_whole_numbers_and_fractions(one):
    mixed = [one, 2.5]
    cells = {"x": [1, 0], "cases": [4, 5], "person_years": mixed}
    assert ratios.rate_ratio(cells, exposure="x").ratio == 2
    assert ratios.rate_ratio(cells, exposure="x", person_years=mixed).ratio == 2
    assert casecontrol.roc({"ill": [0, 1], "t": mixed}, case="ill", test="t").curve[2, 0] == 2.5
    risks = multistate.cumulative_risks({"Dead": 1}, {"t": mixed}, samples=2)
    assert risks.to_frame()["estimate"][2] == pytest.approx(np.exp(-1.5))
    assert multistate.life_table([0, 0], width=mixed).frame["remaining"][0] == 3.5
    edges = {"age": [1, 2.5, 3], "period": [1, 2.5, 3]}
    assert apc.centroids({"age": mixed, "period": mixed}, edges)["age"].to_list() == [1.75, 2.75]
    curve = {"age": {"age": mixed, "estimate": mixed}}
    left, _ = plots.apc_lines(curve, new_figure().subplots(1, 2))
    assert left.lines[0].get_xydata().tolist() == [[1, 1], [2.5, 2.5]]
