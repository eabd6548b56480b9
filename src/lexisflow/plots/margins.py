"""A table's crude rates by each of its columns."""

import math
from collections.abc import Mapping
from textwrap import wrap
from typing import NamedTuple

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lexisflow.plots.shared.log_scale import log_axis
from lexisflow.plots.shared.style import (
    COLOURS,
    MARKERS,
    SMALL,
    WIDTH,
    keys_abreast,
    literal,
    ready,
    shortened,
    wrapped,
)

_PANELS_A_ROW, _MOST_PANELS, _MOST_GROUPS = 2, 9, 15
#: Inches: a panel's height, a row of the legend, and the room left of and between the panels.
_PANEL, _LEGEND_ROW, _LEFT, _BETWEEN = 1.6, 0.2, 0.9, 0.55
#: The characters of ticks that fit in an inch, and the most in a slanted one.
_PER_INCH, _LONGEST_TICK = 13, 17
#: So few bands are all named, since they may be of any width.
_FEW_BANDS = 6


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
    outcomes = dict(rates.select("transition", "outcome").rows())
    names = [literal(shortened(outcomes[transition], 62)) for transition in series]
    abreast = keys_abreast(names, WIDTH)
    inches = (WIDTH - _LEFT - 0.15 - _BETWEEN * (across - 1)) / across
    ticks = [_ticks(rows, is_scale[name], inches) for name, rows in panels]
    labels = [wrapped(shortened(titles[name], 56), int(15 * inches)) for name, _ in panels]
    # The layout is set by hand, since an automatic one would double the time of a small study.
    beneath = [
        x.height + 0.15 * (text.count("\n") + 2) for x, text in zip(ticks, labels, strict=True)
    ]
    rooms = [_PANEL + 0.1 + max(beneath[across * row :][:across]) for row in range(down)]
    top = _LEGEND_ROW * math.ceil(len(series) / abreast) + 0.2
    height = top + sum(rooms)
    figure = Figure(figsize=(WIDTH, height))
    for index, (name, rows) in enumerate(panels):
        row, column = divmod(index, across)
        left, bottom = _LEFT + column * (inches + _BETWEEN), sum(rooms[row:]) - _PANEL
        place = (left / WIDTH, bottom / height, inches / WIDTH, _PANEL / height)
        axes = ready(figure.add_axes(place))
        _panel(axes, rows, series, is_scale[name], ticks[index])
        axes.set_xlabel(labels[index], fontsize=SMALL)
        if not column:
            axes.set_ylabel(wrapped(unit, 22), fontsize=SMALL)
    keys = [Line2D([], [], color=COLOURS[i], marker=MARKERS[i], ms=4) for i in range(len(series))]
    style = {"ncols": abreast, "frameon": False, "fontsize": SMALL, "columnspacing": 1.2}
    figure.legend(keys, names, loc="upper center", **style)
    return figure


class _Ticks(NamedTuple):
    places: list[int]
    texts: list[str]
    angle: int
    #: In inches.
    height: float


def _ticks(rows: pl.DataFrame, is_scale: bool, inches: float) -> _Ticks:
    """Upright if they fit, as every second or third of many bands does, and otherwise slanted."""
    levels, room = dict(sorted(set(rows.select("place", "level").rows()))), _PER_INCH * inches
    span = max(levels) - min(levels) + 1.2
    longest = max(len(word) for text in levels.values() for word in text.split() or [""])
    step = math.ceil(span * (longest + 1) / room) if is_scale and len(levels) > _FEW_BANDS else 1
    places, each = list(levels)[::step], int(room * step / span) - 1
    lines = [wrap(levels[x], max(each, 1), break_long_words=False) for x in places]
    if all(len(own) <= 4 and len(line) <= each for own in lines for line in own):
        texts = [literal("\n".join(own)) for own in lines]
        return _Ticks(places, texts, 0, 0.1 + 0.15 * max(map(len, lines)))
    texts = [shortened(levels[x], _LONGEST_TICK) for x in places]
    angle = 40 if len(places) <= 4 * inches else 90
    height = 0.2 + max(map(len, texts)) / _PER_INCH * math.sin(math.radians(angle))
    return _Ticks(places, list(map(literal, texts)), angle, height)


def _panel(
    axes: Axes, rows: pl.DataFrame, series: list[str], is_scale: bool, ticks: _Ticks
) -> None:
    levels = rows["place"].unique().to_list()
    for (transition,), points in rows.group_by("transition", maintain_order=True):
        index = series.index(str(transition))
        x = points["place"].to_numpy() + (index - (len(series) - 1) / 2) * 0.4 / len(series)
        size = 3.5 if len(levels) < 30 else 2
        axes.vlines(x, points["lower"], points["upper"], color=COLOURS[index], lw=0.9, alpha=0.7)
        axes.plot(x, points["rate"], MARKERS[index], color=COLOURS[index], ms=size)
        if is_scale:
            # The line breaks at a band with no rate, and does not reach the one "not begun".
            joined = np.where(points["is_band"], points["rate"], np.nan)
            gaps = np.flatnonzero(np.diff(points["place"]) > 1) + 1
            line = (np.insert(values, gaps, np.nan) for values in (x, joined))
            axes.plot(*line, color=COLOURS[index], lw=0.9)
    side = "right" if 0 < ticks.angle < 90 else "center"
    axes.set_xticks(ticks.places, ticks.texts, rotation=ticks.angle, ha=side)
    axes.set_xlim(min(levels) - 0.6, max(levels) + 0.6)
    log_axis(axes)
    axes.tick_params(labelsize=SMALL)
