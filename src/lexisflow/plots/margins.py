"""A table's crude rates by each of its columns."""

import math
from collections.abc import Mapping
from textwrap import wrap

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lexisflow.plots.style import COLOURS, literal, log_axis, ready, shortened

_PANELS_A_ROW, _MOST_PANELS, _MOST_GROUPS, _MOST_TICKS = 3, 9, 15, 6
#: Inches: a panel with its labels, and the room for the legend and the axis's title.
_PANEL, _LEGEND_ROW, _LEFT = (2.85, 2.5), 0.25, 0.85
_MARKERS = "osD^v<"


def marginal_rates(
    rates: pl.DataFrame, is_scale: Mapping[str, bool], unit: str, titles: Mapping[str, str]
) -> Figure | None:
    """A panel for each column, and a series for each transition; None if there is nothing to draw.

    `rates` has `transition`, `column`, `level`, its `place` in order, `rate`, `lower` and `upper`,
    and the transition's name as `outcome`. `titles` has each column's name.
    """
    rates = rates.filter(pl.col("rate") > 0)
    panels = [
        (name, rows)
        for name, is_band in is_scale.items()
        if (rows := rates.filter(column=name))["level"].n_unique() > 1
        and (is_band or rows["level"].n_unique() <= _MOST_GROUPS)
    ][:_MOST_PANELS]
    if not panels:
        return None
    series = rates["transition"].unique(maintain_order=True).to_list()
    across = min(len(panels), _PANELS_A_ROW)
    down = math.ceil(len(panels) / across)
    width = _LEFT + _PANEL[0] * (3 if across > 1 else 2)
    outcomes = dict(rates.select("transition", "outcome").rows())
    names = [shortened(outcomes[transition], int(11 * width)) for transition in series]
    abreast = max(1, min(3, int(13 * width / (max(map(len, names)) + 8))))
    top = _LEGEND_ROW * math.ceil(len(series) / abreast) + 0.15
    height = top + _PANEL[1] * down
    # The layout is set by hand, since an automatic one would double the time of a small study.
    figure = Figure(figsize=(width, height))
    edges = {"left": _LEFT / width, "right": 0.985, "top": 1 - top / height, "bottom": 0.8 / height}
    grid = figure.add_gridspec(down, across, wspace=0.24, hspace=0.62, **edges)
    for index, (name, rows) in enumerate(panels):
        axes = ready(figure.add_subplot(grid[divmod(index, across)]))
        _panel(axes, rows, series, is_scale[name])
        axes.set_xlabel(literal(shortened(titles[name], 42)), fontsize=9)
        if index % across == 0:
            axes.set_ylabel(unit, fontsize=9)
    keys = [Line2D([], [], color=COLOURS[i], marker=_MARKERS[i], ms=4) for i in range(len(series))]
    figure.legend(
        keys,
        list(map(literal, names)),
        loc="upper center",
        ncols=abreast,
        frameon=False,
        fontsize=9,
    )
    return figure


def _panel(axes: Axes, rows: pl.DataFrame, series: list[str], is_scale: bool) -> None:
    levels = dict(sorted(set(rows.select("place", "level").rows())))
    for (transition,), points in rows.group_by("transition", maintain_order=True):
        index = series.index(str(transition))
        x = points["place"].to_numpy() + (index - (len(series) - 1) / 2) * 0.4 / len(series)
        size = 3.5 if len(levels) < 30 else 2
        axes.vlines(x, points["lower"], points["upper"], color=COLOURS[index], lw=0.9, alpha=0.7)
        axes.plot(x, points["rate"], _MARKERS[index], color=COLOURS[index], ms=size)
        if is_scale:
            # The line breaks at a band with no rate, and does not reach the one "not begun".
            joined = np.where(points["is_band"], points["rate"], np.nan)
            gaps = np.flatnonzero(np.diff(points["place"]) > 1) + 1
            line = (np.insert(values, gaps, np.nan) for values in (x, joined))
            axes.plot(*line, color=COLOURS[index], lw=0.9)
    ticks = list(levels)[:: math.ceil(len(levels) / _MOST_TICKS) if is_scale else 1]
    texts, room = [levels[tick] for tick in ticks], 34 // len(ticks) - 1
    lines = [wrap(text, max(room, 1), break_long_words=False) for text in texts]
    is_crowded = any(len(own) > 2 or len(line) > room for own in lines for line in own)
    labels = [shortened(x, 17) for x in texts] if is_crowded else list(map("\n".join, lines))
    labels = list(map(literal, labels))
    axes.set_xticks(ticks, labels, rotation=25 * is_crowded, ha="right" if is_crowded else "center")
    axes.set_xlim(min(levels) - 0.6, max(levels) + 0.6)
    log_axis(axes)
    axes.minorticks_off()
    axes.tick_params(labelsize=8)
