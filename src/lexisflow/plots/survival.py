"""The figure of net survival."""

from collections.abc import Sequence

import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from lexisflow.core.errors import require_known
from lexisflow.core.frames import Table, as_frame
from lexisflow.core.options import listed
from lexisflow.plots.at_risk import numbers_at_risk
from lexisflow.plots.curves import shaded_curves


def net_survival_curves(
    data: Table,
    axes: Axes | None = None,
    *,
    by: str | Sequence[str] | None = None,
    start: float | None = None,
    at_risk: bool = True,
) -> Axes:
    """Draw each group's net survival from 100%, with a point at each time and shaded limits.

    Parameters
    ----------
    data
        A result of `lexisflow.surveillance.net_survival`, or a table with `time`, `estimate`,
        `lower` and `upper`.
    axes
        The axes to draw on. By default, those of a new figure.
    by
        The columns whose values each get a curve. By default, those before `time`.
    start
        The time at which survival is 1. By default that of the result, or 0.
    at_risk
        Whether to set the numbers at risk beneath the curves, if the data have `at_risk`. A result
        also has those at the start.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    popEpi::plot.survtab : The same in R.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lexisflow import plots
    >>> table = {"time": [1, 5], "estimate": [0.8, 0.6], "lower": [0.7, 0.5], "upper": [0.9, 0.7]}
    >>> plots.net_survival_curves(table, Figure().subplots()).lines[0].get_ydata().tolist()
    [1.0, 0.8, 0.6]
    """
    frame, values = as_frame(data), ("estimate", "lower", "upper")
    for name in ("time", *values, *listed(by)):
        require_known(name, frame.columns, "column to plot named")
    groups = frame.columns[: frame.get_column_index("time")] if by is None else listed(by)
    start = getattr(data, "start", 0.0) if start is None else start
    counts = frame if at_risk and "at_risk" in frame else None
    if counts is not None and (first := getattr(data, "at_start", None)) is not None:
        counts = pl.concat([first, counts], how="diagonal_relaxed")
    frame = frame.select(*groups, pl.col("time", *values).cast(pl.Float64))
    firsts = frame.unique(groups, maintain_order=True) if groups else frame.head(1)
    firsts = firsts.with_columns(time=pl.lit(start, pl.Float64), **dict.fromkeys(values, 1.0))
    rows = pl.concat([firsts, frame.drop_nulls("estimate")]).sort("time", maintain_order=True)
    dots = {"marker": "o", "markersize": 3.5} if rows["time"].n_unique() <= 25 else {}
    axes = shaded_curves(rows, axes, x="time", by=groups, **dots)  # type: ignore[arg-type]
    axes.set(xlabel="Years since entry", ylabel="Net survival")
    axes.set_xlim(left=start)
    percent_axis(axes, rows)
    return axes if counts is None else numbers_at_risk(counts, axes, by=groups)


def percent_axis(axes: Axes, rows: pl.DataFrame) -> None:
    """Show 0% to 100% and all estimates, but not limits so wide that they would flatten those."""
    highest = rows.select(pl.min_horizontal(pl.max("upper"), pl.max("estimate") + 0.2)).item()
    axes.set_ylim(0, 1.03 * max(highest or 1, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
