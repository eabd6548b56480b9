"""The exact conditional likelihood of small sets, by listing each choice of the cases."""

import math

import numpy as np
import pytest

from lexisflow.kernels.conditional import conditional_likelihood


def likelihood(x, is_case, bounds, odds_ratio=2.0):
    x = np.array(x, float).reshape(len(is_case), -1)
    eta = x[:, 0] * math.log(odds_ratio)
    return conditional_likelihood(
        x, eta, np.array(is_case, bool), np.array(bounds), np.ones(len(bounds) - 1)
    )


@pytest.mark.parametrize(
    ("x", "is_case", "chance", "score", "information"),
    [
        # The case is exposed or not, with the weights 2 and 1.
        ([1, 0], [1, 0], 2 / 3, 1 / 3, 2 / 9),
        # More cases than controls. Their sum is 1, 2 or 3, with the weights 2, 4 and 8.
        ([0, 1, 2], [1, 0, 1], 4 / 14, 2 - 34 / 14, 90 / 14 - (34 / 14) ** 2),
        # Two of four. Their sum is 0, 1 or 2, with the weights 1, 4 × 2 and 4.
        ([1, 1, 0, 0], [1, 1, 0, 0], 4 / 13, 2 - 16 / 13, 24 / 13 - (16 / 13) ** 2),
        ([1, 0], [1, 1], 1, 0, 0),
        ([1, 0], [0, 0], 1, 0, 0),
    ],
)
def test_one_set(x, is_case, chance, score, information):
    found = likelihood(x, is_case, [0, len(x)])
    expected = [math.log(chance), score, information]
    assert [found[0], found[1][0], found[2][0, 0]] == pytest.approx(expected)


def test_sets_add_up_and_covariates_covary():
    total, score, information = likelihood(
        [[1, 0], [0, 1], [0, 0], [1, 0]], [1, 0, 1, 0], [0, 2, 4]
    )
    assert total == pytest.approx(math.log(2 / 3 * 1 / 3))
    assert score == pytest.approx([1 / 3 - 2 / 3, -1 / 3])
    assert information == pytest.approx(np.array([[4, -2], [-2, 2]]) / 9)


def test_a_set_with_more_choices_than_a_float_can_count():
    total, _, information = likelihood([0, 1] * 600, [1] * 600 + [0] * 600, [0, 1200], 1.0)
    assert total == pytest.approx(-math.log(math.comb(1200, 600)))
    assert information[0, 0] == pytest.approx(600**4 / (1200**2 * 1199))  # Hypergeometric.
