"""Finding the parts of a weighted graph that only light edges tie to the rest.

Nodes that no light cut can separate are merged until one shows, as in Nagamochi and Ibaraki's
method. SciPy has no global minimum cut, and a flow for each pair of nodes would be too slow.
"""

import heapq

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def groups_behind_small_cuts(
    left: np.ndarray, right: np.ndarray, weight: np.ndarray, root: int, least: float
) -> np.ndarray:
    """For the nodes 0 to `root`, numbers of groups whose outgoing edges weigh under `least`.

    Other nodes, and `root`, get -1. If all do, every cut weighs either 0 or at least `least`.
    """
    group = np.arange(root + 1)
    while True:
        crosses = group[left] != group[right]
        left, right, weight = left[crosses], right[crosses], weight[crosses]
        if (weight >= least).all():
            return np.full(root + 1, -1)
        size = group.max() + 1
        graph = sparse.csr_array((weight, (group[left], group[right])), shape=(size, size))
        graph = (graph + graph.T).tocsr()
        inseparable = graph >= least
        if not inseparable.nnz:
            degree = graph.sum(axis=1)
            is_light = (degree > 0) & (degree < least)
            if is_light[group[root]] and is_light.sum() == 1:
                # The cut round the root is as well the cut round all that it is joined to.
                part = connected_components(graph, directed=False)[1][group]
                return np.where((part == part[root]) & (group != group[root]), 0, -1)
            if is_light.any():
                return np.where(is_light[group] & (group != group[root]), group, -1)
            inseparable = _inseparable(graph, least)
        group = connected_components(inseparable, directed=False)[1][group]


def _inseparable(graph: sparse.csr_array, least: float) -> sparse.coo_array:
    """Edges whose ends no light cut separates, by visiting the best attached node next."""
    bounds, neighbours, weights = graph.indptr.tolist(), graph.indices.tolist(), graph.data.tolist()
    attached, is_visited = [0.0] * graph.shape[0], [False] * graph.shape[0]
    waiting = [(0.0, node) for node in range(graph.shape[0])]
    edges = []
    while waiting:
        node = heapq.heappop(waiting)[1]
        if is_visited[node]:
            continue
        is_visited[node] = True
        for edge in range(bounds[node], bounds[node + 1]):
            if not is_visited[other := neighbours[edge]]:
                attached[other] += weights[edge]
                heapq.heappush(waiting, (-attached[other], other))
                if attached[other] >= least:
                    edges.append((node, other))
    return sparse.coo_array((np.ones(len(edges)), tuple(np.transpose(edges))), shape=graph.shape)
