"""Matching on the score and within risk sets."""

from collections import Counter
from itertools import combinations

import numpy as np
import polars as pl
import pytest
from scipy import special, stats

from lexisflow import LexisflowError
from lexisflow.comparisons import match_on_score, match_risk_sets
from lexisflow.comparisons.matching import sets_by_score
from lexisflow.comparisons.risk_sets import Candidates, draw_comparators
from lexisflow.core.errors import EstimationError

COLUMNS = {"id": "id", "start": "start", "stop": "stop", "exposed_at": "dose"}


@pytest.mark.parametrize(("rounds", "caliper"), [(1, None), (3, 0.1), (2, 0.5)])
def test_the_sets_are_those_of_a_plain_search(rounds, caliper):
    rng = np.random.default_rng(rounds)
    logit, sex = rng.normal(size=150), rng.integers(0, 2, 150)
    exposed = rng.random(150) < special.expit(logit - 1)
    reach, free = (caliper or np.inf) * logit.std(ddof=1), set(np.flatnonzero(~exposed))
    expected = {i: {i} for i in np.argsort(-logit) if exposed[i]}
    for i in list(expected) * rounds:
        near = [(abs(logit[i] - logit[j]), j) for j in free if sex[i] == sex[j]]
        if near and min(near)[0] <= reach:
            expected[i].add(min(near)[1])
            free.remove(min(near)[1])
    rows = {"id": range(150), "a": exposed, "e": special.expit(logit), "sex": sex}
    sets = match_on_score(
        rows, exposed="a", score="e", comparators=rounds, caliper=caliper, exact="sex"
    )
    found = sets.drop_nulls("set").group_by("set").agg("id").sort("set")["id"].to_list()
    assert list(map(set, found)) == [members for members in expected.values() if len(members) > 1]


def test_breaks_that_hold_nobody_of_an_arm_are_named_as_the_cause():
    exposed, outside = np.array([True, False]), np.array([0, -1])
    with pytest.raises(EstimationError, match="outside the breaks"):
        sets_by_score(exposed, np.array([0.5, 0.4]), outside, 1, None, 0)


def test_scores_out_of_reach_are_an_error():
    rows = {"a": [1, 1, 0, 0], "e": [0.9, 0.8, 0.2, 0.1]}
    with pytest.raises(LexisflowError, match=r"do not overlap\. Widen the `caliper`"):
        match_on_score(rows, exposed="a", score="e", caliper=0.2)


def test_over_many_seeds_each_subset_of_a_risk_set_is_drawn_equally_often():
    # At time 5, the periods 0 and 1 are over, and 6 has not begun. An earlier draw has mixed them.
    start, stop = np.array([0, 0, 0, 1, 2, 5, 6]), np.array([3, 5, 9, 9, 6, 9, 9])
    candidates, stratum, time = Candidates(np.zeros(7), start, stop), np.zeros(2), np.array([2, 5])
    draws = (draw_comparators(stratum, time, candidates, 2, seed)[1] for seed in range(600))
    counts = Counter(tuple(sorted(drawn)) for drawn in draws)
    assert counts.keys() == set(combinations([2, 3, 4, 5], 2))
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


def test_risk_sets_never_list_the_eligible_pairs():
    """Here there are five billion, which no memory would hold."""
    ids = np.arange(100_000)
    sets = match_risk_sets({"id": ids}, id="id", start=0, stop=len(ids), exposed_at="id", seed=1)
    exposed, drawn = (sets.filter(arm=arm)["id"] for arm in ("exposed", "comparator"))
    assert len(exposed) == len(ids) - 1 and (drawn > exposed).all()


def test_a_comparator_is_matched_by_the_period_that_holds_the_index_time():
    rows = pl.DataFrame(
        [
            ("early", 0, 9, "north", 2),
            ("late", 0, 9, "south", 4),
            ("moves", 0, 4, "north", None),
            ("moves", 4, 9, "south", None),
            ("gone", 0, 4, "south", None),
        ],
        ["id", "start", "stop", "region", "dose"],
        orient="row",
    )
    sets = match_risk_sets(rows, **COLUMNS, exact="region", comparators=5)
    assert sets["index_time", "id"].rows() == [
        (2, "early"),
        (2, "moves"),
        (4, "late"),
        (4, "moves"),
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"id": [1, 1]}, "overlap another of the same person"),
        ({"stop": [9, -1]}, "stop before they start"),
        ({"dose": [10, None]}, "Nobody is first exposed while followed"),
        ({"dose": [2, 2]}, "No exposed person has a comparator"),
    ],
)
def test_risk_sets_refuse_periods_that_give_none(change, message):
    rows = {"id": [1, 2], "start": [0, 0], "stop": [9, 9], "dose": [2, None]}
    with pytest.raises(LexisflowError, match=message):
        match_risk_sets(rows | change, **COLUMNS)
