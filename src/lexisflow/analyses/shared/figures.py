"""Figures that several analyses draw: estimates by group, a model's effects, and forest plots.

They read only the labels, estimates and limits of sheets, so a release draws with the same code.
"""

import math
from collections.abc import Mapping, Sequence
from textwrap import fill

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lexisflow.analyses.result import ResultFigure
from lexisflow.analyses.shared.bands import Scales, centres, with_band_names
from lexisflow.analyses.shared.groups import values_of
from lexisflow.analyses.shared.settings.formula import Contrast
from lexisflow.analyses.shared.words import (
    by_words,
    group_name,
    level_name,
    names_of,
    short_name,
    term_variable,
)
from lexisflow.plots.style import new_figure, shortened, wrapped
from lexisflow.study import Study
from lexisflow.study.names import heading

MOST_PANELS = 12
_MOST_COLOURS = 8
#: With fewer values than this, a scale is drawn as separate points.
_FEWEST_ON_CURVE = 9
#: The most characters in a line of a legend, of a panel's title or axis, and of a forest plot.
LEGEND_WIDTH, PANEL_WIDTH, _FOREST_WIDTH = 22, 34, 42


def panel_grid(count: int) -> tuple[int, int]:
    """The rows and columns for `count` panels, up to three abreast."""
    across = 2 if count == 4 else min(count, 3)
    return math.ceil(count / across), across


def new_panels(count: int, spare: float = 0.0, below: float = 0.0) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes, `spare` inches for a legend, and more `below` the panels."""
    down, across = panel_grid(count)
    figure = new_figure(max(3.2 * across, 5.5) + spare, max(2.8 * down, 3.6) + below)
    return figure, [figure.add_subplot(down, across, index + 1) for index in range(count)]


def panel_title(axes: Axes, text: str, width: int = PANEL_WIDTH) -> None:
    """Set a title that stays within its panel."""
    axes.set_title(wrapped(heading(text), width), fontsize="medium")


def level_names(values: pl.Series, variable: str, study: Study | None) -> pl.Series:
    """A variable's values as a legend or an axis names them."""
    names = {x: level_name(variable, x, study) for x in values.unique()}
    # A label may be spelt as another level is, and must not join their curves.
    taken = list(names.values())
    names = {x: name if taken.count(name) == 1 else f"{name} ({x})" for x, name in names.items()}
    return pl.Series(values.name, [names[x] for x in values], pl.String)


def group_figures(
    name: str,
    frame: pl.DataFrame,
    by: Sequence[str],
    scales: Scales,
    axis_label: str,
    *,
    reference: float | None = None,
    log: bool | None = None,
    study: Study | None = None,
    in_order: bool = False,
) -> dict[str, ResultFigure]:
    """A figure of the estimates, unless there are no groups or too many to tell apart.

    The column with most values goes along the axis, the next gives colours and the rest panels.
    With `in_order`, the order of `by` decides that.
    """
    from lexisflow.plots.curves import level_points, shaded_curves

    frame = frame.select(*by, "estimate", "lower", "upper").filter(pl.col("estimate").is_finite())
    columns = sorted(by, key=lambda column: (column not in scales, -frame[column].n_unique()))
    columns, names = list(by) if in_order else columns, names_of(study)
    if not (by and frame.height):
        return {}
    x, rest = columns[0], [column for column in columns[1:] if frame[column].n_unique() > 1]
    colour = next(([item] for item in rest if frame[item].n_unique() <= _MOST_COLOURS), [])
    facets = [column for column in rest if column not in colour]
    along = centres(frame[x], scales[x]) if x in scales else frame[x]
    is_curve = along.dtype.is_numeric() and along.n_unique() >= _FEWEST_ON_CURVE
    is_curve = is_curve and bool(along.is_finite().fill_null(False).all())
    groups = (
        with_band_names(frame.select(colour).unique().sort(colour), colour, scales)
        if colour
        else frame
    )
    frame = with_band_names(frame.with_columns(lex_along=along).sort(x, *rest), by, scales)
    frame = frame.with_columns(pl.col("lex_along").alias(x)) if is_curve else frame
    places = frame.select(x).unique(maintain_order=True)
    if colour:
        places = groups.join(places, how="cross", maintain_order="left_right")
    panels = frame.select(facets).unique(maintain_order=True).rows() if facets else [()]
    if len(panels) > MOST_PANELS:
        return {}
    positive = frame["estimate"].filter(frame["estimate"] > 0).to_numpy()
    if log is None:
        log = bool(reference) or (len(positive) > 1 and positive.max() > 30 * positive.min())
    log = log and len(positive) > 0
    down, across = panel_grid(len(panels))
    figure = new_figure(7 if across == 1 else 9, 4 if down == 1 else 3 * down)
    grid = figure.subplots(down, across, sharey=True, sharex=is_curve, squeeze=False).ravel()
    draw = shaded_curves if is_curve else level_points
    for index, (axes, key) in enumerate(zip(grid, panels, strict=False)):
        # Every panel lists every group and level, so that colours and places agree in all.
        is_in = pl.all_horizontal(
            True,
            *(pl.col(facet).eq_missing(value) for facet, value in zip(facets, key, strict=True)),
        )
        rows = places.join(
            frame.filter(is_in),
            on=[x, *colour],
            how="left",
            nulls_equal=True,
            maintain_order="left",
        )
        named = [level_names(rows[n], n, study) for n in (*colour, *[x] * (not is_curve))]
        draw(rows.with_columns(named), axes, x=x, by=colour, log=log, reference=reference)
        panel_title(axes, short_name(dict(zip(facets, key, strict=True)), study))
        axes.set_xlabel(wrapped(_along_axis(x, study), 2 * PANEL_WIDTH // min(across, 2)))
        axes.set_ylabel("" if index % across else wrapped(axis_label, PANEL_WIDTH + 6 * (down < 2)))
        if legend := axes.get_legend():
            legend.set_title(wrapped(heading(names.variable(colour[0])), LEGEND_WIDTH))
            if index != across - 1:
                legend.remove()
    for axes in grid[len(panels) :]:
        axes.remove()
    if not log and reference is None and (frame["estimate"] >= 0).all():
        grid[0].set_ylim(bottom=0)
    hidden = " Groups without cases are not drawn." if log and len(positive) < frame.height else ""
    what = " ".join(axis_label.split()) + by_words(columns, ", by {}", study)
    return {name: ResultFigure(figure, f"{what}, with confidence limits.{hidden}")}


def _along_axis(variable: str, study: Study | None) -> str:
    is_year = variable == "period" and not names_of(study).given(variable)
    return "Calendar year" if is_year else names_of(study).axis(variable)


def contrast_title(ratio: str, contrast: Contrast, study: Study | None) -> str:
    """What a sheet of `contrasts` holds: "Rate ratio against sex F"."""
    return f"{ratio.capitalize()} against {group_name(contrast.reference, study=study)}"


def contrast_titles(
    ratio: str, contrasts: Mapping[str, Contrast], study: Study | None
) -> dict[str, str]:
    """The `grids` of `model_figures` that a model's `contrasts` make."""
    return {f"contrast_{name}": contrast_title(ratio, x, study) for name, x in contrasts.items()}


def model_figures(
    sheets: Mapping[str, pl.DataFrame],
    ratio: str,
    study: Study | None,
    grids: Mapping[str, str] | None = None,
    *,
    is_ratio: bool = True,
    outcome: str = "",
) -> dict[str, ResultFigure]:
    """A model's effects, and each sheet of predictions or contrasts, whose titles are `grids`.

    `outcome` is as in a `Scope`.
    """
    figures = _effects(sheets, ratio, study, is_ratio, outcome)
    for name, what in (grids or {}).items():
        if (frame := sheets.get(name)) is None:
            continue
        places = frame[:, : frame.get_column_index("estimate")]
        varying = [column.name for column in places if column.n_unique() > 1]
        fixed = places.drop(varying)
        null = float(is_ratio) if name.startswith("contrast_") else None
        drawn = group_figures(name, frame, varying, {}, what, reference=null, study=study)
        if name in drawn:
            at = group_name(values_of(fixed), " For {}.", study)
            figures[name] = ResultFigure(drawn[name].figure, drawn[name].caption + at)
    return figures


def _effects(
    sheets: Mapping[str, pl.DataFrame],
    ratio: str,
    study: Study | None,
    is_ratio: bool,
    outcome: str,
) -> dict[str, ResultFigure]:
    from lexisflow.plots.curves import level_points, shaded_curves

    effects = [
        (rows, is_curve)
        for name, is_curve in (("curves", True), ("levels", False))
        if name in sheets
        for rows in sheets[name].partition_by("variable")
        if rows["lower"].count() > is_curve
    ][:MOST_PANELS]
    if not effects:
        return {}
    down, across = panel_grid(len(effects))
    figure = new_figure(1.5 + 2.7 * max(across, 1.5), 3.2 * down)
    for index, (rows, is_curve) in enumerate(effects):
        axes, variable = figure.add_subplot(down, across, index + 1), rows["variable"][0]
        variable = variable if is_curve else term_variable(variable)
        if not is_curve:
            rows = rows.with_columns(level_names(rows["value"], variable, study))
        draw = shaded_curves if is_curve else level_points
        draw(rows, axes, x="value", log=is_ratio, reference=float(is_ratio))
        axes.set_xlabel(wrapped(_along_axis(variable, study), PANEL_WIDTH - 4))
        axes.set_ylabel("" if index % across else ratio.capitalize())
    caption = f"{ratio.capitalize()}s{outcome} against a reference value, with confidence limits."
    return {"effects": ResultFigure(figure, caption)}


def forest(sections: Mapping[str, pl.DataFrame], axis: str, caption: str) -> ResultFigure:
    """A forest plot of frames with `label`, `ratio`, `lower` and `upper`, each under a heading."""
    from lexisflow.plots.forest import forest_plot

    rows: list[tuple[object, ...]] = []
    headings = []
    for title, frame in sections.items():
        headings.append(len(rows))
        rows += [
            (heading(title), None, None, None),
            *frame.select("label", "ratio", "lower", "upper").rows(),
        ]
    schema = {"label": pl.String} | dict.fromkeys(("ratio", "lower", "upper"), pl.Float64)
    frame = pl.DataFrame(rows, schema, orient="row")
    names = [fill(shortened(x or "", 3 * _FOREST_WIDTH), _FOREST_WIDTH) for x in frame["label"]]
    # A name on several lines gets the room of as many rows, less the space between rows.
    room = np.array([1 + 0.7 * name.count("\n") for name in names])
    figure = new_figure(8, 0.9 + 0.25 * room.sum())
    heights = room / 2 - room.cumsum()
    axes = forest_plot(
        frame, figure.subplots(), label=names, y=heights, log=True, reference=1, values=True
    )
    axes.set_xlabel(wrapped(axis, PANEL_WIDTH + 10))
    for row in headings:
        axes.get_yticklabels()[row].set_fontweight("bold")
    return ResultFigure(figure, caption)
