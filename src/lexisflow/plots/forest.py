"""Forest plots: estimates with their limits, a row each."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Column, Table, as_frame, evaluate, numbers
from lexisflow.plots.shared.log_scale import log_axis, within_reach
from lexisflow.plots.shared.style import COLOURS, literal, measure_title, ready

_MARGIN = 0.06


def forest_plot(
    data: Table,
    axes: Axes | None = None,
    *,
    label: Column | None = None,
    y: Column | None = None,
    log: bool = False,
    reference: float | Sequence[float] | None = None,
    x_range: tuple[float, float] | None = None,
    values: bool = False,
    colour: str | Sequence[str] = COLOURS[0],
    marker: str = "o",
) -> Axes:
    """Draw a labelled row for each estimate and its limits, from the top down.

    Parameters
    ----------
    data
        A result or a table with `estimate` (or `ratio`), `lower` and `upper`. A row with no numbers
        serves as a heading.
    axes
        The axes to draw on. By default, those of a new figure.
    label
        The variable that names the rows. By default, the first column of text.
    y
        The variable that holds each row's height. By default the rows are 1 apart.
    log
        Whether the horizontal axis is logarithmic, as suits ratios.
    reference
        Where to draw one or more vertical lines, such as 1 for ratios.
    x_range
        The range of the horizontal axis, as (lowest, highest). An interval that goes beyond it, as
        an infinite one does, ends in an arrow.
    values
        Whether to write the numbers in the right margin.
    colour
        One colour, or one for each row.
    marker
        The matplotlib marker of the estimates, such as "o" or "s".

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    `plotEst` in R's Epi. `forest_points` adds more estimates.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lexisflow import plots
    >>> ratios = {"sex": ["F", "M"], "ratio": [0.8, 0.6], "lower": [0.6, 0.4], "upper": [1.1, 0.9]}
    >>> axes = plots.forest_plot(ratios, Figure().subplots(), log=True, reference=1)
    >>> [text.get_text() for text in axes.get_yticklabels()]
    ['F', 'M']
    """
    frame, points, heights = _read(data, y)
    axes = ready(axes)
    forest_frame(axes, points, log, reference, x_range)
    axes.set_xlabel(axes.get_xlabel() or measure_title(data))
    axes.set_ylim(heights.min() - 0.6, heights.max() + 0.6)
    if label is None:
        texts = frame.select(pl.col(pl.String, pl.Enum, pl.Categorical)).columns
        label = texts[0] if texts else range(1, frame.height + 1)
    names = ["" if name is None else literal(name) for name in evaluate(frame, label, "label")]
    axes.set_yticks(heights, names)
    axes.tick_params(axis="y", length=0, pad=8)
    if values:
        margin = axes.secondary_yaxis("right")
        margin.set_yticks(heights, [in_words(*row) for row in points])
        margin.tick_params(length=0, pad=8)
        margin.spines["right"].set_visible(False)
    return forest_points(frame, axes, y=heights, colour=colour, marker=marker)


def forest_points(
    data: Table,
    axes: Axes,
    *,
    y: Column | None = None,
    shift: float = 0.0,
    colour: str | Sequence[str] = COLOURS[1],
    marker: str = "o",
) -> Axes:
    """Add a second set of estimates to a forest plot.

    Parameters
    ----------
    data, y, colour, marker
        As for `forest_plot`.
    axes
        The axes of the forest plot. Their range stays as it is.
    shift
        How far to move the new estimates up, in rows: 0.2 keeps them clear of the others.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    `linesEst` and `pointsEst` in R's Epi.
    """
    _, points, heights = _read(data, y)
    heights = heights + shift
    colours = np.array([colour] * len(heights) if isinstance(colour, str) else list(colour))
    if len(colours) != len(heights):
        raise LexisflowError("Give one colour, or one for each row.")
    left, right = sorted(axes.get_xlim())
    estimate, lower, upper = points.T
    has_limits = ~(np.isnan(lower) | np.isnan(upper))
    low, high = (np.clip(limit[has_limits], left, right) for limit in (lower, upper))
    axes.hlines(heights[has_limits], low, high, colors=colours[has_limits].tolist(), linewidth=1.6)
    for shown, x, symbol in (
        ((estimate >= left) & (estimate <= right), estimate, marker),
        (np.fmin(lower, estimate) < left, np.full(len(heights), left), "<"),
        (np.fmax(upper, estimate) > right, np.full(len(heights), right), ">"),
    ):
        if shown.any():
            style = {"c": colours[shown].tolist(), "marker": symbol, "clip_on": False}
            axes.scatter(x[shown], heights[shown], s=28, zorder=3, **style)
    return axes


def forest_frame(
    axes: Axes,
    points: np.ndarray,
    log: bool,
    reference: float | Sequence[float] | None,
    x_range: tuple[float, float] | None = None,
) -> None:
    """The horizontal axis and the reference lines, for rows of an estimate and its limits."""
    lines = np.atleast_1d([] if reference is None else reference)
    for line in lines:
        axes.axvline(line, color="0.4", linewidth=0.8)
    shown, centres = np.append(points, lines), np.append(points[:, 0], lines)
    if log and len(centres := centres[np.isfinite(centres) & (centres > 0)]):
        shown = shown[np.isfinite(shown) & (shown > 0)].clip(*within_reach(centres))
    axes.set_xlim(x_range or _extent(shown, log))
    if log:
        log_axis(axes, "x")
    axes.grid(False, axis="y")
    axes.spines["left"].set_visible(False)


def _read(data: Table, y: Column | None) -> tuple[pl.DataFrame, np.ndarray, np.ndarray]:
    frame = as_frame(data)
    if frame.is_empty():
        raise LexisflowError("There are no estimates to draw.")
    centre = "ratio" if "ratio" in frame.columns and "estimate" not in frame.columns else "estimate"
    points = np.column_stack([numbers(frame, name, name) for name in (centre, "lower", "upper")])
    heights = np.arange(frame.height, 0.0, -1) if y is None else numbers(frame, y, "y")
    return frame, points, heights


def _extent(values: np.ndarray, log: bool) -> tuple[float, float]:
    """Limits that hold all of `values` that the axis can show."""
    shown = values[np.isfinite(values) & ((values > 0) | (not log))]
    shown = np.log(shown) if log else shown
    low, high = (shown.min(), shown.max()) if len(shown) else (0.0, 0.0)
    margin = _MARGIN * (high - low) or 0.5
    ends = np.array([low - margin, high + margin])
    left, right = np.exp(ends) if log else ends
    return left, right


def in_words(estimate: float, lower: float, upper: float) -> str:
    # A zero added to numbers that come rounded would claim a digit that they lack.
    digits = 2 if all(float(f"{x:.2g}") == x for x in (estimate, lower, upper)) else 3

    def number(value: float) -> str:
        if np.isinf(value):
            return "∞" if value > 0 else "−∞"
        if abs(value) >= 1e9:
            return f"{value:.{digits}g}"
        return (
            f"{value:,.0f}"
            if abs(value) >= 10 ** (digits - 1) or not value
            else f"{value:#.{digits}g}"
        )

    if np.isnan(estimate):
        return ""
    if np.isnan(lower) or np.isnan(upper):
        return number(estimate)
    return f"{number(estimate)} ({number(lower)} to {number(upper)})"
