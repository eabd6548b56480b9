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
from lexisflow.plots.shared.style import COLOURS, DASHES, column_title, literal, ready, round_ticks

if TYPE_CHECKING:
    from lexisflow.followup import Lexis


#: A distance between grid lines, or their places.
Spacing = float | Sequence[float] | None
Scales = str | Sequence[str] | None

_MARKERS = "oXs^Dv*P"
_MOST_VECTOR_LINES = 5000
_MOST_BOLD_LINES = 200
_MOST_NAMED_PERSONS = 40
#: A diagram that would be more than so many times as tall as wide, or the reverse, is stretched.
_MOST_ELONGATION = 3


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
    """Draw a Lexis diagram: a life line for each person, with their events, over a grid.

    Parameters
    ----------
    lexis
        The follow-up. Without it, an empty diagram of period and age is drawn.
    axes
        The axes to draw on. By default, those of a new figure.
    scales
        The names of the horizontal and the vertical time scale: by default the first two. A year is
        equally long on both, unless one range is over three times the other. One scale alone is
        drawn against the persons.
    x_range, y_range
        The ranges of the axes, as (lowest, highest).
    grid
        The distance between grid lines, in years. By default they lie at the breaks by which
        `lexis` was split, or 5 years apart in an empty diagram.
    cohort_grid
        Whether to add diagonal lines, `grid` or else 5 years apart.
    by
        The variable whose values colour the lines: by default the state. None gives one colour.
    events
        Whether to mark the transitions.
    person_years
        Whether to write each record's length beside its line.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    `plot.Lexis` and `Lexis.diagram` in R's Epi.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import lexisflow as lf
    >>> persons = {"year": [2000, 2003], "age": [50, 61], "years": [8, 4]}
    >>> entry = {"period": "year", "age": "age"}
    >>> lexis = lf.Lexis.from_frame(persons, entry=entry, duration="years")
    >>> lf.plots.lexis_diagram(lexis, Figure().subplots(), grid=5).get_ylabel()
    'Age'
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
    labels = list(map(column_title, names))
    axes.set(xlim=x_range or axes.get_xlim(), ylim=y_range or axes.get_ylim(), xlabel=labels[0])
    breaks = {} if lexis is None else lexis.breaks
    places: list[Spacing] = [grid or breaks.get(name) for name in names]
    if len(names) == 2:
        shorter, longer = sorted(np.ptp([axes.get_xlim(), axes.get_ylim()], axis=1))
        is_sliver = longer > _MOST_ELONGATION * shorter
        axes.set(ylabel=labels[1], aspect="auto" if is_sliver else "equal")
        lexis_grid(axes, x=places[0], y=places[1], cohort=(grid or 5) if cohort_grid else None)
    elif lexis is not None:
        ids = lexis.frame["lex_id"].unique(maintain_order=True)
        named = ids if len(ids) <= _MOST_NAMED_PERSONS else ids.clear()
        axes.set_yticks(range(len(named)), [literal(name) for name in named])
        axes.set_ylabel("Person")
        lexis_grid(axes, x=places[0])
    round_ticks(axes)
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
    """Add grid lines to a Lexis diagram, within the present range of its axes.

    Parameters
    ----------
    axes
        The axes to draw on.
    x, y, cohort
        The vertical, horizontal and diagonal lines: for each, a distance in years, a list of
        places, or None for no lines. A diagonal's place is x minus y, the date of birth.
    colour
        The colour, in any form that matplotlib knows.
    **style
        Options for matplotlib's `LineCollection`, such as `linewidth`.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    The grids of `Lexis.diagram` in R's Epi.
    """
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
    """Add a line for each record of follow-up to a Lexis diagram.

    Parameters
    ----------
    lexis
        The follow-up.
    axes, scales
        As for `lexis_diagram`. Give the same `scales` as the diagram has.
    by
        A variable whose values each get a colour.
    colour
        One colour for all lines, in place of those.
    **style
        Options for matplotlib's `plot`, such as `linewidth`.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    `lines.Lexis` and `Lexis.lines` in R's Epi.
    """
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
        # Dashes tell a few lines apart in grey. Among many they are only noise.
        dashes = DASHES[
            (at if len(segments) <= _MOST_BOLD_LINES else at // len(COLOURS)) % len(DASHES)
        ]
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
    """Mark each transition in a Lexis diagram, with a symbol for each state entered.

    Parameters
    ----------
    lexis, axes, scales
        As for `lexis_lines`.
    censored
        Whether to mark with an open circle where a person's follow-up ends without an event.
    colour
        The colour, in any form that matplotlib knows.
    **style
        Options for matplotlib's `plot`, such as `markersize`.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    `points.Lexis` in R's Epi.
    """
    axes, ends, frame = ready(axes), _segments(lexis, scales)[:, 1], lexis.frame
    moved = ends_in_event(frame).to_numpy()
    look: dict[str, Any] = {
        "linestyle": "none",
        "color": colour,
        "markeredgewidth": 0,
        "markersize": 6.5 if len(ends) <= _MOST_BOLD_LINES else 2.5,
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
    """Write each record's length beside the middle of its line in a Lexis diagram.

    Parameters
    ----------
    lexis, axes, scales
        As for `lexis_lines`.
    digits
        The number of decimals.
    colour
        The colour, in any form that matplotlib knows.
    **style
        Options for matplotlib's `annotate`, such as `fontsize`.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    `PY.ann` in R's Epi.
    """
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
