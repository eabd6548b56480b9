"""Solving the singular linear system of the overlaps between cells."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import cg

from lexisflow.core.errors import LexisflowError

_LARGEST_ROUNDING_ERROR = 1e-7
#: With more cells than this outside the largest table, a dense matrix costs more than it saves.
_MOST_DENSE = 4000
#: Of a matrix scaled to a diagonal of 1. One atom in ten million still gives a far larger pivot.
_SMALLEST_PIVOT = 1e-11


def solve_overlaps(overlaps: sparse.csr_array, table: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Any x with `overlaps @ x == sums`, which must have one. `table` tells whose each cell is.

    Conjugate gradients need a thousand steps where tables nearly agree, and none after `_direct`.
    """
    is_largest = table == np.bincount(table).argmax()
    is_small = np.count_nonzero(~is_largest) <= _MOST_DENSE
    found = _direct(overlaps, is_largest, sums) if is_small else np.zeros_like(sums)
    scaling = sparse.diags_array(1 / overlaps.diagonal())
    for start, own in zip(found.T, sums.T, strict=True):
        start[:] = cg(overlaps, own, start, rtol=0, atol=_LARGEST_ROUNDING_ERROR / 10, M=scaling)[0]
    if not np.abs(overlaps @ found - sums).max() < _LARGEST_ROUNDING_ERROR:
        raise LexisflowError(
            "disclosure: The tables could not be shown to be safe together, so nothing was "
            "released. Use fewer or coarser tables."
        )
    return found


def _direct(overlaps: sparse.csr_array, is_apart: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Eliminate the cells that are apart from each other, as one table's are; factor the rest."""
    apart, rest = np.flatnonzero(is_apart), np.flatnonzero(~is_apart)
    sizes, across = overlaps.diagonal(), overlaps[rest][:, apart]
    shares, found = across @ sparse.diags_array(1 / sizes[apart]), np.zeros_like(sums)
    scale = 1 / np.sqrt(sizes[rest, None])
    reduced = (overlaps[rest][:, rest] - shares @ across.T).toarray(order="F")
    reduced *= scale
    reduced *= scale.T
    if reduced.diagonal().max(initial=0) > _SMALLEST_PIVOT:
        factor, order, rank, _ = linalg.lapack.dpstrf(reduced, _SMALLEST_PIVOT, overwrite_a=True)
        used, wanted = order[:rank] - 1, (sums[rest] - shares @ sums[apart]) * scale
        solved = linalg.cho_solve((factor[:rank, :rank], False), wanted[used], check_finite=False)
        found[rest[used]] = solved * scale[used]
    found[apart] = (sums[apart] - across.T @ found[rest]) / sizes[apart, None]
    return found
