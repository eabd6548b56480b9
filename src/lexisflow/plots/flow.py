"""The flow diagram of a cohort."""

from textwrap import fill

import polars as pl
from matplotlib.figure import Figure

from lexisflow.plots.shared.style import SMALL, WIDTH, count_text, literal

_LINE, _GAP = 0.18, 0.22
_STEM, _BRANCH = 1.15, 1.7


def cohort_flow(flow: pl.DataFrame) -> Figure:
    """Boxes of the persons kept, with a branch for each step that loses any. Null is "hidden"."""
    first, *steps, last = flow.rows()
    losses = [
        literal(fill(f"{step}: {count_text(lost)}", 48)) for step, lost, _ in steps if lost != 0
    ]
    heights = [(text.count("\n") + 1) * _LINE + _GAP for text in losses]
    end_height = 2 * _LINE + _GAP
    height = 2 * end_height + sum(heights) + 2 * _GAP
    figure = Figure(figsize=(WIDTH, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(height, 0))
    axes.set_axis_off()

    def box(x: float, y: float, text: str, colour: str, align: str) -> None:
        frame = {"boxstyle": "round,pad=0.5", "facecolor": colour, "edgecolor": "0.3", "lw": 0.8}
        axes.text(x, y, text, ha=align, va="center", fontsize=SMALL, bbox=frame)

    def arrow(start: tuple[float, float], end: tuple[float, float]) -> None:
        style = {"arrowstyle": "-|>", "color": "0.3", "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", end, start, arrowprops=style, zorder=1)

    top, bottom = end_height / 2, height - end_height / 2
    arrow((_STEM, top), (_STEM, bottom - 0.22))
    for y, (step, _, kept) in ((top, first), (bottom, last)):
        box(_STEM, y, f"{step}\n{count_text(kept)}", "#DCECF7", "center")
    y = end_height + _GAP / 2
    for text, room in zip(losses, heights, strict=True):
        arrow((_STEM, y + room / 2), (_BRANCH - 0.07, y + room / 2))
        box(_BRANCH, y + room / 2, text, "#EDEDED", "left")
        y += room
    return figure
