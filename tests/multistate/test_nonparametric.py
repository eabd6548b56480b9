import numpy as np
import polars as pl
import pytest
from support.multistate import STATES, lexis_of, lexis_of_rows, wandering, wide

import lexisflow as lf
from lexisflow import multistate as ms


def steps_by_definition(records, weight, start=-np.inf):
    """Each event time, with the weight at risk in each state and the matrix of increments."""
    t0, t1 = (records[name].round(6).to_numpy() for name in ("t0", "t1"))
    before, after = (
        records[name].cast(pl.Enum(STATES)).to_physical().to_numpy() for name in ("from", "to")
    )
    for time in np.unique(t1[(before != after) & (t1 > start)]):
        at_risk = np.bincount(before, weight * ((t0 < time) & (time <= t1)), 3)
        moves = np.zeros((3, 3))
        np.add.at(moves, (before, after), weight * ((t1 == time) & (before != after)))
        moves /= np.maximum(at_risk, 1e-300)[:, None]
        yield time, at_risk, moves - np.diag(moves.sum(axis=1))


def by_definition(records, weights):
    probability, result = None, []
    for _, at_risk, increments in steps_by_definition(records, weights[records["id"]]):
        probability = at_risk / at_risk.sum() if probability is None else probability
        probability = probability @ (np.eye(3) + increments)
        result.append(probability)
    return np.array(result)


@pytest.mark.parametrize("seed", [1, 2])
def test_standard_errors_are_the_derivatives_by_each_persons_weight(seed):
    swapped = pl.when(pl.col("id") % 4 == 2).then(
        pl.col("from", "to").replace({"Well": "Ill", "Ill": "Well"})
    )
    records = wandering(40, seed)
    records = records.update(records.select(swapped))
    table = ms.aalen_johansen(lexis_of(records)).to_frame()
    expected = by_definition(records, np.ones(40))
    assert len(expected) > 48, "too few steps to reach the tree of products"
    slopes = [(by_definition(records, 1 + 1e-7 * one) - expected) / 1e-7 for one in np.eye(40)]
    rows = slice(1, len(expected) + 1)
    assert wide(table)[rows] == pytest.approx(expected, abs=1e-12)
    assert wide(table, "std_error")[rows] == pytest.approx(np.linalg.norm(slopes, axis=0), abs=1e-6)


def test_greenwood_covariance_follows_its_recursion():
    records, unit = wandering(60, 3), np.eye(3)
    matrix, covariance = unit, np.zeros((9, 9))
    for time, at_risk, increments in steps_by_definition(records, np.ones(records.height), 1):
        if time > 6:
            break
        step, own = unit + increments, np.zeros((9, 9))
        for state in np.flatnonzero(at_risk):
            multinomial = (np.diag(step[state]) - np.outer(step[state], step[state])) / at_risk[
                state
            ]
            own += np.kron(np.outer(matrix[:, state], matrix[:, state]), multinomial)
        covariance = np.kron(unit, step.T) @ covariance @ np.kron(unit, step) + own
        matrix = matrix @ step
    fit = ms.transition_probabilities(lexis_of(records), start=1, end=6)
    assert fit.matrix(6) == pytest.approx(matrix)
    assert fit.covariance(6).reshape(9, 9) == pytest.approx(covariance)
    assert np.isnan(fit.matrix(6.5)[:2]).all()


THREE = [(1, 0, 1, "Well", "Dead"), (2, 0, 2, "Well", "Well"), (3, 0, 4, "Well", "Well")]


def test_counts_and_expected_time_by_hand():
    table = ms.aalen_johansen(lexis_of_rows(*THREE)).at([0, 1, 2, 4])
    well, dead = table.filter(state="Well"), table.filter(state="Dead")
    assert well["at_risk"].to_list() == [3, 3, 2, 1]
    assert dead["entered"].to_list() == [0, 1, 1, 1]
    assert well["time_in_state"].to_list() == pytest.approx([0, 1, 5 / 3, 3])
    hazards = ms.transition_probabilities(lexis_of_rows(*THREE)).hazards()
    assert hazards.rows() == [(1, "Well", "Dead", 1, 3, 1 / 3, 1 / 3)]


def test_an_empty_risk_set_is_a_marked_gap():
    lexis = lexis_of_rows(*THREE, (4, 6, 7, "Well", "Dead"), (5, 6, 8, "Well", "Well"))
    dead = ms.aalen_johansen(lexis).at([-1, 4, 5, 7, 9]).filter(state="Dead")
    assert dead["estimate"].to_list() == pytest.approx([None, 1 / 3, None, 2 / 3, None])
    assert dead["gap"].to_list() == [True, False, True, True, True]


def test_a_state_with_nobody_at_risk_marks_only_what_depends_on_it():
    lexis = lexis_of_rows(*THREE, (4, 0, 1.5, "Well", "Ill"), (4, 1.5, 2, "Ill", "Ill"))
    assert wide(ms.aalen_johansen(lexis).at([2, 3]), "gap").tolist() == [[0, 0, 0], [0, 1, 1]]


def test_once_all_are_dead_there_is_no_gap():
    table = ms.aalen_johansen(lexis_of_rows(THREE[0])).at(5)
    assert table["estimate"].to_list() == [0, 0, 1]
    assert not table["gap"].any()


def test_start_conditions_on_the_states_then():
    ill = [(4, 0, 1, "Well", "Ill"), (4, 1, 3, "Ill", "Dead")]
    lexis = lexis_of_rows(*THREE, *ill)
    table = ms.aalen_johansen(lexis, start=1).at([1, 3])
    assert wide(table) == pytest.approx(np.array([[2, 1, 0], [2, 0, 1]]) / 3)
    assert table["std_error"][0] == pytest.approx((2 / 27) ** 0.5)
    assert wide(ms.aalen_johansen(lexis, start=1, initial="Ill").at(3)).tolist() == [[0, 0, 1]]


def test_missing_values_and_early_leavers_are_groups_too():
    lexis = lexis_of_rows(*THREE).with_columns(g=pl.Series(["a", None, "b"]))
    table = ms.aalen_johansen(lexis, by="g", start=1.5).at([1.5, 2]).filter(state="Well")
    assert table["g"].to_list() == ["a", "a", "b", "b", None, None]
    assert table["estimate"].to_list() == [None, None, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 3, "end": 2}, "must be before end"),
        ({"start": 9}, "Nobody is at risk"),
        ({"scale": "T"}, "Did you mean 't'"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(lf.LexisflowError, match=message):
        ms.transition_probabilities(lexis_of_rows(*THREE), **options)
