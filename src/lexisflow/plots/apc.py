"""Figures of age-period-cohort fits."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, Protocol

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.frames import Table, as_frame
from lexisflow.plots.shared.log_scale import log_axis
from lexisflow.plots.shared.panels import SCALE_LABELS, draw_band, panels
from lexisflow.plots.shared.style import (
    COLOURS,
    DASHES,
    MARKERS,
    SMALL,
    literal,
    ready,
    round_ticks,
    wrapped,
)

_DASHES: dict[str, Any] = {"age": "-", "cohort": "-", "period": (0, (4, 1.5))}
#: How far beyond the estimates the frame follows wide limits, as a factor.
_MOST_ROOM_FOR_LIMITS = 3.0


class ApcCurves(Protocol):
    """What is drawn of an `ApcFit`. A study fills one from its sheets."""

    @property
    def unit(self) -> str: ...

    @property
    def family(self) -> str: ...

    @property
    def age(self) -> pl.DataFrame: ...

    @property
    def period(self) -> pl.DataFrame: ...

    @property
    def cohort(self) -> pl.DataFrame: ...

    @property
    def local_drift(self) -> pl.DataFrame: ...

    @property
    def net_drift(self) -> pl.DataFrame: ...


def apc_frame(
    axes: Sequence[Axes] | None = None,
    *,
    ages: tuple[float, float],
    dates: tuple[float, float],
    rates: tuple[float, float],
    ref_rate: float | None = None,
    rate_label: str = "Rate",
    ratio_label: str = "Rate ratio",
    ref_line: bool = True,
) -> Sequence[Axes]:
    """Set up two empty axes: one for rates by age, and one for ratios by cohort and period.

    A doubling is equally tall on both, also after the limits of either are changed. A year is
    equally wide on both, unless they share their grid with other axes.

    Parameters
    ----------
    axes
        The two axes to use. By default, those of a new figure.
    ages, dates
        The ranges of the two horizontal axes, as (lowest, highest) in years.
    rates
        The range of the rates, as (lowest, highest). Both must be above 0.
    ref_rate
        The rate that is level with a ratio of 1. By default, the middle of the axis.
    rate_label, ratio_label
        The titles of the two vertical axes.
    ref_line
        Whether to draw a line at the ratio 1.

    Returns
    -------
    sequence of Axes
        The axes of rates and of ratios. Draw on them with `apc_lines`, or with matplotlib.

    See also
    --------
    `apc.frame` in R's Epi. Drawing on the second axes replaces `pc.lines`, `pc.points` and their
    kin.
    """
    if not (ages[0] < ages[1] and dates[0] < dates[1] and 0 < rates[0] < rates[1]):
        raise LexisflowError("Give each range as (lowest, highest), with rates above 0.")
    factor = float(np.sqrt(rates[0] * rates[1])) if ref_rate is None else ref_rate
    if not factor > 0:
        raise LexisflowError("ref_rate must be above 0.")
    left, right = panels(axes, 2, (9, 4.2))
    grid = left.get_gridspec()
    if grid is not None and grid is right.get_gridspec() and grid.ncols == 2:
        grid.set_width_ratios([ages[1] - ages[0], dates[1] - dates[0]])
    left.set(xlim=ages, ylim=rates, xlabel=SCALE_LABELS["age"], ylabel=literal(rate_label))
    right.set(xlim=dates, ylim=np.divide(rates, factor), ylabel=literal(ratio_label))
    right.set_xlabel("Year of birth, or calendar year")
    right.yaxis.tick_right()
    right.yaxis.set_label_position("right")
    right.spines["left"].set_visible(False)
    right.spines["right"].set_visible(True)
    log_axis(left)
    log_axis(right)
    round_ticks(left)
    round_ticks(right)
    _follow(left, right, 1 / factor)
    _follow(right, left, factor)
    if ref_line:
        right.axhline(1, color="0.4", linewidth=0.8)
    return left, right


def apc_lines(
    fit: ApcCurves | Mapping[str, Table],
    axes: Sequence[Axes],
    *,
    limits: bool | Sequence[str] = True,
    knots: bool = False,
    colour: str = COLOURS[0],
    drift: float = 1.0,
    ref_age: float | None = None,
    ref_cohort: float | None = None,
    ref_period: float | None = None,
    **style: Any,
) -> Sequence[Axes]:
    """Add the effects of age, period and cohort to the axes of `apc_frame`.

    Parameters
    ----------
    fit
        A result of `lexisflow.apc.fit_apc`, or a mapping from "age", "period" and "cohort" to
        tables. Each table has a column of that name, `estimate` and, for limits, `lower` and
        `upper`.
    axes
        The two axes.
    limits
        Whether to shade the confidence limits, or the names of the effects to shade.
    knots
        Whether to mark a fit's knots along the bottom.
    colour
        The colour, in any form that matplotlib knows.
    drift
        A ratio per year, such as 1.01, to move into the period effect from the other two. The rates
        that the three give together stay the same.
    ref_age, ref_cohort, ref_period
        The points at which moving the drift leaves each curve unchanged. By default the median age
        and cohort of the curves, and their sum. Another `ref_period` shifts the level of the rates.
    **style
        Options for matplotlib's `plot`, such as `linewidth` or `label`.

    Returns
    -------
    sequence of Axes
        The two axes.

    See also
    --------
    `apc.lines` in R's Epi.
    """
    if len(axes) != 2:
        raise LexisflowError("Give the two axes that `apc_frame` or `apc_effects` returned.")
    left, right = axes
    effects = _effects(fit)
    if drift != 1:
        effects = _tilted(effects, drift, ref_age, ref_cohort, ref_period)
    shaded = (effects if limits else ()) if isinstance(limits, bool) else limits
    style.setdefault("color", colour)
    label = style.pop("label", None)
    for name, curve in effects.items():
        panel = left if name == "age" else right
        own = {} if "ls" in style else {"linestyle": _DASHES[name]}
        if name == "age" and label is not None:
            own["label"] = literal(label)
        draw_band(panel, curve, name, shade=name in shaded, **(own | style))
        if knots and not isinstance(fit, Mapping):
            at = getattr(fit, "knots", {}).get(name, ())
            height = np.full(len(at), 0.05 if name == "period" else 0.02)
            where = panel.get_xaxis_transform()
            panel.plot(at, height, "|", color=style["color"], transform=where)
    return axes


def apc_effects(
    fits: ApcCurves | Mapping[str, ApcCurves], axes: Sequence[Axes] | None = None, **options: Any
) -> Sequence[Axes]:
    """Draw the effects of age, period and cohort, in an `apc_frame` that is sized to hold them.

    Parameters
    ----------
    fits
        A result of `lexisflow.apc.fit_apc`, or several by the names to show in the legend. All must
        have the same `per` and `family`.
    axes
        The two axes to use. By default, those of a new figure.
    **options
        Options of `apc_lines`.

    Returns
    -------
    sequence of Axes
        The axes of rates and of ratios.

    See also
    --------
    `apc.plot` in R's Epi.
    """
    named = _named(fits)
    first = next(iter(named.values()))
    effects = [_effects(fit) for fit in named.values()]
    rates = [each["age"] for each in effects]
    ratios = [each[name] for each in effects for name in ("cohort", "period")]
    (low, high), (least, most) = _extent(rates), _extent(ratios)
    middle = np.sqrt(low * high)
    reach = np.sqrt(max(high / low, max(most, 1) / min(least, 1), 1.5)) ** 1.08
    binomial = first.family == "binomial"
    left, right = apc_frame(
        axes,
        ages=_span(rates),
        dates=_span(ratios),
        rates=(middle / reach, middle * reach),
        ref_rate=middle / np.sqrt(min(least, 1) * max(most, 1)),
        rate_label=first.unit,
        ratio_label="Odds ratio" if binomial else "Rate ratio",
    )
    looks = _looks(len(named))
    for (name, fit), look in zip(named.items(), looks, strict=True):
        own: dict[str, Any] = look | {"label": name}
        own["colour"] = own.pop("color")
        apc_lines(fit, (left, right), **(own | options))
    keys = [Line2D([], [], color="0.2", linestyle=_DASHES[name]) for name in ("cohort", "period")]
    right.legend(keys, ["Cohort", "Period"], frameon=False, ncols=2, fontsize=SMALL)
    if any(named):
        keys = [Line2D([], [], color=x["color"], marker=x.get("marker"), ms=4) for x in looks]
        left.legend(keys, [wrapped(x, 24) for x in named], frameon=False, fontsize=SMALL)
    return left, right


def local_drifts(fits: ApcCurves | Mapping[str, ApcCurves], axes: Axes | None = None) -> Axes:
    """Draw the yearly change of the rate at each age, in percent, with the net drift dotted.

    Parameters
    ----------
    fits
        As for `apc_effects`.
    axes
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    See also
    --------
    R's Epi has no function for this.
    """
    axes, named = ready(axes), _named(fits)
    percent = (pl.col("estimate", "lower", "upper") - 1) * 100
    keys, has_net = [], False
    for (name, fit), colour, dashes in zip(named.items(), cycle(COLOURS), cycle(DASHES)):
        draw_band(axes, fit.local_drift.with_columns(percent), "age", color=colour, ls=dashes)
        keys.append((wrapped(name or "At each age", 40), Line2D([], [], color=colour, ls=dashes)))
    for fit, colour in zip(named.values(), cycle(COLOURS)):
        if (net := fit.net_drift.select(percent)["estimate"][0]) is not None:
            axes.axhline(net, color=colour, linestyle=":")
            has_net = True
    axes.axhline(0, color="0.4", linewidth=0.8)
    axes.set(xlabel=SCALE_LABELS["age"], ylabel="Change in the rate (% a year)")
    keys += [("Net drift", Line2D([], [], color="0.2", linestyle=":"))] * has_net
    axes.legend([key for _, key in keys], [name for name, _ in keys], frameon=False, fontsize=SMALL)
    return axes


def _looks(count: int) -> list[dict[str, Any]]:
    """Each fit's colour and, since dashes tell the effects apart, a symbol for print in grey."""
    if count == 1:
        return [{"color": COLOURS[0]}]
    return [
        {"color": colour, "marker": marker, "markersize": 4, "markevery": 0.12}
        for _, colour, marker in zip(range(count), cycle(COLOURS), cycle(MARKERS))
    ]


def _named(fits: ApcCurves | Mapping[str, ApcCurves]) -> Mapping[str, ApcCurves]:
    named = fits if isinstance(fits, Mapping) else {"": fits}
    if len({fit.unit for fit in named.values()}) != 1:
        raise LexisflowError("Give one or more fits, all with the same `per` and `family`.")
    return named


def _follow(leader: Axes, follower: Axes, factor: float) -> None:
    def update(moved: Axes) -> None:
        low, high = moved.get_ylim()
        follower.set_ylim(low * factor, high * factor, emit=False)

    leader.callbacks.connect("ylim_changed", update)


def _effects(fit: ApcCurves | Mapping[str, Table]) -> dict[str, pl.DataFrame]:
    if isinstance(fit, Mapping):
        if not fit or not set(fit) <= set(_DASHES):
            raise LexisflowError("Name the effects 'age', 'period' and 'cohort'.")
        return {name: as_frame(table) for name, table in fit.items()}
    return {name: getattr(fit, name) for name in _DASHES}


def _tilted(
    effects: dict[str, pl.DataFrame],
    drift: float,
    age: float | None,
    cohort: float | None,
    period: float | None,
) -> dict[str, pl.DataFrame]:
    if not drift > 0 or len(effects) < len(_DASHES):
        raise LexisflowError("Moving drift needs all three effects and a ratio such as 1.01.")
    age = float(np.median(effects["age"]["age"].to_numpy())) if age is None else age
    cohort = float(np.median(effects["cohort"]["cohort"].to_numpy())) if cohort is None else cohort
    years = {
        "age": age - pl.col("age"),
        "cohort": cohort - pl.col("cohort"),
        "period": pl.col("period") - (age + cohort if period is None else period),
    }
    values = pl.col("^(estimate|lower|upper)$")
    return {name: f.with_columns(values * drift ** years[name]) for name, f in effects.items()}


def _extent(curves: Sequence[pl.DataFrame]) -> tuple[float, float]:
    known = pl.concat(curve.select("estimate", "lower", "upper") for curve in curves).drop_nulls()
    if known.is_empty():
        raise EstimationError("The fit has no estimates to draw. See its `notes`.")
    estimate, lower, upper = known.to_numpy().T
    return (
        max(lower.min(), estimate.min() / _MOST_ROOM_FOR_LIMITS),
        min(upper.max(), estimate.max() * _MOST_ROOM_FOR_LIMITS),
    )


def _span(curves: Sequence[pl.DataFrame]) -> tuple[float, float]:
    times = np.concatenate([curve.to_series(0).to_numpy() for curve in curves])
    margin = 0.01 * np.ptp(times) + 0.5
    return times.min() - margin, times.max() + margin
