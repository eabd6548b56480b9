"""The box-and-arrow diagram of states and transitions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, cast

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Polygon

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Table, as_frame, is_lexis
from lexisflow.core.labels import rate_unit
from lexisflow.core.options import require_per
from lexisflow.plots.diagram_layout import Arrow, Size, at_positions, within
from lexisflow.plots.shared.style import COLOURS, SMALL, WIDTH, inches_of, literal, ready

if TYPE_CHECKING:
    from lexisflow.followup import Lexis


_HIDDEN = "hidden"
_LINE = 0.17
_MARGIN = 0.15
_INK, _FOLLOWED, _ABSORBING = "0.3", "#DCECF7", "#EDEDED"
_CENTRED: dict = {"ha": "center", "va": "center_baseline"}


def state_diagram(
    data: "Lexis | Table",
    axes: Axes | Figure | None = None,
    *,
    positions: Mapping[str, tuple[float, float]] | None = None,
    states: Sequence[str] | None = None,
    per: float | None = 1000,
    counts: bool = True,
    person_years: bool = True,
    persons: bool = False,
    labels: Mapping[str | Arrow, str] | None = None,
    colours: Mapping[str | Arrow, str] | None = None,
    legend: bool | str = True,
) -> Axes:
    """Draw states as boxes with their person-years, and transitions as arrows with their rates.

    Parameters
    ----------
    data
        A Lexis, or a table with `state`, `person_years` and a `to_<State>` count for each state
        entered. Its rows are summed by state. A null is drawn as "hidden", and so is what is
        computed from it.
    axes
        The axes to draw on, or a figure, which is then sized to fit the diagram. By default, a new
        figure.
    positions
        The (x, y) of each state's box, in any unit. By default the states run from left to right,
        or downwards if they are too many for that.
    states
        The states to draw. By default, all.
    per
        Rates are per so many person-years. None leaves them out.
    counts
        Whether the arrows show the numbers of transitions.
    person_years
        Whether the boxes show the person-years.
    persons
        Whether the boxes show how many persons begin and end in the state. A table then needs the
        columns `begin` and `end`.
    labels, colours
        Your own text and colours, for a box by its state and for an arrow by (from, to). A label
        replaces a box's name, or an arrow's numbers.
    legend
        Whether to explain the numbers below the diagram, or your own text to put there.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    `boxes` and `legendbox` in R's Epi. It also replaces `tbox`, `dbox`, `boxarr` and `fillarr`.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lexisflow import plots
    >>> table = {"state": ["Well"], "person_years": [2000], "to_Dead": [30]}
    >>> axes = plots.state_diagram(table, Figure(), legend=False)
    >>> [text.get_text() for text in axes.texts if text.get_text()]
    ['Well', '2,000.0', 'Dead', '30 (15.0)']
    """
    if per is not None:
        require_per(per)
    totals = _Totals.of(data, persons).among(states)
    labels, colours = labels or {}, {**_end_colours(totals), **(colours or {})}
    for key in (*labels, *colours):
        for state in [key] if isinstance(key, str) else key:
            require_known(state, totals.states, "state")
    boxes = {
        state: [labels.get(state, state), *totals.box_lines(state, person_years, persons)]
        for state in totals.states
    }
    arrows = {a: labels.get(a, totals.arrow_text(a, counts, per)) for a in totals.transitions}
    for state, lines in boxes.items():
        if again := arrows.pop((state, state), ""):
            lines.append(f"again: {again}")
    box = (
        max(_size(line, bold=line is lines[0])[0] for lines in boxes.values() for line in lines)
        + 0.2,
        max(_size("\n".join(lines))[1] for lines in boxes.values()) + 0.2,
    )
    sizes = {arrow: _size(text) for arrow, text in arrows.items()}
    if positions is None:
        layout = within(WIDTH - 2 * _MARGIN, totals.states, box, sizes)
    else:
        layout = at_positions(_checked(positions, totals.states), box, sizes)
    half = np.array(box) / 2
    extents = [centre + sign * half for centre in layout.boxes.values() for sign in (-1, 1)]
    for arrow, centre in layout.labels.items():
        extents += [centre + sign * np.array(sizes[arrow]) / 2 for sign in (-1, 1)]
    points = np.vstack([*extents, *layout.paths.values()])
    low, high = points.min(axis=0) - _MARGIN, points.max(axis=0) + _MARGIN
    key = _key(counts, per, person_years, persons) if legend is True else legend or ""
    corner = (low[0] + _MARGIN, low[1])
    low[1] -= _size(key)[1]
    high[0] = max(high[0], corner[0] + _size(key)[0] + _MARGIN)
    axes, scale = _canvas(axes, low, high)
    font = SMALL * scale
    for state, centre in layout.boxes.items():
        fill = colours.get(state, _FOLLOWED if state in totals.time else _ABSORBING)
        shape = "round,pad=0,rounding_size=0.05"
        axes.add_patch(FancyBboxPatch(centre - half, *box, shape, fc=fill, ec=_INK, lw=scale))
        name, *numbers = boxes[state]
        rows = [(line, "bold") for line in name.split("\n")] + [(n, "normal") for n in numbers]
        for index, (line, weight) in enumerate(rows):
            y = centre[1] + _LINE * ((len(rows) - 1) / 2 - index)
            axes.text(centre[0], y, literal(line), size=font, weight=weight, **_CENTRED)
    for arrow, path in layout.paths.items():
        _draw_arrow(axes, path, colours.get(arrow, _INK), scale)
        x, y = layout.labels[arrow]
        backing = {"fc": "white", "ec": "none", "pad": 1.5 * scale}
        ink = colours.get(arrow, "black")
        axes.text(x, y, literal(arrows[arrow]), size=font, color=ink, bbox=backing, **_CENTRED)
    axes.text(*corner, literal(key), size=font, color=_INK, va="top")
    return axes


@dataclass(frozen=True)
class _Totals:
    """What the diagram shows. None stands for a hidden number."""

    states: list[str]
    time: dict[str, float | None]
    transitions: dict[Arrow, float | None]
    persons: dict[str, tuple[float | None, float | None]]

    @classmethod
    def of(cls, data: "Lexis | Table", persons: bool) -> "_Totals":
        table = _lexis_table(cast("Lexis", data), persons) if is_lexis(data) else as_frame(data)
        needed = ["person_years", *(["begin", "end"] if persons else [])]
        for column in ("state", *needed):
            require_known(column, table.columns, "column")
        if table.is_empty() or table["state"].has_nulls():
            raise LexisflowError("The diagram needs at least one row, and a state in every row.")
        counted = [column for column in table.columns if column.startswith("to_")]
        summed = (
            table.cast(dict.fromkeys([*needed, *counted], pl.Float64))
            .group_by(pl.col("state").cast(pl.String), maintain_order=True)
            .agg(
                pl.when(~pl.col(column).fill_nan(None).has_nulls()).then(pl.sum(column))
                for column in (*needed, *counted)
            )
        )
        rows = {row["state"]: row for row in summed.iter_rows(named=True)}
        transitions = {
            (state, column[3:]): row[column]
            for state, row in rows.items()
            for column in counted
            if row[column] != 0
        }
        return cls(
            list(dict.fromkeys([*rows, *(target for _, target in transitions)])),
            {state: row["person_years"] for state, row in rows.items() if row["person_years"] != 0},
            transitions,
            {state: (row["begin"], row["end"]) for state, row in rows.items() if persons},
        )

    def among(self, states: Sequence[str] | None) -> "_Totals":
        if not states:
            return self
        for state in states:
            require_known(state, self.states, "state")
        kept = {a: count for a, count in self.transitions.items() if set(a) <= set(states)}
        return _Totals(list(dict.fromkeys(states)), self.time, kept, self.persons)

    def box_lines(self, state: str, person_years: bool, persons: bool) -> list[str]:
        lines = [_number(self.time[state], 1)] if person_years and state in self.time else []
        if persons and state in self.persons:
            lines.append(" → ".join(_number(count, 0) for count in self.persons[state]))
        return lines

    def arrow_text(self, arrow: Arrow, counts: bool, per: float | None) -> str:
        count, time = self.transitions[arrow], self.time.get(arrow[0], 0)
        if per is None or count is None or time == 0:
            return _number(count, 0) if counts or count is None else ""
        if time is None:
            rate = _HIDDEN
        else:
            value = per * count / time
            rate = _number(value, max(0, 2 - math.floor(math.log10(abs(value)))))
        return f"{_number(count, 0)} ({rate})" if counts else rate


def _end_colours(totals: _Totals) -> dict[str | Arrow, str]:
    """A colour for the arrows into each absorbing state, where they would be hard to follow."""
    ends = [state for state in totals.states if state not in totals.time]
    colour = dict(zip(ends, cycle(COLOURS)))
    if len(ends) < 2 or not any(state not in ends for _, state in totals.transitions):
        return {}
    return {arrow: colour[arrow[1]] for arrow in totals.transitions if arrow[1] in ends}


def _lexis_table(lexis: "Lexis", persons: bool) -> pl.DataFrame:
    table = lexis.tabulate()
    if not persons:
        return table
    ends = (
        lexis.frame.sort(lexis.scales[0])
        .group_by("lex_id")
        .agg(begin=pl.first("lex_from"), end=pl.last("lex_to"))
    )
    counts = [
        ends.group_by(state=pl.col(name).cast(pl.String)).len(name).sort("state")
        for name in ("begin", "end")
    ]
    return pl.concat([table, *counts], how="diagonal_relaxed").fill_null(0)


def _number(value: float | None, decimals: int) -> str:
    return _HIDDEN if value is None else f"{value:,.{decimals}f}"


def _size(text: str, bold: bool = False) -> Size:
    return inches_of(text, bold), _LINE * len(text.splitlines())


def _key(counts: bool, per: float | None, person_years: bool, persons: bool) -> str:
    boxes = ["person-years"] * person_years + ["persons who begin → end there"] * persons
    lines = [f"Boxes: {'; '.join(boxes)}."] if boxes else []
    if per is not None:
        rate = rate_unit(per, "rate")
        lines.append(f"Arrows: transitions ({rate})." if counts else f"Arrows: {rate}.")
    elif counts:
        lines.append("Arrows: transitions.")
    return "\n".join(lines)


def _checked(
    positions: Mapping[str, tuple[float, float]], states: list[str]
) -> dict[str, tuple[float, float]]:
    if missing := [state for state in states if state not in positions]:
        raise LexisflowError(f"positions has no (x, y) for the state '{missing[0]}'. Add it.")
    if len({tuple(positions[state]) for state in states}) < len(states):
        raise LexisflowError("positions puts two states in one place. Move one.")
    return {state: positions[state] for state in states}


def _canvas(axes: Axes | Figure | None, low: np.ndarray, high: np.ndarray) -> tuple[Axes, float]:
    """Axes that show the area from `low` to `high`, and their inches to each of its inches."""
    if isinstance(axes, Axes):
        inches = np.array(axes.get_window_extent().size) / axes.figure.dpi
        scale = float(min(inches / (high - low)))
    else:
        axes, scale = ready(None) if axes is None else axes.subplots(), 1.0
        figure = axes.get_figure(root=True)
        assert figure is not None
        figure.set_layout_engine("none")
        figure.set_size_inches(*(high - low))
        axes.set_position((0, 0, 1, 1))
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    return axes, scale


def _draw_arrow(axes: Axes, path: np.ndarray, colour: str, scale: float) -> None:
    tip = path[-1]
    shaft = path[np.linalg.norm(path - tip, axis=1) > 0.07]
    along = (tip - shaft[-1]) / np.linalg.norm(tip - shaft[-1])
    base, across = tip - 0.09 * along, 0.03 * along[::-1] * (-1, 1)
    axes.plot(*np.vstack([shaft, tip - 0.05 * along]).T, color=colour, lw=scale)
    axes.add_patch(Polygon([tip, base + across, base - across], color=colour, lw=0, zorder=2))
