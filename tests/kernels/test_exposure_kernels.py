"""The steps from purchases to exposure, on numbers small enough to work by hand."""

import numpy as np
import pytest

from lexisflow.kernels.followup import exposure

TOLERANCE = 1e-8


def ints(*values):
    return np.array(values, np.int64)


def floats(*values):
    return np.array(values, np.float64)


def listed(arrays):
    return [array.tolist() for array in arrays]


def test_values_at_one_instant_are_summed_within_a_person_only():
    rows = floats([1, 10], [1 + 1e-9, 5], [2, 1], [2, 7])
    summed = exposure.sum_by_instant(ints(0, 3, 3, 4), rows, TOLERANCE)
    assert listed(summed) == [[0, 2, 2, 3], [1, 2, 2], [15, 1, 7]]


@pytest.mark.parametrize(("until_next", "first"), [(True, 10), (False, 4)])
def test_a_purchase_lasts_at_the_pace_of_the_one_before(until_next, first):
    ends = exposure.extrapolated_ends(
        ints(0, 2, 3), floats(0, 10, 5), floats(1, 2, 1), 3.0, 1.0, until_next
    )
    assert ends.tolist() == [first, 31, 9]


@pytest.mark.parametrize(("window", "last"), [(np.inf, 45), (25.0, 50)])
def test_continuous_use_ends_at_the_mean_pace_of_the_window(window, last):
    ends = exposure.continuous_ends(
        ints(0, 3), floats(0, 10, 30), floats(1, 1, 1), 3.0, 0.0, window
    )
    assert ends.tolist() == [10, 30, last]


def test_a_purchase_waits_no_longer_than_it_may():
    opened = exposure.stockpile(ints(0, 3), floats(0, 2, 30), floats(10, 10, 10), 3.0)
    assert listed(opened) == [[0, 5, 30], [0.5, 1, 1]]


def test_an_amount_is_used_until_its_end_or_the_next_start():
    steps = exposure.accrue(ints(0, 2), floats(0, 4), floats(10, 6), floats(8, 8), TOLERANCE)
    assert listed(steps) == [[0, 3], [0, 4, 6], [1, 1, 0], [0, 4, 6], [0, 8, 16], [2, 4, 0]]


def test_paces_add_up_and_stand_still_in_a_pause_that_matters_only_during_use():
    steps = exposure.accrue_changes(
        ints(0, 8),
        floats(-5, -4, 0, 2, 3, 5, 6, 8),
        ints(0, 0, 1, 1, 0, 0, -1, -1),
        floats(0, 0, 1, 2, 0, 0, -2, -1),
        floats(0, 0, 0, 0, 0, 0, 0, 100),
        ints(1, -1, 0, 0, 1, -1, 0, 0),
        TOLERANCE,
    )
    assert listed(steps) == [
        [0, 6],
        [0, 2, 3, 5, 6, 8],
        [1, 1, 1, 1, 1, 0],
        [0, 2, 3, 5, 6, 8],
        [0, 2, 5, 5, 8, 110],
        [1, 3, 0, 3, 1, 0],
    ]


def test_a_clock_stands_still_in_pauses_and_is_read_back_at_their_start():
    pauses = ints(0, 2), floats(10, 30), floats(15, np.inf)
    shown = exposure.running_times(ints(0, 5), floats(9, 12, 15, 20, 99), *pauses)
    assert shown.tolist() == [9, 10, 10, 15, 25]
    real = exposure.real_times(ints(0, 4), floats(10, 11, 25, 26), *pauses, TOLERANCE)
    assert real.tolist() == [10, 16, 30, np.inf]


def test_only_another_product_on_the_same_day_or_inside_counts_as_side_by_side():
    time, end = floats(0, 0, 1, 2, 20, 0), floats(9, 9, 8, 5, 30, 1)
    product = np.array([0, 1, 1, 0, 1, 0], np.int32)
    assert exposure.cut_short_by_others(ints(0, 5, 6), time, end, product, TOLERANCE) == 2


def test_the_last_stop_is_a_persons_own():
    exposed = np.array([True, False, True, False])
    stops = exposure.last_stops(ints(0, 3, 4), floats(0, 1, 2, 3), exposed)
    np.testing.assert_equal(stops, [np.nan, 1, 1, np.nan])
