"""A study's forest plot, set as a table: names on the left, and the numbers on the right."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.transforms import blended_transform_factory

from lexisflow.plots.forest import forest_frame, forest_points
from lexisflow.plots.shared.style import COLOURS, SMALL, WIDTH, inches_of, ready, shortened, wrapped

#: The most characters in a line of a row's name, and of a heading.
_NAME, _HEADING = 24, 62
#: Inches: a row, each further line in it, the figure's edge, and the space beside the plot.
_ROW, _LINE, _EDGE, _GAP = 0.23, 0.15, 0.06, 0.14


@dataclass(frozen=True)
class ForestRow:
    """`values` are an estimate and its limits, and `text` spells them. A heading has none."""

    label: str
    values: Sequence[float] = ()
    text: str = ""
    is_main: bool = False


def forest_table(
    rows: Sequence[ForestRow], axis: str, *, log: bool = True, reference: float | None = 1
) -> Figure:
    """The figure, with a diamond for each main estimate. Its layout is set by hand, for speed."""
    widths = [_NAME if row.values else _HEADING for row in rows]
    names = [wrapped(shortened(x.label, 3 * n), n) for x, n in zip(rows, widths, strict=True)]
    indent = _EDGE + _GAP * any(not row.values for row in rows)
    beside = [name for name, row in zip(names, rows, strict=True) if row.values]
    left = indent + max(map(inches_of, beside), default=0) + _GAP
    right = WIDTH - _EDGE - _GAP - inches_of(max((row.text for row in rows), key=len))
    # The title of the axis is centred under the plot, and must stay inside the figure.
    title = wrapped(axis, int(13 * min(left + right, 2 * WIDTH - left - right)))
    room = np.array([_ROW + _LINE * name.count("\n") for name in names])
    heights, tall, below = room / 2 - room.cumsum(), room.sum(), 0.5 + _LINE * title.count("\n")
    figure = Figure(figsize=(WIDTH, height := _EDGE + tall + below))
    place = (left / WIDTH, below / height, (right - left) / WIDTH, tall / height)
    axes = ready(figure.add_axes(place, ylim=(-tall, 0), yticks=[]))
    points = np.array([row.values or [math.nan] * 3 for row in rows], float)
    forest_frame(axes, points, log, reference)
    axes.tick_params(labelsize=SMALL)
    axes.set_xlabel(title, fontsize=SMALL)
    frame = pl.DataFrame(points, ["estimate", "lower", "upper"], orient="row")
    is_main = np.array([row.is_main for row in rows])
    for chosen, colour, marker in ((is_main, "black", "D"), (~is_main, COLOURS[0], "o")):
        if chosen.any():
            forest_points(
                frame.filter(chosen), axes, y=heights[chosen], colour=colour, marker=marker
            )
    in_inches = blended_transform_factory(figure.dpi_scale_trans, axes.transData)
    style: dict[str, Any] = {"transform": in_inches, "size": SMALL, "va": "center"}
    for row, name, y in zip(rows, names, heights, strict=True):
        if row.values:
            axes.text(indent, y, name, **style)
            axes.text(right + _GAP, y, row.text, **style)
        else:
            # A heading may run across the plot, and then hides its lines.
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
            axes.text(_EDGE, y, name, weight="bold", bbox=backing, **style)
    return figure
