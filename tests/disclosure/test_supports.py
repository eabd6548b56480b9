"""What estimates rest on, where their plain counts would say too much."""

from types import SimpleNamespace

import polars as pl
import pytest
from support.releases import released

from lexisflow.analyses.result import as_expression
from lexisflow.analyses.shared.curve_result import curve_release

RULES = {"disclosure": {"min_count": 5}}


@pytest.mark.parametrize(("young", "is_shown"), [(8, False), (100, True)])
def test_standardised_survival_rests_on_its_thinnest_band(tmp_path, young, is_shown):
    """With 8 young patients, one death among them moves the estimate by 6%."""
    number = pl.col("id")
    persons = pl.DataFrame({"id": range(600)}).with_columns(
        born=pl.when(number < young).then(pl.date(1960, 1, 1)).otherwise(pl.date(1940, 1, 1)),
        died=pl.when(number % 4 == 0).then(pl.date(2010, 2, 1) + pl.duration(days=number)),
    )
    analysis = {"type": "net_survival", "death": "Dead", "times": [0, 2], "match": "age"}
    analysis["standard"] = {"ages": [0, 60], "weights": [1, 1]}
    analysis["reference_rates"] = {"source": "national", "rate": "rate", "per": 1}
    study = {
        "sources": {
            "persons": {"path": "persons.csv", "id": "id"},
            "national": {"path": "national.csv"},
        },
        "cohort": {"source": "persons", "birth": "born", "entry": "2010-01-01"}
        | {"exit": "2014-12-31"},
        "events": {"Dead": {"column": "died", "absorbing": True}},
        "analyses": {"net": analysis},
    }
    national = pl.DataFrame({"age": range(100), "rate": 0.01})
    found = released(tmp_path, study | RULES, persons=persons, national=national)
    assert found.sheet("analyses/net/estimates.csv").height == is_shown


def test_a_curve_under_risk_sets_counts_distinct_persons():
    table = pl.DataFrame({"time": 1, "state": ["Alive", "Dead"], "at_risk": [60, 0]})
    in_state, entrants = pl.Series([60, 90]), pl.Series([None, 40])
    release = curve_release("", table, SimpleNamespace(by=[]), in_state, (), 30, entrants)
    persons = [as_expression(x.persons).alias(str(i)) for i, x in enumerate(release.rests_on)]
    # In the state, in the others, and at risk, if one person may be in 30 sets.
    assert table.select(persons).rows() == [(2, 3, 2), (40, 2, 2)]
