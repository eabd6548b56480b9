"""The product integral and its variances, on a few persons."""

import numpy as np
import pytest

from lexisflow.kernels.product_integral import greenwood, jackknife, probabilities


def moves_of(*steps):
    """Each step lists its moves as (from, to, count, at risk)."""
    source, target, count, at_risk = np.array([move for step in steps for move in step]).T.copy()
    bounds = np.cumsum([0, *map(len, steps)])
    return (bounds, source, target, count / at_risk), 1.0 * count, 1.0 * at_risk


def jackknife_of(records, states, *steps):
    """All begin in state 0. A record is (person, state, state entered or -1, low, high)."""
    moves, _, at_risk = moves_of(*steps)
    columns = np.array(records).T.copy()
    orders = (np.argsort(edge, kind="stable") for edge in columns[3:])
    ones = np.ones(len(records))
    given = (columns[0], *columns[1:3].astype(np.int32), ones, ones, *columns[3:], *orders)
    influence, covariance = np.zeros((columns[0].max() + 1, states)), np.zeros((states, states))
    estimate = probabilities(np.eye(states)[0], moves)
    return estimate, jackknife(estimate, moves, at_risk, influence, covariance, given)


def test_the_moves_of_one_step_all_start_from_before_it():
    moves, _, _ = moves_of([(0, 1, 2, 4)], [(0, 1, 1, 2), (1, 2, 1, 2)])
    expected = [[1, 0, 0], [0.5, 0.5, 0], [0.25, 0.5, 0.25]]
    assert probabilities(np.array([1.0, 0, 0]), moves).tolist() == expected


def test_two_states_give_greenwoods_formula():
    # Of five, one dies, one is censored, and then one of three dies.
    steps = [(0, 1, 1, 5)], [(0, 1, 1, 3)]
    records = [
        (0, 0, 1, 0, 1),
        (1, 0, -1, 0, 1),
        (2, 0, 1, 0, 2),
        (3, 0, -1, 0, 2),
        (4, 0, -1, 0, 2),
    ]
    estimate, by_persons = jackknife_of(records, 2, *steps)
    variance, covariance = greenwood(estimate, *moves_of(*steps))
    expected = [0, (4 / 5) ** 2 / 20, (8 / 15) ** 2 * (1 / 20 + 1 / 6)]
    assert estimate[:, 0] == pytest.approx([1, 4 / 5, 8 / 15])
    assert variance[:, 0] == pytest.approx(expected)
    assert by_persons[:, 0] == pytest.approx(expected)
    assert covariance == pytest.approx(expected[2] * np.array([[1, -1], [-1, 1]]))


def test_competing_moves_at_one_time_are_multinomial():
    moves, count, at_risk = moves_of([(0, 1, 2, 10), (0, 2, 3, 10)])
    _, covariance = greenwood(probabilities(np.eye(3)[0], moves), moves, count, at_risk)
    shares = np.array([0.5, 0.2, 0.3])
    assert covariance == pytest.approx((np.diag(shares) - np.outer(shares, shares)) / 10)


def test_without_censoring_the_jackknife_is_binomial_over_many_blocks_of_steps():
    # Of 60, the first 50 fall ill one by one, and then 40 of them die one by one.
    steps = [[(0, 1, 1, 60 - i)] for i in range(50)] + [[(1, 2, 1, 50 - i)] for i in range(40)]
    records = [(i, 0, 1, 0, i + 1) if i < 50 else (i, 0, -1, 0, 90) for i in range(60)]
    records += [(i, 1, 2, i + 1, 51 + i) if i < 40 else (i, 1, -1, i + 1, 90) for i in range(50)]
    estimate, variance = jackknife_of(records, 3, *steps)
    assert estimate[-1] == pytest.approx([10 / 60, 10 / 60, 40 / 60])
    assert variance == pytest.approx(estimate * (1 - estimate) / 60)
