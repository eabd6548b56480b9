"""How many persons in effect determine an estimate, when their events differ in weight.

That is (Σw)²/Σw² of each person's summed weight: all of them if the weights are equal, and about 1
if one has nearly all. Disclosure control takes it for the number of events, where it is smaller.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


def weight_sums(
    weight: np.ndarray,
    cluster: np.ndarray,
    group: np.ndarray,
    shape: tuple[int, int],
    place: ArrayLike = 0,
    copies: ArrayLike = 1,
) -> np.ndarray:
    """Σw and Σw² of clusters, by group and up to each place. Those of blocks add up.

    `shape` is the number of groups and of places. An event's `place` may lie beyond the last.
    """
    (groups, places), each = shape, np.broadcast_to(copies, weight.shape)
    at = np.broadcast_to(place, weight.shape)
    order = np.lexsort((at, cluster, group))
    weight, cluster, group, at, each = (x[order] for x in (weight, cluster, group, at, each))
    is_first = (np.diff(cluster, prepend=-1) != 0) | (np.diff(group, prepend=-1) != 0)
    before = weight.cumsum() - weight
    before -= before[is_first][is_first.cumsum() - 1]
    cell = group.astype(np.int64) * (places + 1) + at
    steps = (weight, weight * (2 * before + weight))
    sums = np.array([np.bincount(cell, each * x, groups * (places + 1)) for x in steps], float)
    return sums.reshape(2, groups, places + 1).cumsum(axis=2)[:, :, :places]


def in_effect(sums: np.ndarray) -> np.ndarray:
    """The number of persons from `weight_sums`, or NaN where there is no event."""
    return np.asarray(sums[0] ** 2 / np.where(sums[1] > 0, sums[1], np.nan))


@dataclass(frozen=True)
class WeightedCases:
    """For each block of whole clusters, its cases' cell, cluster, weight and time."""

    blocks: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]

    def in_effect(self, group: np.ndarray, groups: int, times: ArrayLike = np.inf) -> np.ndarray:
        """By group of cells, and up to each time. A cell whose `group` is -1 is in none."""
        until = np.atleast_1d(np.asarray(times))
        sums = np.zeros((2, groups, len(until)))
        for block in self.blocks:
            cell, cluster, weight, time = (x[group[block[0]] >= 0] for x in block)
            shape, place = (groups, len(until)), until.searchsorted(time)
            sums += weight_sums(weight, cluster, group[cell], shape, place)
        return in_effect(sums)
