"""Indexes without a sign. numba tests each signed one for being negative, which slows hot loops."""

import numpy as np

from lexisflow.kernels.compiling import inline

ZERO, ONE = np.uint64(0), np.uint64(1)


@inline
def ends_of(bounds: np.ndarray, person: int) -> tuple[np.uint64, np.uint64]:
    """Where a person's rows begin and end."""
    return np.uint64(bounds[person]), np.uint64(bounds[person + 1])
