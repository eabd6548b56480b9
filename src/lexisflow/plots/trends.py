"""Rates over calendar time: with their joinpoint line, and with their forecast."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy

from lexisflow.core.frames import Table, as_frame
from lexisflow.core.labels import group_label, label, rate_unit
from lexisflow.core.options import listed
from lexisflow.core.results import Result
from lexisflow.plots.shared.log_scale import log_axis
from lexisflow.plots.shared.style import (
    COLOURS,
    DASHES,
    MARKERS,
    SMALL,
    legend_of_lines,
    literal,
    ready,
    round_ticks,
    wrapped,
)

if TYPE_CHECKING:
    from lexisflow.surveillance import TrendFit


def trend_lines(fit: "TrendFit", axes: Axes | None = None) -> Axes:
    """Draw rates as points, with the joinpoint line and each segment's annual percent change.

    Parameters
    ----------
    fit
        A result of `surveillance.fit_trend`. All its groups are drawn.
    axes
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The axes drawn on. The rates are on a log scale, where a steady change is a straight line.
        The axis names their unit if they came from `rates.crude_rates` or `standardised_rates`.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lexisflow import plots, surveillance
    >>> rates = {"period": [2000, 2001, 2002], "estimate": [100, 110, 121], "std_error": 5}
    >>> axes = plots.trend_lines(surveillance.fit_trend(rates), Figure().subplots())
    >>> axes.get_legend().get_texts()[0].get_text()
    '2000 to 2002: +10.0% a year'
    """
    line = fit.fitted.with_columns(estimate="fitted")
    axes = draw_trend(
        ready(axes), {"fitted": fit.fitted, "line": line, "segments": fit.segments}, fit.by
    )
    axes.set_ylabel(wrapped(f"{fit.what} (log scale)", 36))
    return axes


def draw_trend(
    axes: Axes, tables: Mapping[str, pl.DataFrame], by: Sequence[str] = (), decimals: int = 1
) -> Axes:
    """Draw whichever there are of the rates `fitted`, the `segments`, and their ends in `line`."""
    looks, fitted = zip(cycle(COLOURS), cycle(DASHES)), tables.get("fitted")
    ends = tables["line"].rows(named=True) if "line" in tables else []
    heights = {tuple(row[x] for x in (*by, "period")): row["estimate"] for row in ends}
    for (_, rows), marker in zip(_groups(fitted, by), cycle(MARKERS), strict=False):
        axes.plot(rows["period"], rows["estimate"], marker, color="0.45", markersize=3)
    for name, rows in _groups(tables.get("segments"), by):
        for row in rows.iter_rows(named=True):
            span = [row["start"], row["end"]]
            line = [heights.get((*(row[x] for x in by), end)) for end in span]
            if None not in line:
                change = f"{row['estimate']:+.{decimals}f}% a year".replace("-", "\u2212")
                words = f"{name}{', ' * bool(name)}{' to '.join(map(label, span))}: {change}"
                colour, dashes = next(looks)
                axes.plot(span, np.array(line), color=colour, ls=dashes, lw=2, label=literal(words))
    log_axis(axes)
    return _finished(axes)


def legend_beneath(axes: Axes) -> None:
    """Move the legend under the axis's title, since in a narrow panel it would hide the rates."""
    below = offset_copy(axes.transAxes, axes.get_figure(root=True), y=-32, units="points")
    place = {"loc": "upper right", "bbox_to_anchor": (1, 0), "bbox_transform": below}
    legend_of_lines(
        axes,
        fontsize=SMALL,
        frameon=False,
        borderaxespad=0,
        borderpad=0.2,
        handlelength=1.5,
        handletextpad=0.5,
        **place,
    )


def projected_rates(
    data: Table, axes: Axes | None = None, *, by: str | Sequence[str] | None = None
) -> Axes:
    """Draw observed rates as a solid line, and their forecast as a dashed one.

    Parameters
    ----------
    data
        A result of `surveillance.fit_projection`, or a table with `period`, `projected` and
        `estimate`, such as that result's `by_age`.
    axes
        The axes to draw on. By default, those of a new figure.
    by
        The names of the columns whose values each get a line. By default, a result's own groups.

    Returns
    -------
    Axes
        The axes drawn on. Each period is drawn at its start.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lexisflow import plots
    >>> rates = {"period": [2015, 2020], "projected": [False, True], "estimate": [41, 44]}
    >>> [line.get_linestyle() for line in plots.projected_rates(rates, Figure().subplots()).lines]
    ['-', '--']
    """
    groups = listed(getattr(data, "by", None) if by is None else by)
    axes = draw_forecasts(ready(axes), list(_groups(as_frame(data), groups)))
    if isinstance(data, Result) and (per := getattr(data, "per", None)):
        axes.set_ylabel(rate_unit(per))
    return axes


def draw_forecasts(axes: Axes, series: Sequence[tuple[str, pl.DataFrame]]) -> Axes:
    """Draw each group's rows under its name, which is empty if there are no groups."""
    for (name, given), colour, marker in zip(series, cycle(COLOURS), cycle(MARKERS), strict=False):
        rows = given.sort("period")
        past = rows.filter(~pl.col("projected"))
        future = rows[max(past.height - 1, 0) :]
        draw = partial(axes.plot, color=colour, marker=marker, markersize=4, linewidth=1.8)
        draw(past["period"], past["estimate"], label=wrapped(name or "Observed", 40))
        draw(
            future["period"],
            future["estimate"],
            linestyle="--",
            markerfacecolor="white",
            markevery=future["projected"].to_list(),
            label=None if name else "Forecast",
        )
    if any(name for name, _ in series):
        axes.plot([], [], "o--", color="0.3", markersize=4, mfc="white", label="Forecast")
    axes.set_ylim(0, 1.08 * axes.dataLim.ymax if axes.dataLim.ymax > 0 else None)
    return _finished(axes)


def _groups(frame: pl.DataFrame | None, by: Sequence[str]) -> Iterator[tuple[str, pl.DataFrame]]:
    if frame is None:
        return
    for rows in frame.partition_by(by) if by else [frame]:
        yield group_label({name: rows[name][0] for name in by}), rows


def _finished(axes: Axes) -> Axes:
    round_ticks(axes, integer=True)
    axes.set(xlabel="Calendar year", ylabel="Rate")
    legend_of_lines(axes, fontsize=SMALL, edgecolor="none")
    return axes
