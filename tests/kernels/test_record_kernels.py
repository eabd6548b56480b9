"""Washouts and the netting of corrections, on numbers small enough to work by hand."""

import numpy as np
import pytest

from lexisflow.kernels.followup.records import net_amounts, washouts

NO = np.nan


@pytest.mark.parametrize(
    ("restarts", "expected"), [(False, [0, NO, 15, 26, 26]), (True, [15, NO, NO, 26, 26])]
)
def test_a_washout_includes_its_last_day_and_ends_with_the_person(restarts, expected):
    person, time = np.array([0, 0, 0, 0, 1]), np.array([0.0, 10, 15, 26, 26])
    np.testing.assert_equal(washouts(person, time, 10.0, restarts), expected)


@pytest.mark.parametrize(
    ("balance", "expected"),
    [
        ([100, 30, -100], [0, 30, 0]),
        ([100, 30, -20], [100, 10, 0]),
        ([20, 30, -40], [10, 0, 0]),
        ([20, 30, -60], [0, 0, -10]),
        ([0.1 + 0.2, 0.0, -0.3], [0, 0, 0]),
    ],
)
def test_a_correction_is_taken_from_the_latest_day_that_bears_it(balance, expected):
    balance = np.array([999, *balance], np.float64)
    left = net_amounts(np.array([True, True, False, False]), balance, np.abs(balance))
    assert left.tolist() == [999, *expected]
