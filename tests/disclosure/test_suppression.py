from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

from lexisflow.disclosure.cuts import groups_behind_small_cuts
from lexisflow.disclosure.suppression import OverlappingCells, secondary_suppression


def cut_weight(inside, left, right, weight):
    return weight[inside[left] != inside[right]].sum()


@pytest.mark.parametrize("seed", range(60))
def test_a_small_cut_is_found_exactly_when_there_is_one(seed):
    rng = np.random.default_rng(seed)
    nodes, edges = 8, rng.integers(6, 40)
    left, right = rng.integers(0, nodes, (2, edges))
    weight = rng.choice([1.0, 1, 1, 2, 3, 7], edges)
    subsets = (
        np.isin(range(nodes), subset)
        for size in range(1, nodes)
        for subset in combinations(range(nodes - 1), size)
    )
    has_one = any(0 < cut_weight(inside, left, right, weight) < 5 for inside in subsets)
    groups = groups_behind_small_cuts(left, right, weight, nodes - 1, 5)
    assert (groups >= 0).any() == has_one
    for group in set(groups) - {-1}:
        assert 0 < cut_weight(groups == group, left, right, weight) < 5


def protected(count, *tables):
    """`tables` give each atom's cell. Returns the cells' atoms, counts and what is hidden."""
    blocks = [np.unique(cells)[:, None] == np.ravel(cells) for cells in tables]
    members = np.vstack(blocks).astype(float)
    owner = np.repeat(range(len(blocks)), [len(block) for block in blocks])
    totals = members @ np.ravel(count)
    cells = OverlappingCells.of_atoms(sparse.csr_array(members), np.ravel(count), owner)
    return members, totals, secondary_suppression(cells, totals < 5, 5)


def test_a_lone_small_cell_takes_its_smallest_neighbour_with_it():
    _, totals, hidden = protected(np.array([2, 9, 30, 40, 50]), range(5), [0, 0, 0, 1, 1])
    assert totals[hidden].tolist() == [2, 9]


def test_cells_that_must_each_be_one_are_not_left_to_add_up():
    _, totals, hidden = protected(np.array([1, 1, 1, 1, 1, 20, 30]), range(7), [0] * 7)
    assert totals[hidden].tolist() == [1, 1, 1, 1, 1, 20]


def test_a_sliver_between_two_tables_breaks_is_not_given_away():
    _, totals, hidden = protected(np.array([50, 2, 70]), [0, 1, 1], [0, 0, 1])
    shown = set(totals[~hidden])
    assert not {50, 52} <= shown
    assert not {70, 72} <= shown
    assert shown


@pytest.mark.parametrize("seed", range(20))
def test_no_hidden_cell_of_a_cube_follows_from_its_margins(seed):
    count = np.random.default_rng(seed).choice([1, 3, 8, 20, 50, 90], (3, 4, 3))
    a, b, c = np.indices(count.shape)
    tables = [a * 100 + b * 10 + c, a * 10 + b, b * 10 + c, a * 10 + c, a, b, c]
    members, _, hidden = protected(count, *tables)
    shown = members[~hidden]
    rank = np.linalg.matrix_rank(shown)
    assert all(np.linalg.matrix_rank(np.vstack([shown, cell])) > rank for cell in members[hidden])
    assert rank > 10, "hiding everything would pass too"
