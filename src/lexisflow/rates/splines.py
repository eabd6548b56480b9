"""Natural splines, and where their knots go."""

import numpy as np
from scipy.interpolate import CubicSpline


def natural_basis(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """A column per knot, spanning the cubic splines that are linear beyond the outer knots."""
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = np.clip(x, knots[0], knots[-1])
    return spline(inside) + (x - inside)[:, None] * spline(inside, 1)


def knots_by_events(x: np.ndarray, events: np.ndarray, count: int) -> np.ndarray:
    """The quantiles at (i - 0.5) / count of `x`, each value repeated once per event."""
    order = np.argsort(x)
    reached = np.cumsum(events[order])
    position = (reached[-1] - 1) * (np.arange(count) + 0.5) / count
    below, above = (
        x[order][np.searchsorted(reached, rank, side="right").clip(max=len(x) - 1)]
        for rank in (np.floor(position), np.ceil(position))
    )
    return below + (position % 1) * (above - below)
