"""Controls are drawn without replacement, each member with the same chance."""

from collections import Counter
from itertools import permutations, product

import numpy as np

from lexisflow.kernels.risk_sets import draw_kinds, draw_rows

#: Row 0 is in the sets 0 and 1, row 1 in set 0, row 2 in 0 to 2, and row 3 in set 1.
FIRST, STOP = np.array([0, 0, 0, 1]), np.array([2, 1, 3, 2])
ORDERS = np.argsort(FIRST, kind="stable"), np.argsort(STOP, kind="stable")
#: Two uniform numbers, in all six ways that a first draw of 3 and a second of 2 can fall.
ALL_WAYS = [np.array(pair) for pair in product([1 / 6, 3 / 6, 5 / 6], [1 / 4, 3 / 4])]


def test_a_set_gives_only_its_own_rows_and_then_runs_out():
    drawn = draw_rows(FIRST, STOP, ORDERS, np.arange(3), np.array([0, 3, 6, 9]), np.full(9, 0.9))
    assert np.sort(drawn.reshape(3, 3)).tolist() == [[0, 1, 2], [0, 2, 3], [-1, -1, 2]]


def test_every_pair_of_rows_is_as_likely():
    pairs = [draw_rows(FIRST, STOP, ORDERS, np.array([1]), np.array([0, 2]), u) for u in ALL_WAYS]
    assert sorted(map(tuple, pairs)) == sorted(permutations([0, 2, 3], 2))


def test_kinds_are_drawn_in_proportion_to_the_members_left():
    counts = np.array([[2, 0, 1]], np.int32)
    pairs = [draw_kinds(counts, np.array([0]), np.array([0, 2]), u) for u in ALL_WAYS]
    assert Counter(map(tuple, pairs)) == {(0, 0): 2, (0, 2): 2, (2, 0): 2}


def test_each_draw_of_kinds_starts_from_the_whole_set():
    counts = np.array([[0, 1]], np.int32)
    drawn = draw_kinds(counts, np.array([0, 0]), np.array([0, 2, 4]), np.zeros(4))
    assert drawn.tolist() == [1, -1, 1, -1]
