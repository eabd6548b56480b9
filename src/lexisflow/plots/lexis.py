"""Lexis diagrams: life lines, events, grids and person-years."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from lexisflow.core.breaks import MOST_BREAKS
from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Column, evaluate
from lexisflow.core.labels import label
from lexisflow.core.options import listed
from lexisflow.followup.columns import ends_in_event
from lexisflow.plots.style import COLOURS, literal, ready

if TYPE_CHECKING:
    from lexisflow.followup import Lexis


#: A distance between grid lines, or their places.
Spacing = float | Sequence[float] | None
Scales = str | Sequence[str] | None

_NAMES = {"age": "Age", "per": "Calendar time", "period": "Calendar time"}
_MARKERS = "oXs^Dv*P"
_MOST_VECTOR_LINES = 5000
_MOST_BOLD_LINES = 200
_MOST_NAMED_PERSONS = 40


def lexis_diagram(
    lexis: "Lexis | None" = None,
    axes: Axes | None = None,
    *,
    scales: Scales = None,
    x_range: tuple[float, float] | None = None,
    y_range: tuple[float, float] | None = None,
    grid: float | None = None,
    cohort_grid: bool = False,
    by: Column = "lex_from",
    events: bool = True,
    person_years: bool = False,
) -> Axes:
    """Life lines coloured `by` a variable, with events, over a grid. Without `lexis`, the grid.

    Two `scales`, by default the first two, are drawn with years of equal length; one is drawn
    against the persons. The grid has lines `grid` years apart, or else at the breaks of `lexis`.
    """
    axes = ready(axes)
    if lexis is None:
        names, grid = ["period", "age"], grid or 5
        x_range, y_range = x_range or (1940, 2000), y_range or (0, 60)
    else:
        names = _scales(lexis, scales)
        lexis_lines(lexis, axes, scales=names, by=by)
        if events:
            lexis_events(lexis, axes, scales=names)
        if person_years:
            lexis_person_years(lexis, axes, scales=names)
        _legend(axes)
    labels = [literal(_NAMES.get(name, name)) for name in names]
    axes.set(xlim=x_range or axes.get_xlim(), ylim=y_range or axes.get_ylim(), xlabel=labels[0])
    places: list[Spacing] = [grid or (lexis.breaks.get(name) if lexis else None) for name in names]
    if len(names) == 2:
        axes.set(ylabel=labels[1], aspect="equal")
        lexis_grid(axes, x=places[0], y=places[1], cohort=(grid or 5) if cohort_grid else None)
    elif lexis is not None:
        ids = lexis.frame["lex_id"].unique(maintain_order=True)
        named = ids if len(ids) <= _MOST_NAMED_PERSONS else ids.clear()
        axes.set_yticks(range(len(named)), [literal(name) for name in named])
        axes.set_ylabel("Person")
        lexis_grid(axes, x=places[0])
    axes.locator_params("x", nbins=5, steps=[1, 2, 5, 10])
    return axes


def lexis_grid(
    axes: Axes,
    *,
    x: Spacing = None,
    y: Spacing = None,
    cohort: Spacing = None,
    colour: str = "0.8",
    **style: Any,
) -> Axes:
    """Vertical, horizontal and diagonal lines within the axes' limits, at places or a distance."""
    (left, right), (bottom, top) = sorted(axes.get_xlim()), sorted(axes.get_ylim())
    lines = [[(at, bottom), (at, top)] for at in _places(x, left, right)]
    lines += [[(left, at), (right, at)] for at in _places(y, bottom, top)]
    born = _places(cohort, left - top, right - bottom)
    lines += [[(at + bottom, bottom), (at + top, top)] for at in born]
    if lines:
        axes.grid(False)
        look: dict[str, Any] = {"color": colour, "linewidth": 0.6, "zorder": 0.5} | style
        axes.add_collection(LineCollection(lines, **look), autolim=False)
    return axes


def lexis_lines(
    lexis: "Lexis",
    axes: Axes | None = None,
    *,
    scales: Scales = None,
    by: Column | None = None,
    colour: str | None = None,
    **style: Any,
) -> Axes:
    """Add a line for each record, in one `colour` or with one for each value of `by`."""
    axes, segments = ready(axes), _segments(lexis, scales)
    look: dict[str, Any] = {
        "linewidth": 1.6 if len(segments) <= _MOST_BOLD_LINES else 0.4,
        "rasterized": len(segments) > _MOST_VECTOR_LINES,
    }
    if by is None:
        groups = [("", np.ones(len(segments), bool))]
    else:
        groups = _groups(evaluate(lexis.frame, by, "by"))
    if len(groups) > len(COLOURS) ** 2:
        raise LexisflowError(f"`by` has {len(groups):,} values. Group them, or pass by=None.")
    for at, (name, rows) in enumerate(groups):
        # One path, broken by gaps, saves making an object for each record.
        path = np.pad(segments[rows], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        dashes = ("-", "--", ":", "-.")[at // len(COLOURS) % 4]
        own: dict[str, Any] = {
            "color": colour or COLOURS[at % len(COLOURS)],
            "linestyle": dashes,
            "label": name,
        }
        axes.plot(*path.reshape(-1, 2).T, solid_capstyle="butt", **(look | own | style))
    return axes


def lexis_events(
    lexis: "Lexis",
    axes: Axes | None = None,
    *,
    scales: Scales = None,
    censored: bool = False,
    colour: str = "0.1",
    **style: Any,
) -> Axes:
    """Mark each transition by the state entered, and with `censored` each other last exit."""
    axes, ends, frame = ready(axes), _segments(lexis, scales)[:, 1], lexis.frame
    moved = ends_in_event(frame).to_numpy()
    look: dict[str, Any] = {
        "linestyle": "none",
        "color": colour,
        "markeredgewidth": 0,
        "markersize": 6.5 if len(ends) <= _MOST_BOLD_LINES else 3,
        "rasterized": len(ends) > _MOST_VECTOR_LINES,
    }
    for (name, rows), marker in zip(_groups(frame["lex_to"].filter(moved)), cycle(_MARKERS)):
        own: dict[str, Any] = {"marker": marker, "label": f"To {name}"}
        axes.plot(*ends[moved][rows].T, **(look | own | style))
    if censored:
        time = pl.coalesce(lexis.scales[0], 0)
        last = frame.select(time == time.max().over("lex_id")).to_series().to_numpy()
        look |= {"marker": "o", "markerfacecolor": "white", "markeredgewidth": 0.8}
        look["label"] = "Censored"
        axes.plot(*ends[last & ~moved].T, **(look | style))
    return axes


def lexis_person_years(
    lexis: "Lexis",
    axes: Axes | None = None,
    *,
    scales: Scales = None,
    digits: int = 1,
    colour: str = "black",
    **style: Any,
) -> Axes:
    """Write each record's length beside the middle of its line."""
    axes, middles = ready(axes), _segments(lexis, scales).mean(axis=1)
    look: dict[str, Any] = {
        "textcoords": "offset points",
        "ha": "right",
        "va": "bottom",
        "fontsize": 8,
        "color": colour,
    } | style
    for middle, years in zip(middles, lexis.frame["lex_dur"], strict=True):
        if np.isfinite(middle).all():
            axes.annotate(f"{years:.{digits}f}", middle, (-1, 1), **look)
    return axes


def _scales(lexis: "Lexis", scales: Scales) -> list[str]:
    names = listed(scales or lexis.scales[:2])
    if len(names) > 2:
        raise LexisflowError("A Lexis diagram has one or two time scales.")
    for name in names:
        require_known(name, lexis.scales, "time scale")
    return names


def _segments(lexis: "Lexis", scales: Scales) -> np.ndarray:
    """By record, its start and its end, each as (x, y). A scale that has not begun is NaN."""
    frame, names = lexis.frame, _scales(lexis, scales)
    times = [pl.col(name).cast(float).alias(str(i)) for i, name in enumerate(names)]
    segments = np.stack([rows.select(times).to_numpy() for rows in (frame, lexis.exit())], 1)
    if len(names) == 2:
        return segments
    first_row = pl.col("row").min().over("lex_id")
    person = frame[["lex_id"]].with_row_index("row").select(first_row.rank("dense") - 1)
    return np.dstack([segments, person.to_numpy().repeat(2, axis=1)])


def _groups(values: pl.Series) -> list[tuple[str, np.ndarray]]:
    distinct = values.unique().sort(nulls_last=True).head(len(COLOURS) ** 2 + 1)
    return [(literal(label(value)), values.eq_missing(value).to_numpy()) for value in distinct]


def _legend(axes: Axes) -> None:
    # matplotlib gives lines that have no label one that starts with _child.
    lines = [line for line in axes.lines if not str(line.get_label()).startswith("_child")]
    keys = [Line2D([], []) for _ in lines]
    for key, line in zip(keys, lines, strict=True):
        key.update_from(line)
        key.set(linewidth=1.6, markersize=6.5)
    if keys:
        names = [str(line.get_label()) for line in lines]
        axes.legend(keys, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _places(spacing: Spacing, low: float, high: float) -> np.ndarray:
    if spacing is None:
        return np.empty(0)
    places = np.asarray(spacing, float)
    if places.ndim:
        return places[(places >= low) & (places <= high)]
    if not places > (high - low) / MOST_BREAKS:
        raise LexisflowError("The grid's lines are too close. Give a larger distance.")
    return np.arange(np.ceil(low / places), np.floor(high / places) + 1) * places
