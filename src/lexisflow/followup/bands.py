"""Breaks, and the axes on which they divide the records of a Lexis."""

import datetime as dt
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import as_series
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.base import LexisBase
from lexisflow.followup.columns import SLOPE
from lexisflow.followup.dates import as_times, is_date, require_calendar
from lexisflow.followup.intervals.axes import (
    Axis,
    CumulativeMeasure,
    FixedAxis,
    Labels,
    TimeScaleAxis,
)
from lexisflow.followup.intervals.calendar import calendar_instants, calendar_years
from lexisflow.followup.intervals.walking import Spans

#: Numbers or dates, or a single one.
Breaks: TypeAlias = float | dt.date | Iterable[float] | Iterable[dt.date]
#: A dose that has stopped rising has reached a break if it is this near, as a share of it.
_ROUNDING = 1e-9


def running(lexis: LexisBase) -> list[str]:
    """What runs during a record: the time scales, and then drugs' measures."""
    return [*lexis.scales, *(name.removeprefix(SLOPE) for name in lexis.slopes.columns)]


def require_running(lexis: LexisBase, name: str) -> None:
    """Raise unless `name` is a time scale or a drug's measure."""
    require_known(name, running(lexis), "time scale")


def checked_breaks(breaks: Breaks, name: str) -> np.ndarray:
    """The breaks as numbers, none of which may be missing."""
    values = as_times(as_series(breaks), f"The breaks of {name}")
    if np.isnan(values).any():
        raise LexisflowError(f"A break of {name} is missing. Give every break a value.")
    return np.array(values)


def read_breaks(lexis: LexisBase, name: str, given: Breaks) -> np.ndarray:
    """The breaks as values of the column `name`."""
    breaks = as_series([] if given is None else given)
    edges, column = checked_breaks(breaks, name), lexis.frame[name]
    if not is_date(breaks):
        return edges
    require_calendar(as_times(column, name), f"The list of breaks of {name}")
    return calendar_years(edges) if _counts_calendar_years(lexis, name) else edges


def _counts_calendar_years(lexis: LexisBase, name: str) -> bool:
    return lexis.calendar == "exact" and (name in lexis.calendar_scales or name not in lexis.scales)


def banded(lexis: LexisBase, breaks: dict[str, np.ndarray]) -> tuple[Spans, list[Axis]]:
    """The records and an axis per column. Each record is a person, which needs no sorting."""
    duration = lexis.frame["lex_dur"].to_numpy()
    scales = (lexis._scale(name) for name in breaks if name in lexis.calendar_scales)
    # Birthdays are instants, so only an age needs to know when its record starts.
    age = next((scale for scale in scales if scale.births is not None), None)
    start = np.zeros(len(duration)) if age is None else np.nan_to_num(age.starts())
    spans = Spans(np.arange(len(duration)), start, duration)
    return spans, [_axis(lexis, spans, name, edges) for name, edges in breaks.items()]


def _axis(lexis: LexisBase, spans: Spans, name: str, breaks: np.ndarray) -> Axis:
    if name in lexis.scales:
        scale, labels = lexis._scale(name), Labels.of_bands(name, breaks)
        if scale.follows_calendar and scale.births is None:
            return TimeScaleAxis(labels, scale.starts(), calendar_instants(breaks))
        return TimeScaleAxis(labels, scale.values.to_numpy(), breaks, scale.births)
    if name in running(lexis):
        value, slope = rising(lexis.stored, name, breaks)
        # A second step, at the end of the record, keeps it from running through all later breaks.
        steps = (
            (spans.start, spans.start + spans.duration),
            (value, value + slope * spans.duration),
            (slope, np.zeros(len(slope))),
        )
        time, value, slope = (np.column_stack(pair).ravel() for pair in steps)
        bounds = 2 * np.arange(len(spans) + 1)
        return CumulativeMeasure(bounds, time, value, slope, np.nan).banded(name, breaks)
    column = lexis.frame[name]
    values = as_times(column, f"'{name}', to be put into bands,")
    if is_date(column) and _counts_calendar_years(lexis, name):
        values = calendar_years(values)
    return FixedAxis.of_bands(pl.Series(name, values + TOLERANCE * is_date(column)), breaks)


def rising(stored: pl.DataFrame, name: str, breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A measure as each record starts, or NaN if it has not begun, and its slope."""
    value, slope = stored[name].to_numpy(), stored[SLOPE + name].cast(pl.Float64).to_numpy()
    slack = np.where(slope > 0, slope * TOLERANCE, np.abs(value) * _ROUNDING)
    return np.where(np.isnan(slope), np.nan, snapped(value, breaks, slack)), np.nan_to_num(slope)


def snapped(values: np.ndarray, breaks: np.ndarray, slack: np.ndarray | float) -> np.ndarray:
    """`values`, with those within `slack` of a break set on it."""
    reached = np.append(np.nan, breaks)[np.searchsorted(breaks, values + slack, side="right")]
    return np.where(np.abs(values - reached) <= slack, reached, values)
