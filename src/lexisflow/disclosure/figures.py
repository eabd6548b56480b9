"""A figure of released estimates. It holds no number that their table does not."""

from collections.abc import Sequence

import polars as pl
from matplotlib.figure import Figure

from lexisflow.plots.curves import shaded_curves
from lexisflow.plots.forest import forest_plot
from lexisflow.plots.style import literal, new_figure

_MOST_ROWS, _MOST_CURVES = 40, 8


def released_estimates(
    rows: pl.DataFrame, labels: Sequence[str], along: str | None, what: str
) -> Figure | None:
    """Curves `along` one of `labels`, or else a forest plot; None for too few rows or too many."""
    rows = rows.filter(pl.col("estimate").is_finite())
    groups = [name for name in labels if name != along and rows[name].n_unique() > 1]
    if rows.height < 2:
        return None
    if along is not None:
        if groups and rows.n_unique(groups) > _MOST_CURVES:
            return None
        figure = new_figure(7, 3.6)
        is_wide = 0 < 30 * min(rows["estimate"]) < max(rows["estimate"])
        axes = figure.subplots()
        shaded_curves(rows, axes, x=along, by=groups, log=is_wide)
        axes.set_ylabel(literal(what))
        return figure
    if rows.height > _MOST_ROWS or not groups:
        return None
    figure = new_figure(8, 0.9 + 0.28 * rows.height)
    label = pl.concat_str(groups, separator=", ", ignore_nulls=True)
    forest_plot(rows, figure.subplots(), label=label).set_xlabel(literal(what))
    return figure
