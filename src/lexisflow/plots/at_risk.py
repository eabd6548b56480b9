"""The numbers at risk beneath curves over follow-up."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Table, as_frame, numbers
from lexisflow.core.labels import label
from lexisflow.core.options import listed
from lexisflow.plots.shared.style import COLOURS, SMALL, literal, shortened

#: Points: the height of a line, and the width of a digit.
_LINE, _DIGIT = 12.5, 5.6
#: A longer name would squeeze the curves, and so gets a line of its own.
LONGEST_NAME_BESIDE = 14
#: So does every name beneath a panel of fewer inches.
_NARROW = 3.2
_MOST_COLUMNS = 8
_TITLE = "Number at risk"
#: The share of its width that the axes are taken to keep, once the figure is laid out.
_KEPT = 0.85


def numbers_at_risk(
    data: Table,
    axes: Axes,
    *,
    by: str | Sequence[str] = (),
    time: str = "time",
    count: str = "at_risk",
    times: Sequence[float] | None = None,
    colours: Sequence[str] = COLOURS,
    title: str = _TITLE,
) -> Axes:
    """Set the numbers at risk beneath curves that are already drawn, in a row for each group.

    The axis gets its ticks at the times that have numbers. Use a figure with
    `layout="constrained"`, which makes room for the rows.

    Parameters
    ----------
    data
        A table with a row for each group and time. A count that is null or absent reads "–".
    axes
        The axes with the curves.
    by
        The names of the columns that hold the groups, which are listed in the order of the rows.
    time, count
        The names of the columns with the times and the numbers at risk.
    times
        The times to choose from. By default, those in `data`. As many are shown as there is room
        for, round ones first.
    colours
        The colours of the groups' curves, used in turn.
    title
        The heading of the rows.

    Returns
    -------
    Axes
        The same axes.

    See also
    --------
    `summary.survfit` in R's survival gives such numbers, as `n.risk`.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lexisflow import plots
    >>> axes = Figure(layout="constrained").subplots()
    >>> _ = axes.plot([0, 5, 10], [1, 0.8, 0.7])
    >>> counts = {"time": [0, 5, 10], "at_risk": [1200, 640, None]}
    >>> [text.get_text() for text in plots.numbers_at_risk(counts, axes).texts]
    ['Number at risk', '1,200', '640', '–']
    """
    frame, groups = as_frame(data), listed(by)
    for name in (*groups, time, count):
        require_known(name, frame.columns, "column")
    if frame.select(*groups, time).is_duplicated().any():
        raise LexisflowError("A time has several numbers at risk. Name the groups with `by`.")
    parts = frame.partition_by(groups, as_dict=True) if groups else {(): frame}
    rows = [(", ".join(map(label, key)), _counts(part, time, count)) for key, part in parts.items()]
    times = numbers(frame, time, "time").tolist() if times is None else times
    return write_at_risk(axes, rows, times, colours, title)


def write_at_risk(
    axes: Axes,
    groups: Sequence[tuple[str, Mapping[float, float]]],
    times: Sequence[float],
    colours: Sequence[str] = COLOURS,
    title: str = _TITLE,
) -> Axes:
    """`numbers_at_risk`, for each group's name and its numbers by time."""
    rows = [(name, {round(x, 9): n for x, n in counts.items()}) for name, counts in groups]
    if not (known := [value for _, counts in rows for value in counts.values()]):
        return axes
    widest = _DIGIT * len(f"{max(known):,.0f}")
    shown = _with_room(axes, times, widest)
    # There may be no number where the axis begins, but that needs a tick too.
    left, right = map(float, axes.get_xlim())
    is_bare = bool(shown) and left.is_integer() and shown[0] - left > (right - left) / 12
    ticks = [*[left] * is_bare, *shown]
    axes.set_xticks(ticks, [f"{x:.6g}" for x in ticks])

    def write(text: str, x: float | None, line: int, right: float = 0, **style: str) -> None:
        # Hung from the axis's label, so that the rows follow it wherever the layout puts it.
        axes.annotate(
            text,
            (x or 0, 0),
            xycoords=("axes fraction" if x is None else "data", axes.xaxis.label),
            xytext=(right, -_LINE * line),
            textcoords="offset points",
            annotation_clip=False,
            fontsize=SMALL,
        ).update(style)

    inches = axes.bbox.width / axes.figure.dpi
    is_beside = inches > _NARROW and all(len(name) <= LONGEST_NAME_BESIDE for name, _ in rows)
    write(literal(title), None, line := 1, -widest / 2, color="0.3")
    for index, (name, counts) in enumerate(rows):
        colour, line = colours[index % len(colours)], line + 1
        if name and is_beside:
            write(literal(name), None, line, -widest / 2 - 6, ha="right", color=colour)
        elif name:
            write(
                literal(shortened(name, int(15 * inches))),
                None,
                line,
                -widest / 2,
                color=colour,
            )
            line += 1
        for x in shown:
            write(f"{counts[x]:,.0f}" if x in counts else "–", x, line, ha="center")
    return axes


def _counts(rows: pl.DataFrame, time: str, count: str) -> Mapping[float, float]:
    pairs = zip(numbers(rows, time, "time"), numbers(rows, count, "count"), strict=True)
    return {float(x): float(value) for x, value in pairs if math.isfinite(value)}


def round_times(low: float, high: float, most: int = _MOST_COLUMNS) -> list[float]:
    """Up to `most` round times from `low` to `high`."""
    ticks = np.round(MaxNLocator(most - 1, steps=[1, 2, 5, 10]).tick_values(low, high), 9)
    return [float(x) + 0.0 for x in ticks if round(low, 9) <= x <= round(high, 9)]


def _with_room(axes: Axes, times: Sequence[float], widest: float) -> list[float]:
    """Those of `times` whose numbers, `widest` points wide, do not touch."""
    low, high = sorted(axes.get_xlim())
    inside = sorted(
        {x for time in times if low - 1e-9 <= (x := round(float(time), 9)) <= high + 1e-9}
    )
    if len(inside) < 2:
        return inside
    points = _KEPT * axes.bbox.width * 72 / axes.figure.dpi
    gap = (high - low) * max((widest + 6) / points, 1 / (_MOST_COLUMNS + 2))
    if min(np.diff(inside)) >= gap:
        return inside
    for most in range(_MOST_COLUMNS, 2, -1):
        ticks = round_times(inside[0], inside[-1], most)
        if len(ticks) > 2 and set(ticks) <= set(inside) and ticks[1] - ticks[0] >= gap:
            return ticks
    chosen = inside[:1]
    for x in inside:
        if x - chosen[-1] >= gap:
            chosen.append(x)
    return chosen
