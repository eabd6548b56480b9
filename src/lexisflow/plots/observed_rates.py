"""Observed rates by age, period and cohort: the four classical views, and a heat map."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypedDict, Unpack, cast, get_args

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D

from lexisflow.core.errors import EstimationError, LexisflowError, require_known
from lexisflow.core.frames import Column, Table, as_frame, counts, is_lexis, numbers
from lexisflow.core.labels import rate_unit
from lexisflow.core.options import require_per
from lexisflow.plots.shared.log_scale import log_axis, plain_ticks
from lexisflow.plots.shared.panels import SCALE_LABELS, panels
from lexisflow.plots.shared.style import SMALL, ready, round_ticks

if TYPE_CHECKING:
    from lexisflow.followup import Lexis


View = Literal["ap", "ac", "apc", "pa", "ca"]
Labels = Literal["legend", "ends", "none"]
Shown = Literal["rate", "cases", "person_years"]

_SCALES = {"a": "age", "p": "period", "c": "cohort"}
_MOST_KEYS = 6
_MOST_VECTOR_CELLS = 5000


class _ViewOptions(TypedDict, total=False):
    age: Column
    period: Column
    cases: Column
    person_years: Column
    per: float
    width: float | None
    labels: Labels
    log: bool
    colour_map: str


def rate_view(
    data: Table,
    axes: Axes | None = None,
    *,
    view: View = "ap",
    age: Column = "age",
    period: Column = "period",
    cases: Column = "cases",
    person_years: Column = "person_years",
    per: float = 1.0,
    width: float | None = None,
    labels: Labels = "legend",
    log: bool = True,
    colour_map: str = "viridis",
) -> Axes:
    """Draw observed rates along age, period or cohort, joined within another of the three.

    Parameters
    ----------
    data, age, period, cases, person_years
        The cells, as for `lexisflow.apc.fit_apc`. Rows with the same age and period are pooled.
    axes
        The axes to draw on. By default, those of a new figure.
    view
        "ap" draws rates by age with a line for each period, "ac" with a line for each cohort, and
        "apc" with both. "pa" draws rates by period and "ca" by cohort, with a line for each age.
    per
        Rates are per so many person-years, such as 1000.
    width
        If given, cells are first pooled into squares of so many years.
    labels
        How the lines are named: in a "legend", at their "ends", or "none".
    log
        Whether the axis of rates is logarithmic. A rate of 0 then leaves a gap.
    colour_map
        The name of the matplotlib colour map of the lines.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    `Aplot`, `Pplot` and `Cplot` in R's Epi.
    """
    require_per(per)
    require_known(view, get_args(View), "view")
    require_known(labels, get_args(Labels), "kind of labels")
    cells = _pooled(_columns(data, age, period, cases, person_years), width)
    cells = cells.with_columns(rate=per * pl.col("cases") / pl.col("person_years"))
    if log:
        cells = cells.with_columns(pl.when(pl.col("rate") > 0).then("rate"))
    if cells["rate"].null_count() == cells.height:
        raise EstimationError("There are no cases, and so no rates to draw.")
    axes, along = ready(axes), _SCALES[view[0]]
    for letter in view[:0:-1]:
        within, main = _SCALES[letter], letter == view[1]
        groups = cells.sort(f"{within}_band", along).partition_by(f"{within}_band")
        lines = [group.select(along, "rate").to_numpy() for group in groups]
        if not main:
            axes.add_collection(LineCollection(lines, colors="0.6", linewidths=0.7))
            continue
        # The colour map's last tenth is too pale on white.
        shades = colormaps[colour_map](np.linspace(0, 0.9, len(groups)))
        axes.add_collection(LineCollection(lines, colors=shades, linewidths=1.4))
        dots = np.repeat(shades, [len(line) for line in lines], axis=0)
        x, y = np.vstack(lines).T
        axes.scatter(x, y, s=6, c=dots, linewidths=0, zorder=3)
        names = [f"{round(float(group[within].to_numpy().mean()), 1):g}" for group in groups]
        if labels != "none":
            _label(axes, within, names, lines, shades, at_ends=labels == "ends")
    axes.set(xlabel=SCALE_LABELS[along], ylabel=rate_unit(per))
    round_ticks(axes)
    if log:
        log_axis(axes)
    return axes


def rate_views(
    data: Table,
    axes: Sequence[Axes] | None = None,
    *,
    views: Sequence[View] = ("ap", "ac", "pa", "ca"),
    **options: Unpack[_ViewOptions],
) -> Sequence[Axes]:
    """Draw several views of observed rates, by default the four classical ones.

    Parameters
    ----------
    data
        The cells, as for `rate_view`.
    axes
        One axes for each view. By default, those of a new figure.
    views
        The `view` of each panel, as for `rate_view`.
    **options
        Any other options of `rate_view`.

    Returns
    -------
    sequence of Axes
        The panels.

    See also
    --------
    `rateplot` in R's Epi.
    """
    data, rows = as_frame(data), 1 + (len(views) > 2)
    shown = panels(axes, len(views), (8, 3.6 * rows), rows)
    return [rate_view(data, on, view=v, **options) for on, v in zip(shown, views, strict=True)]


def lexis_heat_map(
    data: "Table | Lexis",
    axes: Axes | None = None,
    *,
    show: Shown = "rate",
    age: str = "age",
    period: str = "period",
    cases: Column | None = None,
    person_years: Column = "person_years",
    breaks: Mapping[str, Sequence[float]] | None = None,
    per: float = 1.0,
    colour_map: str = "viridis",
) -> Axes:
    """Colour each cell of a Lexis diagram by its rate, on a logarithmic scale.

    Cells with no follow-up are white, and those whose value is 0 are grey.

    Parameters
    ----------
    data
        A Lexis, or a table with a row per cell.
    axes
        The axes to draw on. By default, those of a new figure.
    show
        What the colour stands for: "rate", "cases" or "person_years".
    age, period
        The names of a Lexis's two time scales, or of a table's columns of left edges.
    cases
        The variable that holds the number of cases: by default the column "cases". For a Lexis,
        name a count of its table, such as "to_Dead".
    person_years
        The variable that holds the person-time.
    breaks
        The breaks of either scale, by its name. By default a table's band reaches to the next one,
        and a Lexis is tabulated by whole years.
    per
        Rates are per so many person-years, such as 1000.
    colour_map
        The name of a matplotlib colour map.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    R's Epi has no function for this.
    """
    require_per(per)
    require_known(show, get_args(Shown), "quantity")
    edges = {name: np.asarray(given, float) for name, given in (breaks or {}).items()}
    for name in edges:
        require_known(name, (age, period), "axis")
    if is_lexis(data):
        lexis = cast("Lexis", data)
        edges = {name: edges.get(name, _whole_years(lexis, name)) for name in (age, period)}
        data = lexis.tabulate(split=edges)
    if cases is None:
        cases = "cases" if show != "person_years" else 0
    cells = _columns(data, age, period, cases, person_years)
    ages, dates = cells["age"].to_numpy(), cells["period"].to_numpy()
    bins = [_edges(ages, edges.get(age), age), _edges(dates, edges.get(period), period)]
    count, time = (
        np.histogram2d(ages, dates, bins, weights=cells[name].to_numpy())[0]
        for name in ("cases", "person_years")
    )
    at_risk = np.ma.masked_equal(time, 0)
    values = {"rate": per * count / at_risk, "cases": count + 0 * at_risk}.get(show, at_risk)
    if not (positive := values.compressed()[values.compressed() > 0]).size:
        raise EstimationError("There are no cases to draw.")
    low, high = positive.min() / 1.001, positive.max() * 1.001
    axes = ready(axes)
    mesh = axes.pcolormesh(
        *bins[::-1],
        np.ma.maximum(values, low / 2),
        norm=LogNorm(low, high),
        cmap=colormaps[colour_map].with_extremes(under="0.85"),
        rasterized=values.size > _MOST_VECTOR_CELLS,
    )
    label = {"rate": rate_unit(per), "cases": "Cases", "person_years": "Person-years"}[show]
    has_zeros = bool(positive.size < values.count())
    bar = axes.figure.colorbar(
        mesh,
        ax=axes,
        label=label + " (grey: 0)" * has_zeros,
        extend="min" if has_zeros else "neither",
    )
    plain_ticks(bar.ax.yaxis)
    axes.set(xlabel=SCALE_LABELS["period"], ylabel=SCALE_LABELS["age"])
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
    axes.grid(False)
    return axes


def _columns(
    data: Table, age: Column, period: Column, cases: Column, person_years: Column
) -> pl.DataFrame:
    frame = as_frame(data)
    times = {"age": numbers(frame, age, "age"), "period": numbers(frame, period, "period")}
    if bad := np.count_nonzero(~np.isfinite(times["age"] + times["period"])):
        raise LexisflowError(f"{bad:,} rows have a missing or infinite age or period. Remove them.")
    sums = {"cases": cases, "person_years": person_years}
    cells = pl.DataFrame(times | {name: counts(frame, x, name) for name, x in sums.items()})
    if not cells["person_years"].sum():
        raise EstimationError("There are no person-years to draw.")
    return cells


def _pooled(cells: pl.DataFrame, width: float | None) -> pl.DataFrame:
    """A row per cell, with its time on each scale and the band of each that it lies in."""
    if width is not None and not width > 0:
        raise LexisflowError("width must be above 0.")
    for name in ("age", "period"):
        band = time = pl.col(name).round(6)
        if width is not None:
            distinct = cells.select(time.unique().sort()).to_series().to_numpy()
            start = distinct[0] - np.diff(distinct[:2]).sum() / 2
            band = ((time - start) / width + 1e-6).floor()
        cells = cells.with_columns(
            band.alias(f"{name}_band"), time.unique().sort().mean().over(band)
        )
    return (
        cells.group_by("age_band", "period_band", "age", "period")
        .agg(pl.col("cases", "person_years").sort().sum())
        .filter(pl.col("person_years") > 0)
        .with_columns(
            cohort=pl.col("period") - pl.col("age"),
            cohort_band=(pl.col("period_band") - pl.col("age_band")).round(3),
        )
    )


def _label(
    axes: Axes,
    scale: str,
    names: list[str],
    lines: list[np.ndarray],
    shades: np.ndarray,
    *,
    at_ends: bool,
) -> None:
    if at_ends:
        for name, line in list(zip(names, lines, strict=True))[::2]:
            for end in line[np.isfinite(line[:, 1])][-1:]:
                axes.annotate(name, end, (3, 0), textcoords="offset points", size=8, va="center")
        axes.set_xmargin(0.1)
        return
    shown = np.unique(np.linspace(0, len(names) - 1, _MOST_KEYS).round().astype(int))
    axes.legend(
        [Line2D([], [], color=shades[at], linewidth=2.5) for at in shown],
        [names[at] for at in shown],
        title=SCALE_LABELS[scale],
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
        fontsize=SMALL,
        title_fontsize=SMALL,
        handlelength=0.9,
        handletextpad=0.4,
        columnspacing=0.8,
        labelspacing=0.25,
        borderpad=0,
    )


def _whole_years(lexis: "Lexis", scale: str) -> np.ndarray:
    require_known(scale, lexis.scales, "time scale")
    start = lexis.frame[scale].to_numpy()
    end = lexis.exit(scale=scale)[scale].to_numpy()
    if not np.isfinite(start).any():
        raise EstimationError(f"There is no follow-up on the time scale '{scale}' to draw.")
    return np.arange(np.floor(np.nanmin(start)), np.ceil(np.nanmax(end)) + 1)


def _edges(lefts: np.ndarray, breaks: np.ndarray | None, name: str) -> np.ndarray:
    if breaks is None:
        distinct = np.unique(lefts)
        return np.append(distinct, distinct[-1] + (np.diff(distinct[-2:]).sum() or 1))
    if not (np.isfinite(breaks).all() and np.isin(lefts, breaks[:-1]).all()):
        raise LexisflowError(f"The breaks of '{name}' must be finite and hold every band's edges.")
    return breaks
