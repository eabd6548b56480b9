"""One person who counts for many, by their weight or because few others are at risk."""

import numpy as np
import polars as pl
import pytest
import yaml
from support.releases import released

from lexisflow.analyses.shared.in_effect import in_effect, weight_sums

COHORT = """
sources: {persons: {path: persons.csv, id: id}}
events: {Dead: {column: died, absorbing: true}}
disclosure: {min_count: 5, estimates: plain}
cohort: {source: persons, birth: born, entry: came, exit: 2012-12-31, covariates: [frail, sex]}
"""
WEIGHTED = """
design:
  exposed: {where: {drug: new}}
  comparator: {where: {drug: old}}
  follow_up: intention_to_treat
  propensity: frail
  weights: ate
tables: {deaths: {by: [arm]}}
analyses:
  rates: {type: rates, table: deaths, to: Dead, by: [arm]}
  ratio: {type: rate_ratio, table: deaths, to: Dead, exposure: arm}
  risk: {type: risk_ratio, outcome: Dead, exposure: arm, horizon: [1 year, 2 years]}
  cox: {type: cox, scale: since_entry, to: Dead, formula: arm, subgroups: sex}
  states: {type: state_probabilities, by: arm, times: [0, 2]}
"""
NUMBER, CAME = pl.col("id"), pl.date(2010, 1, 1)


def weighted(folder, frail, study):
    """400 persons who weigh 2, and a man who alone among the `frail` has the new drug.

    He dies on day 500. In each arm, 10 men and 10 women die in the first year.
    """
    day = pl.when(NUMBER == 400).then(500).when(NUMBER < 40).then(NUMBER * 5 + 5)
    persons = pl.DataFrame({"id": range(400 + frail)}).with_columns(
        drug=pl.when((NUMBER % 2 == 0) & (NUMBER <= 400))
        .then(pl.lit("new"))
        .otherwise(pl.lit("old")),
        frail=pl.when(NUMBER >= 400).then(pl.lit("yes")).otherwise(pl.lit("no")),
        sex=pl.when(NUMBER % 4 < 2).then(pl.lit("M")).otherwise(pl.lit("F")),
        born=pl.date(1950 + (NUMBER + 20) % 41, 1, 1),
        came=CAME,
        died=CAME + pl.duration(days=day),
    )
    return released(folder, study, persons=persons)


@pytest.fixture(scope="module")
def heavy(tmp_path_factory):
    """He weighs 41: a tenth of his arm, but half of its deaths."""
    return weighted(tmp_path_factory.mktemp("heavy"), 41, yaml.safe_load(COHORT + WEIGHTED))


def test_no_estimate_is_released_in_which_one_case_has_half_the_weight(heavy):
    def shown(sheet, *columns):
        rows = heavy.sheet(f"analyses/{sheet}.csv")
        return rows.select(columns).rows() if rows.height else []

    assert shown("rates/estimates", "arm") == [("comparator",)]
    assert shown("ratio/estimates", "ratio") == shown("risk/estimates", "ratio") == []
    assert shown("cox/coefficients", "term") == []
    assert ("exposed",) not in shown("cox/levels", "value")
    assert shown("cox/subgroups", "value") == [("F",)]
    deaths = [x for x in shown("states/estimates", "state", "arm") if x[0] == "Dead"]
    assert deaths == [("Dead", "comparator")]
    # Until he dies, he moves the risk no more than the others do together.
    assert max(time for x, time in shown("risk/curves", "group", "time") if x == "exposed") < 1.3


def test_the_shares_of_the_scores_do_not_leave_his_weight(heavy):
    assert heavy.sheet("design/scores.csv").filter(arm="exposed")["adjusted"].sum() == 1


def test_a_person_with_nearly_all_the_weight_is_not_the_adjusted_arm(tmp_path):
    study = yaml.safe_load(COHORT + WEIGHTED)
    del study["analyses"], study["tables"]
    table = weighted(tmp_path, 8000, study | {"tables": {"all": {}}}).sheet("design/balance.csv")
    assert table["exposed_adjusted"].count() == table["smd_adjusted"].count() == 0
    assert table.filter(term="entry_age")["comparator_adjusted"].count() == 1


def test_an_early_death_among_two_at_risk_is_not_read_from_later_points(tmp_path):
    """Two women are followed from age 59, and one dies. All others come at 60."""
    died = pl.when(NUMBER == 0).then(pl.date(2009, 6, 1))
    persons = pl.DataFrame({"id": range(200)}).with_columns(
        sex=pl.when(NUMBER < 100).then(pl.lit("F")).otherwise(pl.lit("M")),
        frail=pl.lit("no"),
        born=pl.date(1950, 1, 1),
        came=pl.when((NUMBER % 100) < 2).then(pl.date(2009, 1, 1)).otherwise(CAME),
        died=died.when(NUMBER % 5 == 4).then(CAME + pl.duration(days=NUMBER)),
    )
    study = yaml.safe_load(COHORT)
    curve = {"type": "state_probabilities", "scale": "age", "by": "sex", "times": [59, 62]}
    found = released(tmp_path, study | {"analyses": {"states": curve}}, persons=persons)
    rows = found.sheet("analyses/states/estimates.csv").filter(state="Dead")
    assert rows.select("sex", "estimate").rows() == [("M", 0.2)]


def test_a_persons_weights_in_several_sets_are_added_before_they_are_squared():
    weight, person, place = np.array([[1.0, 1, 1, 1, 9], [0, 1, 0, 0, 2], [0, 0, 1, 1, 2]])
    sums = weight_sums(weight, person, np.zeros(5, int), (2, 2), place.astype(int))
    np.testing.assert_allclose(in_effect(sums), [[2, 16 / 10], [np.nan, np.nan]])
