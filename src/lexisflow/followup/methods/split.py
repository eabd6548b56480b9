"""Dividing follow-up at breaks that all persons share: into rows, or into the cells of a table."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import polars as pl

from lexisflow.core.breaks import check_breaks
from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Columns, require_free
from lexisflow.core.groups import key_frame
from lexisflow.core.instants import distinct_times, reached
from lexisflow.core.labels import interval_labels
from lexisflow.core.notes import warn
from lexisflow.core.options import listed
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.columns import ends_in_event
from lexisflow.followup.dates import as_series, as_times, is_date, require_calendar
from lexisflow.followup.intervals import tally
from lexisflow.followup.intervals.axes import Axis, FixedAxis, Labels, TimeScaleAxis
from lexisflow.followup.intervals.calendar import calendar_instants, calendar_years
from lexisflow.followup.intervals.walking import Spans, Walk
from lexisflow.followup.timeline import chosen_scale, divided

if TYPE_CHECKING:
    from lexisflow.followup.lexis import Lexis

#: Numbers or dates, or a single one.
Breaks = Any
BandLabel = Literal["left", "middle", "right", "index", "interval"]


def split(
    lexis: Lexis,
    breaks: Mapping[str, Breaks] | None = None,
    /,
    *,
    tolerance: float = TOLERANCE,
    **named_breaks: Breaks,
) -> Lexis:
    """Divide records wherever a time scale reaches one of its breaks, keeping their order.

    Scales are keywords, or the keys of a mapping, which suits any name. A record in which a scale
    has not begun is not divided by it. A `tolerance` drops pieces that are no longer than that.
    """
    if not isinstance(breaks, Mapping | None):
        raise LexisflowError("Give breaks by time scale, as in split(age=range(0, 101, 5)).")
    if "tolerance" in lexis.scales and isinstance(tolerance, Iterable):
        named_breaks["tolerance"], tolerance = tolerance, TOLERANCE
    if not (isinstance(tolerance, int | float) and tolerance >= 0):
        raise LexisflowError("tolerance must be one number, and not negative.")
    edges: dict[str, np.ndarray] = {}
    for name, given in (*(breaks or {}).items(), *named_breaks.items()):
        edges[name] = _distinct(_read_breaks(lexis, name, given), edges.get(name, ()))
    clocks = [_clock(lexis, name, values) for name, values in edges.items() if len(values)]
    rows = Walk(_spans(lexis, edges), clocks).rows()
    record, offset, duration = rows.record, rows.offset, rows.duration
    if tolerance > TOLERANCE and not (is_long := duration > tolerance).all():
        _report_dropped(lexis, record[is_long], duration[~is_long])
        record, offset, duration = record[is_long], offset[is_long], duration[is_long]
    ends_record = np.ones(len(record), np.bool_)
    np.not_equal(record[1:], record[:-1], out=ends_record[:-1])
    merged = {
        name: tuple(_distinct(values, lexis.breaks.get(name, ())).tolist())
        for name, values in edges.items()
    }
    frame = divided(lexis, record, offset, duration, ends_record)
    return replace(lexis, frame=frame, breaks={**lexis.breaks, **merged})


def _report_dropped(lexis: Lexis, kept_records: np.ndarray, dropped: np.ndarray) -> None:
    is_lost = ends_in_event(lexis.frame).to_numpy().copy()
    is_lost[kept_records] = False
    warn(
        f"{len(dropped):,} pieces within the tolerance were dropped, with {dropped.sum():,.6g} "
        f"person-years and {is_lost.sum():,} events."
    )


def tabulate(
    lexis: Lexis,
    *,
    split: Mapping[str, Breaks] | None = None,
    by: Columns = (),
) -> pl.DataFrame:
    """Person-time and transitions by band, `by` and state, without building split rows.

    Follow-up outside the breaks is left out, with a warning that says how much.
    """
    frame, split = lexis.frame, split or {}
    axes: list[Axis] = []
    for name, given in split.items():
        edges = _read_breaks(lexis, name, given)
        check_breaks(edges.tolist())
        axes.append(_clock(lexis, name, edges))
    require_free(split, ["state"])
    axes += map(FixedAxis.of_column, key_frame(frame, by, taken=["state", *split]).get_columns())
    axes.append(FixedAxis.of_column(frame["lex_from"].alias("state")))
    spans = _spans(lexis, split)
    # The finest power of two at which the total cannot overflow, whatever the unit of time.
    ticks = 2.0 ** (62 - math.frexp(len(spans) * spans.duration.max(initial=1e-8))[1])
    entered = frame.select(pl.when(ends_in_event(frame)).then("lex_to"))
    summed = tally.tally(spans, axes, entered.to_series(), ticks)
    if (left := tally.outside(summed, ticks)).person_years:
        warn(
            f"{left.person_years:,.6g} person-years and {left.events:,} events lie outside "
            "the breaks, and are not in the table."
        )
    table = tally.rate_table(summed, ticks, tally.states_entered(summed))
    return table.with_columns(pl.col("state").cast(pl.String))


def time_band(lexis: Lexis, scale: str | None = None, *, label: BandLabel = "left") -> pl.Series:
    """The band between the breaks of `scale` in which each record lies, or null if not begun.

    The outer bands reach to infinity. The label `index` counts from 0, and `interval` is an enum.
    """
    scale = chosen_scale(lexis, scale)
    require_known(label, get_args(BandLabel), "label")
    edges = np.union1d(lexis.breaks.get(scale, ()), [-np.inf, np.inf])
    start = lexis.frame[scale].to_numpy()
    band = reached(edges[:-1], start) - 1
    excess = lexis._scale(scale).after(lexis.frame["lex_dur"]).to_numpy() - edges[band + 1]
    if count := np.count_nonzero(excess > 2 * TOLERANCE):
        raise LexisflowError(f"{count:,} records cross a break of '{scale}'. Split them again.")
    if label == "interval":
        names = interval_labels(edges)
        labels = pl.Series(names, dtype=pl.Enum(names))
    elif label == "index":
        labels = pl.Series(np.arange(len(edges) - 1))
    else:
        labels = pl.Series(_band_labels(edges, label), nan_to_null=True)
    return labels.gather(pl.Series(band).set(lexis.frame[scale].is_null(), None)).alias(scale)


def band_values(
    values: Any, breaks: Breaks, *, label: Literal["left", "middle", "right"] = "left"
) -> pl.Series:
    """Each value as the break to its left or right, or the middle between them, or null if none.

    A value that lies on a break stays as it is.
    """
    require_known(label, ("left", "middle", "right"), "label")
    series = as_series(values)
    given, inner = as_times(series, "values"), _checked(as_series(listed(breaks)), "values")
    edges = np.concatenate(([np.nan], np.unique(inner), [np.nan]))
    band = np.searchsorted(edges[1:-1], given, side="right")
    banded = np.where(edges[band] == given, given, _band_labels(edges, label)[band])
    return pl.Series(series.name, np.where(np.isnan(given), np.nan, banded), nan_to_null=True)


def _band_labels(edges: np.ndarray, label: str) -> np.ndarray:
    if label != "middle":
        return edges[:-1] if label == "left" else edges[1:]
    with np.errstate(invalid="ignore"):
        return (edges[:-1] + edges[1:]) / 2


def _checked(breaks: pl.Series, name: str) -> np.ndarray:
    values = as_times(breaks, f"The breaks of {name}")
    if np.isnan(values).any():
        raise LexisflowError(f"A break of {name} is missing. Give every break a value.")
    return np.array(values)


def _read_breaks(lexis: Lexis, scale: str, given: Breaks) -> np.ndarray:
    require_known(scale, lexis.scales, "time scale")
    breaks = as_series(given if isinstance(given, np.ndarray) else listed(given))
    if is_date(breaks):
        require_calendar(lexis.frame[scale].to_numpy(), f"The list of breaks of {scale}")
        if scale in lexis.calendar_scales:
            return calendar_years(_checked(breaks, scale))
    return _checked(breaks, scale)


def _distinct(breaks: np.ndarray, more: Sequence[float] | np.ndarray) -> np.ndarray:
    return distinct_times(np.union1d(breaks, more))


def _spans(lexis: Lexis, names: Iterable[str]) -> Spans:
    """Each record as a person of its own: enough for clocks, and it needs no sorting."""
    duration = lexis.frame["lex_dur"].to_numpy()
    scales = (lexis._scale(name) for name in names)
    age = next((scale for scale in scales if scale.births is not None), None)
    start = np.zeros(len(duration)) if age is None else np.nan_to_num(age.starts())
    return Spans(np.arange(len(duration)), start, duration)


def _clock(lexis: Lexis, name: str, breaks: np.ndarray) -> TimeScaleAxis:
    scale, labels = lexis._scale(name), Labels.of_bands(name, breaks)
    if scale.follows_calendar and scale.births is None:
        return TimeScaleAxis(labels, scale.starts(), calendar_instants(breaks))
    return TimeScaleAxis(labels, scale.values.to_numpy(), breaks, scale.births)
