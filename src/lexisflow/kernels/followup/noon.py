"""Setting instants at noon, in one pass where NumPy would take eight."""

import numpy as np

from lexisflow.core.time import DAYS_PER_YEAR, EPOCH_YEAR
from lexisflow.kernels.compiling import kernel


@kernel
def at_noon(times: np.ndarray, near: float) -> np.ndarray:
    """Instants in decimal years, with those within `near` days of a noon at that noon."""
    moved = np.empty_like(times)
    for row in range(len(times)):
        days = (times[row] - EPOCH_YEAR) * DAYS_PER_YEAR
        noon = np.floor(days) + 0.5
        moved[row] = EPOCH_YEAR + noon / DAYS_PER_YEAR if abs(days - noon) <= near else times[row]
    return moved
