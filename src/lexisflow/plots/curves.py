"""Curves with shaded limits, estimates by level, and the effects of a model's terms."""

from collections.abc import Sequence
from itertools import cycle
from textwrap import wrap
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lexisflow.core.errors import require_known
from lexisflow.core.frames import Table, as_frame, numbers
from lexisflow.core.labels import label
from lexisflow.core.options import listed
from lexisflow.plots.shared.log_scale import log_axis
from lexisflow.plots.shared.panels import isolated, panels
from lexisflow.plots.shared.style import (
    COLOURS,
    DASHES,
    MARKERS,
    SMALL,
    column_title,
    literal,
    measure_title,
    ready,
    round_ticks,
    shortened,
    wrapped,
)

if TYPE_CHECKING:
    from lexisflow.rates import TermEffects


#: The most characters in a line of the legend, and in a level's name on the axis.
_LEGEND_WIDTH, _LONGEST_TICK = 22, 24
_VALUES = ("estimate", "lower", "upper")


def _series(
    data: Table, x: str | None, by: str | Sequence[str]
) -> tuple[str, dict[str, pl.DataFrame]]:
    """The column along the axis, and the rows of each group by its name."""
    frame = as_frame(data)
    groups = listed(by)
    x = x or next((name for name in frame.columns if name not in groups), "")
    for name in (x, *groups, *_VALUES):
        require_known(name, frame.columns, "column to plot named")
    if not groups:
        return x, {"": frame}
    parts = frame.partition_by(groups, as_dict=True)
    return x, {", ".join(map(_text, key)): rows for key, rows in parts.items()}


def _text(value: object) -> str:
    return label(value, digits=8)


def _values(rows: pl.DataFrame, log: bool) -> list[np.ndarray]:
    """The estimate and its limits. A log axis has no place for an estimate of 0."""
    estimate, lower, upper = (numbers(rows, name, name) for name in _VALUES)
    is_shown = np.isfinite(estimate) & ((estimate > 0) | (not log))
    return [np.where(is_shown, values, np.nan) for values in (estimate, lower, upper)]


def _finish(
    axes: Axes,
    x: str,
    by: str | Sequence[str],
    handles: dict[str, Line2D],
    log: bool,
    reference: float | None,
) -> Axes:
    if reference is not None:
        axes.axhline(reference, color="0.35", linewidth=0.8, zorder=1)
    if log:
        log_axis(axes)
    axes.set_xlabel(column_title(x))
    if by:
        axes.legend(
            list(handles.values()),
            [wrapped(name, _LEGEND_WIDTH) for name in handles],
            title=", ".join(map(column_title, listed(by))),
            frameon=False,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=1 + (len(handles) - 1) // 14,
        )
    return axes


def shaded_curves(
    data: Table,
    axes: Axes | None = None,
    *,
    x: str | None = None,
    by: str | Sequence[str] = (),
    log: bool = False,
    reference: float | None = None,
    colours: Sequence[str] = COLOURS,
    shade_colours: Sequence[str] | None = None,
    opacity: float | Sequence[float] = 0.15,
    **style: Any,
) -> Axes:
    """Draw a curve for each group, shaded between its confidence limits.

    Parameters
    ----------
    data
        A table or a result with `estimate`, `lower` and `upper`. A null leaves a gap.
    axes
        The axes to draw on. By default, those of a new figure.
    x
        The name of the column along the horizontal axis. By default, the first that is not in `by`.
    by
        The names of one or more columns whose values each get a curve.
    log
        Whether the vertical axis is logarithmic. An estimate of 0 then leaves a gap.
    reference
        The height of a horizontal line, such as 1 for ratios.
    colours, shade_colours
        The colours of the curves and of their shades, used in turn. By default a shade has its
        curve's colour.
    opacity
        How strong the shades are, from 0 to 1: one number, or one for each curve.
    **style
        Options for matplotlib's `plot`, such as `linewidth`.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    `matshade` in R's Epi.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lexisflow import plots
    >>> rates = {"age": [50, 60], "estimate": [2, 5], "lower": [1, 4], "upper": [3, 7]}
    >>> plots.shaded_curves(rates, Figure().subplots(), log=True).get_xlabel()
    'Age'
    """
    axes, (x, series), handles = ready(axes), _series(data, x, by), {}
    looks = zip(
        cycle(colours),
        cycle(shade_colours or colours),
        cycle(np.atleast_1d(opacity)),
        cycle(DASHES),
    )
    for (name, rows), (colour, shade, alpha, line) in zip(series.items(), looks, strict=False):
        along, (estimate, lower, upper) = numbers(rows, x, x), _values(rows, log)
        axes.fill_between(along, lower, upper, color=shade, alpha=alpha, linewidth=0)
        options = {"color": colour, "linestyle": line, "linewidth": 1.8, **style}
        (handles[name],) = axes.plot(along, estimate, **options)
        if (alone := isolated(along + estimate)).any():
            axes.vlines(along[alone], lower[alone], upper[alone], color=shade, alpha=0.4)
            axes.plot(along[alone], estimate[alone], ".", color=colour)
    if axes.get_xscale() == "linear":
        round_ticks(axes)
    axes.set_ylabel(axes.get_ylabel() or measure_title(data))
    return _finish(axes, x, by, handles, log, reference)


def level_points(
    data: Table,
    axes: Axes | None = None,
    *,
    x: str | None = None,
    by: str | Sequence[str] = (),
    log: bool = False,
    reference: float | None = None,
) -> Axes:
    """Draw an estimate for each level of a factor, as a point with a bar for its limits.

    Parameters
    ----------
    data, axes, by, log, reference
        As for `shaded_curves`.
    x
        The name of the column of levels, which are drawn in the order of the rows. By default, the
        first column that is not in `by`.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    R's Epi has no function for this. `forest_plot` draws such estimates as rows.
    """
    axes, (x, series), handles = ready(axes), _series(data, x, by), {}
    levels = list(dict.fromkeys(_text(value) for rows in series.values() for value in rows[x]))
    looks = zip(series.items(), cycle(COLOURS), cycle(MARKERS), strict=False)
    for index, ((name, rows), colour, marker) in enumerate(looks):
        shift = 0.6 * ((index + 0.5) / len(series) - 0.5)
        along = np.array([levels.index(_text(value)) for value in rows[x]]) + shift
        estimate, lower, upper = _values(rows, log)
        axes.vlines(along, lower, upper, color=colour, linewidth=1.4)
        (handles[name],) = axes.plot(along, estimate, marker, color=colour, markersize=5)
    inches = axes.bbox.width / axes.figure.dpi
    step = 1 + int(len(levels) / (4 * inches))
    _name_levels(axes, range(0, len(levels), step), levels[::step], inches)
    axes.set_xlim(-0.5, len(levels) - 0.5)
    axes.grid(False, axis="x")
    axes.set_ylabel(axes.get_ylabel() or measure_title(data))
    return _finish(axes, x, by, handles, log, reference)


def _name_levels(axes: Axes, places: range, names: Sequence[str], inches: float) -> None:
    """Upright if they fit, on several lines and smaller if need be, or else slanted."""
    if sum(len(name) + 2 for name in names) <= 12 * inches and len(names) > 3:
        axes.set_xticks(places, list(map(literal, names)))
        return
    for size, per_inch in (("medium", 12), (SMALL, 14)):
        room = max(int(per_inch * inches / max(len(names), 1)) - 1, 1)
        lines = [wrap(name, room, break_long_words=False) for name in names]
        if all(len(own) <= 4 and len(line) <= room for own in lines for line in own):
            axes.set_xticks(places, [literal("\n".join(own)) for own in lines], fontsize=size)
            return
    short = [literal(shortened(name, _LONGEST_TICK)) for name in names]
    axes.set_xticks(places, short, rotation=35, ha="right", rotation_mode="anchor")


def term_plot(
    effects: "TermEffects",
    axes: Sequence[Axes] | None = None,
    *,
    equal_x: bool = False,
    y_share: float = 1.0,
) -> list[Axes]:
    """Draw each term of a model in a panel, all on the same vertical scale.

    Parameters
    ----------
    effects
        A result of `lexisflow.rates.term_effects`.
    axes
        One axes for each term. By default, those of a new figure.
    equal_x
        Whether one unit is equally wide in all panels of numbers. It applies to a new figure only.
    y_share
        The share of the full vertical range to show. Below 1, it cuts off the widest limits.

    Returns
    -------
    list of Axes
        The panels.

    See also
    --------
    `Termplot` in R's Epi.
    """
    frames = {name: effect.to_frame() for name, effect in effects.effects.items()}
    is_number = [frame.dtypes[0].is_numeric() for frame in frames.values()]
    spans = [
        np.ptp(frame[:, 0].to_numpy()) if numeric else 0
        for frame, numeric in zip(frames.values(), is_number, strict=True)
    ]
    widths = [span or max(spans) / 2 for span in spans] if equal_x and any(spans) else None
    row = panels(axes, len(frames), (1 + 3 * len(frames), 3.6), widths=widths)
    shown = np.concatenate([f.select("lower", "upper").to_numpy().ravel() for f in frames.values()])
    shown = np.append(np.log(shown[shown > 0]) if effects.exp else shown, [-1e-3, 1e-3])
    low, high = (function(shown[np.isfinite(shown)]) for function in (np.min, np.max))
    ends = (low + high) / 2 + 0.53 * y_share * (high - low) * np.array([-1, 1])
    for panel, frame, numeric in zip(row, frames.values(), is_number, strict=True):
        (shaded_curves if numeric else level_points)(frame, panel, reference=float(effects.exp))
        panel.set_ylabel("")
        panel.set_ylim(np.exp(ends) if effects.exp else ends)
        if effects.exp:
            log_axis(panel)
    row[0].set_ylabel(effects.label)
    return row
