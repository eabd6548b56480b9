"""Hiding further cells, until no hidden one follows from those that are shown.

An atom is a set of events, or of person-time, that every table treats alike. A cell is a sum of
atoms, and a table's cells do not overlap.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from lexisflow.disclosure.cuts import groups_behind_small_cuts
from lexisflow.disclosure.solving import solve_overlaps

_DRAWS, _ROUNDS_OF_NEIGHBOURS, _ATOMS_TRIED = 2, 3, 4
#: Free cells move by about 1 under the random change, and pinned ones by rounding error.
_LEAST_MOVEMENT = 1e-3


@dataclass(frozen=True)
class OverlappingCells:
    """The cells of several tables, by how they overlap."""

    #: The table of each cell.
    table: np.ndarray
    #: Which atoms the first cells hold, and which of those first cells each cell holds.
    members: sparse.csr_array
    sums: sparse.csr_array
    #: The atoms that two cells share, and the count in those atoms.
    shared_atoms: sparse.csr_array
    shared_count: sparse.csr_array
    #: How each cell would move under random changes to all atoms.
    noise: np.ndarray

    @classmethod
    def of_atoms(
        cls, members: sparse.csr_array, count: np.ndarray, table: np.ndarray
    ) -> "OverlappingCells":
        """`members[c, a]` is 1 if cell c holds atom a."""
        changes = np.random.default_rng(0).normal(size=(len(count), _DRAWS))
        shared_count = members @ sparse.diags_array(count.astype(float)) @ members.T
        overlaps = (members @ members.T).tocsr(), shared_count.tocsr()
        return cls(
            table, members, sparse.eye_array(len(table), format="csr"), *overlaps, members @ changes
        )

    def with_sums(self, sums: sparse.csr_array, table: np.ndarray) -> "OverlappingCells":
        """These cells and then new ones, where `sums[n, c]` is 1 if new cell n holds cell c."""
        both = sparse.vstack([sparse.eye_array(len(self.table)), sums], format="csr")
        atoms, count = ((both @ m @ both.T).tocsr() for m in (self.shared_atoms, self.shared_count))
        owners = np.concatenate([self.table, table])
        return OverlappingCells(
            owners, self.members, both @ self.sums, atoms, count, both @ self.noise
        )


def secondary_suppression(
    cells: OverlappingCells, hidden: np.ndarray, min_count: int
) -> np.ndarray:
    """`hidden` and as many more cells as it takes for two things to hold.

    No sum or difference of shown cells, from any tables, equals a hidden one. And no difference
    between two tables isolates fewer than `min_count`, or only cells that must each be 1.
    """
    hidden = hidden.copy()
    count = cells.shared_count.diagonal()
    tables = [np.flatnonzero((cells.table == t) & (count > 0)) for t in np.unique(cells.table)]
    rows = [cells.shared_count[table] for table in tables]
    pairs = [
        (tables[a], tables[b], overlap.tocoo())
        for a, b in combinations(range(len(tables)), 2)
        if (overlap := rows[a][:, tables[b]]).nnz
    ]
    settled = [-1] * len(pairs)
    while True:
        before = hidden.sum()
        for index, (first, second, overlap) in enumerate(pairs):
            while settled[index] != (now := hidden[first].sum() + hidden[second].sum()):
                settled[index] = now
                hidden[_small_differences(first, second, overlap, count, hidden, min_count)] = True
        if hidden.sum() == before:
            _unpin(cells, hidden, count)
            if hidden.sum() == before:
                return hidden


def _small_differences(
    first: np.ndarray,
    second: np.ndarray,
    overlap: sparse.coo_array,
    count: np.ndarray,
    hidden: np.ndarray,
    min_count: int,
) -> np.ndarray:
    """A cell to hide from each set whose sums in two tables differ by too little.

    In a graph of shown cells, and one node for all that is not shown, each overlap is an edge. A
    set's sums in the two tables then differ by the edges that leave it.
    """
    cell = np.concatenate([first, second])
    unseen = len(cell)
    outside = count[cell] - np.concatenate([overlap.sum(axis=1), overlap.sum(axis=0)])
    left = np.concatenate([overlap.row, np.arange(unseen)])
    right = np.concatenate([overlap.col + len(first), np.full(unseen, unseen)])
    weight = np.concatenate([overlap.data, outside])
    node = np.append(np.where(hidden[cell], unseen, np.arange(unseen)), unseen)
    is_one = np.append(hidden[cell] & (count[cell] <= 1), False)
    # Weighing hidden ones next to nothing finds the differences that hold nothing else.
    without_ones = np.where(is_one[left] | is_one[right], 0.5 / len(weight), min_count)
    is_coarser = (np.arange(unseen) < len(first)) == (len(first) < len(second))
    cheapest_first = np.lexsort((count[cell], is_coarser))
    is_edge = weight > 0
    for weights in (weight, without_ones):
        edges = node[left[is_edge]], node[right[is_edge]], weights[is_edge]
        group = groups_behind_small_cuts(*edges, unseen, min_count)[cheapest_first]
        found, firsts = np.unique(group, return_index=True)
        if (found >= 0).any():
            return cell[cheapest_first[firsts[found >= 0]]]
    return cell[:0]


def _pinned(cells: OverlappingCells, hidden: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The hidden cells that no change to the atoms can move without moving a shown one."""
    shown, secret = (np.flatnonzero(side & (count > 0)) for side in (~hidden, hidden))
    if not len(shown) or not len(secret):
        return secret[:0]
    # Take from the random changes the part that shown cells would give away.
    part = solve_overlaps(
        cells.shared_atoms[shown][:, shown], cells.table[shown], cells.noise[shown]
    )
    movement = np.abs(cells.noise[secret] - cells.shared_atoms[secret][:, shown] @ part).max(axis=1)
    return secret[movement < _LEAST_MOVEMENT]


def _unpin(cells: OverlappingCells, hidden: np.ndarray, count: np.ndarray) -> None:
    """Hide more, until no hidden cell is pinned.

    Neighbours are cheap, and in a full table soon close a rectangle. In a sparse one they are
    pinned in turn, without end, so what a few rounds leave is freed by a sure but dearer way.
    """
    needed, pinned = hidden.copy(), _pinned(cells, hidden, count)
    for _ in range(_ROUNDS_OF_NEIGHBOURS):
        if not needed[pinned].any():
            break
        _hide_neighbours(cells, pinned, hidden, count)
        pinned = _pinned(cells, hidden, count)
    # A neighbour that is pinned protects nothing: showing it tells nothing new.
    hidden[pinned] = needed[pinned]
    _free(cells, pinned[needed[pinned]], hidden, count)


def _hide_neighbours(
    cells: OverlappingCells, pinned: np.ndarray, hidden: np.ndarray, count: np.ndarray
) -> None:
    """For each pinned cell, hide its smallest neighbour in the total that gives it away."""
    was_hidden, overlaps = hidden.copy(), cells.shared_atoms

    def touching(cell: int) -> np.ndarray:
        return overlaps.indices[overlaps.indptr[cell] : overlaps.indptr[cell + 1]]

    for cell in pinned:
        options = []
        for total in touching(cell)[~was_hidden[touching(cell)]]:
            parts = touching(total)
            parts = parts[cells.table[parts] == cells.table[cell]]
            options.append((was_hidden[parts].sum(), count[total], total, parts))
        _, _, total, parts = min(options, key=lambda option: option[:3])
        parts = parts[~was_hidden[parts]]
        if not hidden[total] and not hidden[parts].any():
            hidden[parts[np.argmin(count[parts])] if len(parts) else total] = True


def _free(
    cells: OverlappingCells, pinned: np.ndarray, hidden: np.ndarray, count: np.ndarray
) -> None:
    """For each pinned cell, hide all that would change if one of its atoms traded with another.

    That trade then moves no shown number, so it frees the cell and all that were hidden for it.
    The partner is the one that hides the smallest counts of the finest tables; it may be none.
    """
    by_atom, is_free = cells.members.tocsc(), np.zeros(len(hidden), np.bool_)
    worth = count / np.bincount(cells.table, count > 0).clip(1)[cells.table]

    def holding(atom: int) -> np.ndarray:
        own = np.zeros(by_atom.shape[0])
        own[by_atom.indices[by_atom.indptr[atom] : by_atom.indptr[atom + 1]]] = 1
        return cells.sums @ own > 0

    def sum_by_atom(by_cell: np.ndarray) -> np.ndarray:
        return by_atom.T @ (cells.sums.T @ by_cell)

    for cell in pinned[np.argsort(count[pinned], kind="stable")]:
        if is_free[cell]:
            continue
        cost = np.where(hidden, 0, worth)
        load, is_inside = sum_by_atom(cost), sum_by_atom(np.arange(len(cost)) == cell) > 0
        own_atoms = np.flatnonzero(is_inside)
        trades = []
        for atom in own_atoms[np.argsort(load[own_atoms], kind="stable")[:_ATOMS_TRIED]]:
            own = holding(atom)
            costs = np.where(is_inside, np.inf, load[atom] + load - 2 * sum_by_atom(cost * own))
            trades += [(load[atom], own), (costs.min(), own ^ holding(int(costs.argmin())))]
        moved = min(trades, key=lambda trade: trade[0])[1]
        hidden[moved] = is_free[moved] = True
