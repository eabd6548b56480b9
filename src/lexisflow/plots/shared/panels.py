"""What figures of effects share: rows of panels, and curves with their limits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from lexisflow.core.errors import LexisflowError
from lexisflow.plots.shared.style import ready

SCALE_LABELS = {"age": "Age (years)", "period": "Calendar year", "cohort": "Year of birth"}


def panels(
    axes: Sequence[Axes] | None,
    count: int,
    size: tuple[float, float],
    rows: int = 1,
    widths: Sequence[float] | None = None,
) -> list[Axes]:
    """The `count` axes given, or new ones in a pyplot figure of `size` inches."""
    if axes is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
        grid = figure.add_gridspec(rows, -(-count // rows), width_ratios=widths)
        axes = [figure.add_subplot(grid[at]) for at in range(count)]
    given = np.array(axes, dtype=object).ravel()
    if len(given) != count:
        raise LexisflowError(f"This figure needs {count} axes, not {len(given)}.")
    return [ready(panel) for panel in given]


def draw_band(axes: Axes, curve: pl.DataFrame, x: str, *, shade: bool = True, **style: Any) -> None:
    """A curve's estimates over its shaded limits. An estimate between two gaps gets a dot."""
    times, estimate = curve[x].to_numpy(), curve["estimate"].to_numpy()
    (line,) = axes.plot(times, estimate, **style)
    colour = line.get_color()
    if (alone := isolated(estimate)).any():
        axes.plot(times[alone], estimate[alone], ".", color=colour)
    if shade and "lower" in curve.columns:
        lower, upper = curve["lower"].to_numpy(), curve["upper"].to_numpy()
        axes.fill_between(times, lower, upper, color=colour, alpha=0.2, linewidth=0)


def isolated(values: np.ndarray) -> np.ndarray:
    """A mask of the values between two gaps, which make no line."""
    known = np.pad(np.isfinite(values), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]
