"""Figures of state probabilities."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, Literal

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Scalar, Table, as_frame
from lexisflow.core.labels import group_label, label
from lexisflow.core.options import listed
from lexisflow.core.results import Result
from lexisflow.plots.at_risk import numbers_at_risk, round_times
from lexisflow.plots.shared.style import (
    COLOURS,
    DASHES,
    column_title,
    legend_of_lines,
    literal,
    ready,
    round_ticks,
)

#: A step function with more steps than this is drawn at fewer; no eye can tell.
_MOST_TIMES = 2_000
GAP = "After a gap in follow-up"
#: Neighbours differ in lightness too, so that a stack can be read in grey.
_FILLS = ("#CFE5F5", "#E69F00", "#0072B2", "#F0E442", "#882255", "#56B4E9", "#009E73", "#DDDDDD")


def state_curves(
    data: Table,
    axes: Axes | None = None,
    *,
    state: Scalar,
    by: str | Sequence[str] = (),
    limits: bool = True,
    colours: Sequence[str] = COLOURS,
    at_risk: bool = True,
) -> Axes:
    """Draw the probability of one state over time, with a curve for each group.

    A curve is broken where there is no estimate, and dotted where the column `gap` says that
    follow-up had a gap.

    Parameters
    ----------
    data
        A result of `aalen_johansen` or `cumulative_risks` in `lexisflow.multistate`, or a table
        with `time`, `state` and `estimate`.
    axes
        The axes to draw on. By default, those of a new figure.
    state
        The state to draw. The probability of an absorbing state is its cumulative risk.
    by
        The names of the columns that hold the groups. By default, a result's own groups.
    limits
        Whether to shade from `lower` to `upper`, if the data have them.
    colours
        The colours of the curves, used in turn.
    at_risk
        Whether to set each group's number at risk, in any state, beneath the curves of a result
        of `aalen_johansen`. For a table, use `numbers_at_risk`.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    `plotCIF` in R's Epi.
    """
    frame, by, step = _read(data, by)
    state = label(state)
    require_known(state, frame["state"].unique(maintain_order=True), "state")
    axes, whole, frame = ready(axes), frame, frame.filter(pl.col("state") == state)
    style = "steps-post" if step else "default"
    parts = frame.partition_by(by, maintain_order=True) if by else [frame]
    for part, colour, dashes in zip(parts, cycle(colours), cycle(DASHES)):
        part = _thinned(part)
        time, estimate, gap = (part[name].to_numpy() for name in ("time", "estimate", "gap"))
        name = literal(group_label(part.select(by).row(0, named=True))) if by else None
        axes.plot(
            time, np.where(gap, np.nan, estimate), color=colour, ls=dashes, ds=style, label=name
        )
        if gap.any():
            after = np.where(gap | np.append(gap[1:], False), estimate, np.nan)
            axes.plot(time, after, ":", color=colour, ds=style)
        if limits and "lower" in part:
            lower, upper = (part[name].fill_null(part["estimate"]) for name in ("lower", "upper"))
            axes.fill_between(time, lower, upper, step=step, color=colour, alpha=0.15, lw=0)
    if frame.drop_nulls("estimate")["gap"].any():
        axes.plot([], [], ":", color="0.3", label=GAP)
    _label(axes, data, frame, f"Probability of {literal(state)}")
    axes.set_ylim(0, min(axes.get_ylim()[1], 1.01))
    legend_of_lines(axes, frameon=False)
    if at_risk:
        _numbers_at_risk(axes, data, whole, by, colours)
    return axes


def stacked_states(
    data: Table,
    axes: Axes | None = None,
    *,
    group: Mapping[str, Scalar | None] | None = None,
    order: Sequence[str] | None = None,
    colours: Sequence[str] | None = None,
    legend: bool = True,
    at_risk: bool = True,
) -> Axes:
    """Draw the probabilities of all states over time, on top of each other.

    The time from the first gap in follow-up on is hatched.

    Parameters
    ----------
    data
        As for `state_curves`: each state's own probability, not yet added up.
    axes
        The axes to draw on. By default, those of a new figure.
    group
        The group to draw if there are several, by its values, such as {"sex": "F"}.
    order
        The states to draw, from the bottom up. By default all, in the order of the data.
    colours
        The colours of the states, in that order.
    legend
        Whether to name the states in a legend.
    at_risk
        As for `state_curves`.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    `plot.pState`, `stackedCIF` and `mat2pol` in R's Epi.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lexisflow import multistate, plots
    >>> risks = multistate.cumulative_risks({"Cancer": 0.01, "Dead": 0.03}, {"years": range(11)})
    >>> axes = plots.stacked_states(risks, Figure().subplots())
    >>> [text.get_text() for text in axes.get_legend().get_texts()]
    ['Dead', 'Cancer', 'Survival']
    """
    frame, _, step = _read(data, ())
    for name, value in (group or {}).items():
        require_known(name, frame.columns, "column")
        frame = frame.filter(pl.col(name).eq_missing(value))
    if frame.is_empty() or frame.select("time", "state").is_duplicated().any():
        raise LexisflowError("A stack shows one group. Pick one that exists, with group={...}.")
    states = frame["state"].unique(maintain_order=True).to_list()
    for state in order or ():
        require_known(state, states, "state")
    whole, order, frame, axes = frame, order or states, _thinned(frame), ready(axes)
    wide = frame.pivot("state", index="time", values="estimate")
    heights = wide.select(order).to_numpy().T
    many = colormaps["tab20"](np.arange(20)).tolist()
    fills = colours or (_FILLS if len(order) <= len(_FILLS) else many)
    areas: list[Any] = axes.stackplot(wide["time"], heights, colors=fills, step=step, lw=0)
    labels = [literal(state) for state in order]
    known = frame.drop_nulls("estimate")
    if known["gap"].any():
        first = known.filter("gap")["time"][0]
        times = known["time"].to_numpy()
        span = (times[times < first].max(initial=times[0]), times[-1])
        hatching: dict[str, Any] = {"hatch": "//", "fill": False, "ec": "0.3", "lw": 0}
        axes.axvspan(*span, **hatching)
        areas, labels = [Patch(**hatching), *areas], [GAP, *labels]
    _label(axes, data, frame, "Probability")
    axes.set_ylim(0, max(1, np.nansum(heights, axis=0).max()))
    if legend:
        axes.legend(
            areas[::-1], labels[::-1], frameon=False, loc="center left", bbox_to_anchor=(1, 0.5)
        )
    if at_risk:
        _numbers_at_risk(axes, data, whole, [], group=group)
    return axes


def _numbers_at_risk(
    axes: Axes,
    data: Table,
    frame: pl.DataFrame,
    by: Sequence[str],
    colours: Sequence[str] = COLOURS,
    group: Mapping[str, Scalar | None] | None = None,
) -> None:
    """A result is asked at round times, since its own rows are only where its curves jump."""
    if "at_risk" not in frame or not isinstance(data, Result) or not hasattr(data, "at"):
        return
    low, high = frame.select(pl.min("time"), high=pl.max("time")).row(0)
    is_own = (pl.col(name).eq_missing(value) for name, value in (group or {}).items())
    rows = data.at(round_times(low, high) or [low]).filter(True, *is_own)
    counts = rows.group_by(*by, "time", maintain_order=True).agg(pl.sum("at_risk"))
    numbers_at_risk(counts, axes, by=by, colours=colours)


def _read(
    data: Table, by: str | Sequence[str]
) -> tuple[pl.DataFrame, list[str], Literal["post"] | None]:
    """The table, its groups, and "post" if it is a step function."""
    frame = as_frame(data)
    own = getattr(data, "by", None) if isinstance(data, Result) else None
    groups = listed(by or own)
    for name in ("time", "state", "estimate", *groups):
        require_known(name, frame.columns, "column")
    frame = frame if "gap" in frame else frame.with_columns(gap=False)
    return frame.cast({"state": pl.String}), groups, None if own is None else "post"


def _thinned(frame: pl.DataFrame) -> pl.DataFrame:
    times = frame["time"].unique().sort()
    kept = times.gather(np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int)))
    return frame.filter(pl.col("time").is_in(kept.implode())).sort("time", maintain_order=True)


def _label(axes: Axes, data: Table, frame: pl.DataFrame, ylabel: str) -> None:
    scale = getattr(data, "scale", "Time") if isinstance(data, Result) else "Time"
    axes.set(xlabel=column_title(scale), ylabel=ylabel)
    round_ticks(axes)
    if (times := frame["time"].to_numpy()).max() > times.min():
        axes.set_xlim(times.min(), times.max())
