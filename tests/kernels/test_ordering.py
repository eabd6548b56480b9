"""Grouping rows by person."""

import numpy as np

from lexisflow.followup.intervals.cutting import sorted_by_person
from lexisflow.kernels.followup.ordering import ROW


def test_rows_are_sorted_by_person_time_and_tie():
    person, time, tie = [2, 0, 2, 2, 0], [5.0, 9, 1, 5, 3], [1.0, 0, 7, 0, 0]
    rows, bounds = sorted_by_person(np.array(person), np.array(time), np.array(tie), 4, True)
    assert rows.tolist() == [[3, 0, 4], [9, 0, 1], [1, 7, 2], [5, 0, 3], [5, 1, 0]]
    assert bounds.tolist() == [0, 2, 2, 5, 5]


def test_rows_in_order_of_time_are_still_sorted_by_tie():
    rows, _ = sorted_by_person(np.zeros(3), np.array([1.0, 2, 2]), np.array([5.0, 9, 3]), 1)
    assert rows.tolist() == [[1, 5], [2, 3], [2, 9]]


def test_a_person_with_many_rows_is_sorted_too():
    time = np.random.default_rng(1).permutation(2000).astype(float)
    rows, _ = sorted_by_person(np.zeros(2000, np.int64), time, np.zeros(2000), 1, True)
    assert rows[:, ROW].tolist() == np.argsort(time).tolist()
