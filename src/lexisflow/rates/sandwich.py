"""Weights and clusters as the user gives them, and the sandwich of estimates by group."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Column, counts, evaluate, nan_as_null

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def weights_of(frame: pl.DataFrame, weights: Column | None) -> np.ndarray:
    """Each row's weight, which is 1 if none are given."""
    return np.ones(frame.height) if weights is None else counts(frame, weights, "weights")


def clusters_of(frame: pl.DataFrame, cluster: Column | None) -> np.ndarray:
    """Each row's cluster, from 0. By default it is its `lex_id` if there is one, or else itself."""
    if cluster is None and "lex_id" not in frame:
        return np.arange(frame.height)
    labels = nan_as_null(evaluate(frame, "lex_id" if cluster is None else cluster, "cluster"))
    if missing := labels.null_count():
        raise LexisflowError(f"cluster is missing in {missing:,} rows. Fill it in, or remove them.")
    return labels.rank("dense").to_numpy().astype(np.int64) - 1


@dataclass(frozen=True)
class ClusterSums:
    """Sums the influence of one block's rows by cluster and group. No cluster is in two blocks."""

    #: Each row's pair of a cluster and a group; and each pair's cluster, group and copies.
    pair: np.ndarray
    cluster: np.ndarray
    group: np.ndarray
    copies: np.ndarray
    groups: int

    @classmethod
    def of(
        cls, cluster: np.ndarray, group: np.ndarray, groups: int, copies: np.ndarray | None = None
    ) -> "ClusterSums":
        """A row's cluster stands for `copies` equal ones."""
        keys, pair = np.unique(cluster.astype(np.int64) * groups + group, return_inverse=True)
        each = np.ones(len(keys))
        if copies is not None:
            each[pair] = copies
        return cls(pair, *np.divmod(keys, groups), each, groups)

    def variances(self, influence: np.ndarray) -> np.ndarray:
        """What the block adds to the variance of each group's estimate."""
        sums = np.bincount(self.pair, influence)
        return np.bincount(self.group, self.copies * sums * sums, self.groups)

    def covariance(self, influence: np.ndarray) -> "csr_array":
        """What it adds to their covariance, which is 0 between groups that share no cluster."""
        from scipy.sparse import csr_array

        sums = np.bincount(self.pair, influence) * np.sqrt(self.copies)
        shape = (self.cluster.max(initial=0) + 1, self.groups)
        scores = csr_array((sums, (self.cluster, self.group)), shape)
        return csr_array(scores.T @ scores)
