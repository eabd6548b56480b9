"""Figures that several analyses draw: estimates by group, a model's effects, and forest plots.

They read only the labels, estimates and limits of sheets, so a release draws with the same code.
"""

import math
from collections.abc import Mapping, Sequence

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
    limits_words,
    names_of,
    short_name,
    term_variable,
)
from lexisflow.plots.shared.style import WIDTH, legend_above, new_figure, wrapped
from lexisflow.study import Study
from lexisflow.study.names import heading

MOST_PANELS = 12
_MOST_COLOURS = 8
#: With fewer values than this, a scale is drawn as separate points.
_FEWEST_ON_CURVE = 9
#: The most characters in a line of a title, beside or over one of two panels abreast.
PANEL_WIDTH = 28
#: A model's ratios are drawn over at least this range, so that a small one does not look large.
_LEAST_RANGE = (0.8, 1.25)


def panel_grid(count: int) -> tuple[int, int]:
    """The rows and columns for `count` panels, up to two abreast."""
    across = min(count, 2)
    return math.ceil(count / across), across


def new_panels(count: int, below: float = 0.0) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes, and more inches `below` the panels."""
    down, across = panel_grid(count)
    figure = new_figure(WIDTH, _height(count) + below)
    return figure, [figure.add_subplot(down, across, index + 1) for index in range(count)]


def _height(panels: int) -> float:
    return 3.4 if panels == 1 else 0.5 + 2.3 * panel_grid(panels)[0]


def panel_title(axes: Axes, text: str) -> None:
    """Set a title that stays within its panel."""
    axes.set_title(across_panel(axes, heading(text)), fontsize="medium")


def across_panel(axes: Axes, text: str) -> str:
    """`text` in lines that are no wider than the panel."""
    is_alone = axes.get_position().width > 0.5
    return wrapped(text, PANEL_WIDTH * (1 + is_alone))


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
    level: float,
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
    figure = new_figure(WIDTH, _height(len(panels)))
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
        axes.set_xlabel(across_panel(axes, _along_axis(x, study)))
        axes.tick_params(labelbottom=True)
        axes.set_ylabel(
            "" if index % across else wrapped(axis_label, PANEL_WIDTH + 8 * (across < 2))
        )
    if legend := grid[0].get_legend():
        levels = level_names(groups[colour[0]], colour[0], study).to_list()
        legend_above(figure, legend.legend_handles, levels, heading(names.variable(colour[0])))
    for axes in grid[len(panels) :]:
        axes.remove()
    if not log and reference is None and (frame["estimate"] >= 0).all():
        grid[0].set_ylim(0, 1.04 * grid[0].get_ylim()[1])
    hidden = " Groups without cases are not drawn." if log and len(positive) < frame.height else ""
    what = " ".join(axis_label.split()) + by_words(columns, ", by {}", study)
    return {name: ResultFigure(figure, f"{what}, with {limits_words(level)}.{hidden}")}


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
    level: float,
    is_ratio: bool = True,
    outcome: str = "",
) -> dict[str, ResultFigure]:
    """A model's effects, and each sheet of predictions or contrasts, whose titles are `grids`.

    `outcome` is as in a `Scope`.
    """
    figures = _effects(sheets, ratio, study, is_ratio, outcome, level)
    for name, what in (grids or {}).items():
        if (frame := sheets.get(name)) is None:
            continue
        places = frame[:, : frame.get_column_index("estimate")]
        varying = [column.name for column in places if column.n_unique() > 1]
        fixed = places.drop(varying)
        null = float(is_ratio) if name.startswith("contrast_") else None
        drawn = group_figures(
            name, frame, varying, {}, what, level=level, reference=null, study=study
        )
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
    level: float,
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
    (figure, panels), across = new_panels(len(effects)), panel_grid(len(effects))[1]
    for index, (axes, (rows, is_curve)) in enumerate(zip(panels, effects, strict=True)):
        variable = rows["variable"][0]
        variable = variable if is_curve else term_variable(variable)
        if not is_curve:
            rows = rows.with_columns(level_names(rows["value"], variable, study))
        draw = shaded_curves if is_curve else level_points
        draw(rows, axes, x="value", log=is_ratio, reference=float(is_ratio))
        if is_ratio:
            low, high = axes.get_ylim()
            axes.set_ylim(min(low, _LEAST_RANGE[0]), max(high, _LEAST_RANGE[1]))
        axes.set_xlabel(across_panel(axes, _along_axis(variable, study)))
        axes.set_ylabel("" if index % across else ratio.capitalize())
    what = f"{ratio.capitalize()}s{outcome} against a reference value"
    caption = f"{what}, with {limits_words(level)}."
    return {"effects": ResultFigure(figure, caption)}


def forest(
    sections: Mapping[str, pl.DataFrame], axis: str, caption: str, level: float | None
) -> ResultFigure:
    """A forest plot of frames with `label`, `ratio`, `lower` and `upper`, each under a heading.

    The rows for which a column `is_main` is true stand out. `level` is that of the limits.
    """
    from lexisflow.plots.forest import in_words
    from lexisflow.plots.forest_table import ForestRow, forest_table

    rows = []
    for title, frame in sections.items():
        rows.append(ForestRow(heading(title)))
        for row in frame.iter_rows(named=True):
            values = [math.nan if row[x] is None else row[x] for x in ("ratio", "lower", "upper")]
            is_main = row.get("is_main", False)
            rows.append(ForestRow(row["label"] or "", values, in_words(*values), is_main))
    axis += f" ({100 * level:g}% CI)" if level else ""
    return ResultFigure(forest_table(rows, axis), caption)
