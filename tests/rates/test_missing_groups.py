"""A missing stratum, cluster, match or group never passes for a value in silence."""

import numpy as np
import polars as pl
import pytest

import lexisflow as lf
from lexisflow import LexisflowError, LexisflowWarning, rates

PERSONS = pl.DataFrame(
    {
        "time": np.arange(1.0, 13),
        "dead": [1, 1, 0, 1, 1, 1, 0, 1, 1, 1, 1, 1],
        "x": [1, 0, 1, 1, 0, 1, 0, 0, 1, 0, 1, 0],
        "text": ["a", "a", "b", None, "b", "a", None, "b", "a", None, "b", "a"],
        "number": [1.0, 1, 2, np.nan, 2, 1, np.nan, 2, 1, np.nan, 2, 1],
        "code": [1, 1, 2, 0, 2, 1, 0, 2, 1, 0, 2, 1],
    }
)
LEXIS = lf.Lexis.from_frame(
    PERSONS,
    entry={"t": 0.0},
    exit={"t": "time"},
    entry_state=pl.lit("Well"),
    exit_state=pl.when(pl.col("dead") == 1).then(pl.lit("Dead")).otherwise(pl.lit("Well")),
)


@pytest.mark.parametrize("stratum", ["text", "number", "code * code / code"])
def test_cox_leaves_out_a_missing_stratum_and_counts_it(stratum):
    with pytest.warns(LexisflowWarning, match="3 rows with 2 events .* stratum is missing"):
        fit = rates.fit_cox(LEXIS, f"x + strata({stratum})", scale="t")
    known = rates.fit_cox(LEXIS.filter(pl.col("code") > 0), "x + strata(code)", scale="t")
    assert fit.coefficients.values == pytest.approx(known.coefficients.values)
    assert fit.baseline["stratum"].n_unique() == 2


def test_an_undefined_number_is_no_level():
    with pytest.warns(LexisflowWarning, match="3 rows with 2 events"):
        assert len(rates.fit_poisson(LEXIS, "C(code * code / code)").names) == 2


@pytest.mark.parametrize("column", ["text", "number"])
def test_a_missing_cluster_or_match_is_refused(column):
    with pytest.raises(LexisflowError, match="cluster is missing in 3 rows"):
        rates.fit_poisson(LEXIS, "1", errors="robust", cluster=column)
    with pytest.raises(LexisflowError, match="cluster is missing in 3 rows"):
        rates.fit_cox(LEXIS, "x", scale="t", errors="robust", cluster=column)
    with pytest.raises(LexisflowError, match=f"{column} is missing in 3 rows"):
        lf.casecontrol.sample_controls(PERSONS, exit="time", case="dead", match=column)


COUNTS = {"cases": "dead", "person_years": "time", "by": "number"}


@pytest.mark.parametrize(
    "method",
    [
        lambda: rates.crude_rates(PERSONS, **COUNTS),
        lambda: rates.sir(PERSONS, {"x": [0, 1], "rate": [1, 0.5]}, on="x", **COUNTS),
        lambda: rates.standardised_rates(PERSONS, {"x": [0, 1], "weight": [1, 2]}, **COUNTS),
        lambda: lf.multistate.aalen_johansen(LEXIS, by="number"),
    ],
)
def test_a_missing_group_is_shown_apart_with_a_note(method):
    with pytest.warns(LexisflowWarning, match="number has no value in 3 rows"):
        result = method()
    assert "3 rows" in result.notes[0]
    assert result.to_frame()["number"].unique().sort().to_list() == [None, 1, 2]
