"""The figure and the sentences of an analysis that gives an estimate for each group."""

import math
from collections.abc import Mapping, Sequence

import polars as pl

from lexisflow.core.errors import EstimationError
from lexisflow.core.labels import band_labels, label
from lexisflow.pipeline.analyses._bands import centres, for_each_band
from lexisflow.pipeline.analyses._inputs import CASES, PERSON_YEARS, Inputs
from lexisflow.pipeline.analyses._outcome import Picture, with_limits
from lexisflow.study.analyses._base import GroupedRates

Scales = Mapping[str, list[float]]

LIMITS = {
    "exact": "exact Poisson limits",
    "profile": "profile likelihood limits",
    "log": "Wald limits on the log scale",
    "gamma": "Fay and Feuer's gamma limits",
}

_MOST_COLOURS, _MOST_PANELS, _MOST_SENTENCES = 8, 12, 6
#: With fewer values than this, a scale is drawn as separate points.
_FEWEST_ON_CURVE = 9


def grouped_rows(settings: GroupedRates, inputs: Inputs) -> pl.DataFrame:
    """The cases and person-years, of which there must be some."""
    rows = inputs.rates(settings)
    if not rows[PERSON_YEARS].sum():
        raise EstimationError("There is no person-time, and so no rate.")
    if not rows[CASES].sum():
        inputs.cautions.append("There are no cases at all. Check that the events are found.")
    return rows.with_columns(as_numbers(rows[name]) for name in settings.by)


def as_numbers(column: pl.Series) -> pl.Series:
    """A column of text as numbers if that loses nothing, so that it sorts as they do."""
    if column.dtype != pl.String:
        return column
    converted = column.cast(pl.Float64, strict=False)
    pairs = pl.DataFrame({"text": column, "number": converted}).drop_nulls("text").unique()
    is_exact = all(number is not None and label(number) == text for text, number in pairs.rows())
    return converted if is_exact else column


def _named(frame: pl.DataFrame, by: Sequence[str], scales: Scales) -> pl.DataFrame:
    return frame.with_columns(
        for_each_band(frame[name], scales[name], band_labels(scales[name]))
        for name in by
        if name in scales
    )


def group_name(names: Sequence[str], values: Sequence[object]) -> str:
    """Such as "sex F, age 50 to 60"."""
    pairs = zip(names, values, strict=True)
    return ", ".join(f"{name} {'missing' if x is None else label(x)}" for name, x in pairs)


def group_findings(
    what: str, frame: pl.DataFrame, by: Sequence[str], scales: Scales, level: float
) -> list[str]:
    """A sentence for each group, or for the lowest and the highest if there are many."""
    rows = _named(frame, by, scales).drop_nulls(["estimate", "lower", "upper"])
    openings = ["For"] * rows.height
    if rows.height > _MOST_SENTENCES:
        rows = rows.sort("estimate", maintain_order=True)[[0, -1]]
        openings = [f"Of {frame.height:,} groups, the lowest has", "The highest has"]
    sentences = []
    for opening, row in zip(openings, rows.iter_rows(named=True), strict=True):
        group = f"{opening} {group_name(by, [row[name] for name in by])}" if by else "Overall"
        value = with_limits(row["estimate"], row["lower"], row["upper"], level)
        sentences.append(f"{group}{',' if opening == 'For' else ':'} {what} is {value}.")
    return sentences


def group_figures(
    name: str,
    frame: pl.DataFrame,
    by: Sequence[str],
    scales: Scales,
    axis_label: str,
    *,
    reference: float | None = None,
    log: bool | None = None,
) -> dict[str, Picture]:
    """A figure of the estimates, unless there are no groups or too many to tell apart.

    The column with most values goes along the axis, the next gives colours and the rest panels.
    """
    from lexisflow.plots.curves import level_points, shaded_curves
    from lexisflow.plots.style import literal, new_figure

    frame = frame.filter(pl.col("estimate").is_finite())
    columns = sorted(by, key=lambda column: (column not in scales, -frame[column].n_unique()))
    if not (by and frame.height):
        return {}
    x, rest = columns[0], [column for column in columns[1:] if frame[column].n_unique() > 1]
    colour = next(([item] for item in rest if frame[item].n_unique() <= _MOST_COLOURS), [])
    facets = [column for column in rest if column not in colour]
    along = centres(frame[x], scales[x]) if x in scales else frame[x]
    is_curve = along.dtype.is_numeric() and along.n_unique() >= _FEWEST_ON_CURVE
    is_curve = is_curve and bool(along.is_finite().fill_null(False).all())
    groups = _named(frame.select(colour).unique().sort(colour), colour, scales) if colour else frame
    frame = _named(frame.with_columns(lex_along=along).sort(x, *rest), by, scales)
    frame = frame.with_columns(pl.col("lex_along").alias(x)) if is_curve else frame
    places = frame.select(x).unique(maintain_order=True)
    if colour:
        places = groups.join(places, how="cross", maintain_order="left_right")
    panels = frame.select(facets).unique(maintain_order=True).rows() if facets else [()]
    if len(panels) > _MOST_PANELS:
        return {}
    positive = frame["estimate"].filter(frame["estimate"] > 0).to_numpy()
    if log is None:
        log = bool(reference) or (len(positive) > 1 and positive.max() > 30 * positive.min())
    log = log and len(positive) > 0
    across = min(len(panels), 2 if len(panels) == 4 else 3)
    down = math.ceil(len(panels) / across)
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
        draw(rows, axes, x=x, by=colour, log=log, reference=reference)
        axes.set_title(literal(group_name(facets, key)), fontsize="medium")
        axes.set_ylabel("" if index % across else literal(axis_label))
        if colour and index != across - 1:
            axes.get_legend().remove()
    for axes in grid[len(panels) :]:
        axes.remove()
    if not log and reference is None and (frame["estimate"] >= 0).all():
        grid[0].set_ylim(bottom=0)
    hidden = " Groups without cases are not drawn." if log and len(positive) < frame.height else ""
    caption = f"{' '.join(axis_label.split())}, by {', '.join(columns)}, with limits.{hidden}"
    return {name: Picture(figure, caption)}
