import numpy as np

from lexisflow.kernels.followup import overlay


def test_two_tables_divide_each_others_pieces():
    # The first person has [0, 2) and [2, 4) in one table, and [1, 4) in the other. An event ends
    # both. The second person is in the second table alone, with a gap.
    start, end = np.array([[0, 2], [2, 4], [1, 4 + 1e-9], [0, 1], [3, 4]], float).T.copy()
    cell, event = np.array([[7, -1], [8, 3], [5, 2], [5, -1], [6, -1]], np.int32).T.copy()
    bounds = np.array([[0, 2, 2], [2, 3, 5]])
    person, cells, ending, events = overlay.overlay(bounds, start, end, cell, event, 1e-8)
    assert person.tolist() == [0, 0, 0, 1, 1]
    assert cells.tolist() == [[7, -1], [7, 5], [8, 5], [-1, 5], [-1, 6]]
    assert (ending.tolist(), events.tolist()) == ([0], [[3, 2]])


def test_a_person_counts_once_in_a_group():
    group, person = np.array([0, 1, 0, 0, -1, 0], np.int32), np.array([4, 4, 4, 5, 6, 7])
    assert overlay.count_persons(group[:4], person[:4], 2).tolist() == [2, 1]
    assert overlay.first_persons(group, person, 2, 2).nonzero()[0].tolist() == [0, 1, 3]
