"""Cutting records, tracing histories and joining short records."""

import numpy as np

from lexisflow.followup.intervals.cutting import last_passed
from lexisflow.kernels.followup import cut


def test_records_are_cut_only_strictly_inside():
    # Person 0 is followed over (0, 4] and (6, 8], and has cuts at 0, 1, 4, 5 and 9.
    person, start, duration = np.array([0, 0, 1]), np.array([0.0, 6, 0]), np.array([4.0, 2, 3])
    found = cut.cut_records(
        person, start, duration, np.array([0, 5, 5]), np.array([0.0, 1, 4, 5, 9]), 1e-8
    )
    assert list(zip(*found, strict=True)) == [
        # Record, offset, duration, and the last cut passed at the start and at the end.
        (0, 0, 1, 0, 1),
        (0, 1, 3, 1, 2),
        (1, 0, 2, 3, 3),
        (2, 0, 3, -1, -1),
    ]


def test_cuts_within_the_tolerance_are_one():
    times = np.array([1, 1 + 1e-9, 2 - 1e-9])
    found = cut.cut_records(
        np.array([0]), np.zeros(1), np.array([2.0]), np.array([0, 3]), times, 1e-8
    )
    assert list(zip(*found, strict=True)) == [(0, 0, 1, -1, 1), (0, 1, 1, 1, 2)]


def test_equal_sequences_of_events_get_one_number():
    # The persons have the events (0, 1), (1), none, and (0, 1).
    sequence, tree = cut.trace_histories(np.array([0, 2, 3, 3, 5]), np.array([0, 1, 1, 0, 1]), 2)
    assert sequence.tolist() == [1, 2, 3, 1, 2]
    assert tree.tolist() == [[1, 3], [0, 2], [0, 0], [0, 0]]


def test_the_tree_of_histories_grows():
    sequence, _ = cut.trace_histories(np.array([0, 40]), np.zeros(40, np.int64), 1)
    assert sequence.tolist() == list(range(1, 41))


def test_short_records_join_in_pairs_until_none_qualifies():
    may_join = np.array([True, True, True, False, True, False])
    first, length = cut.join_short(may_join, np.array([1.0, 1, 1, 1, 1, 9]), 3.0, 5.0)
    assert list(zip(first, length, strict=True)) == [(0, 4), (4, 1), (5, 9)]


def test_an_instant_finds_the_last_cut_of_its_own_person():
    person, time = np.array([0, 0, 0, 1, 2]), np.array([0.5, 2 - 1e-9, 9, 9, 0])
    found = last_passed(person, time, np.array([0, 2, 2, 3]), np.array([1.0, 2, 1]))
    assert found.tolist() == [-1, 1, 1, -1, -1]
