"""Dividing follow-up at breaks that all persons share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.instants import distinct_times
from lexisflow.core.notes import warn
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.bands import Breaks, banded, read_breaks, require_running, rising, snapped
from lexisflow.followup.base import AnyLexis, LexisBase, divided
from lexisflow.followup.columns import ends_in_event
from lexisflow.followup.intervals.walking import Walk


def split(
    lexis: AnyLexis,
    breaks: Mapping[str, Breaks] | None = None,
    /,
    *,
    tolerance: float = TOLERANCE,
    **named_breaks: Breaks,
) -> AnyLexis:
    """Divide records wherever a time scale or a drug's measure reaches a break.

    A record in which it has not begun is not divided.

    Parameters
    ----------
    breaks
        Breaks by scale or measure, as in `{"statin_dose": [0, 100, 500]}`. They are numbers, or
        dates on calendar time. A mapping suits any name.
    tolerance
        Pieces no longer than this are dropped, with a warning that counts them.
    **named_breaks
        The same as keywords, as in `age=range(0, 101, 5)`.

    Returns
    -------
    Lexis
        The pieces, in the order of the records. An event stays with its record's last piece.

    See also
    --------
    Epi's `splitLexis`. For a table, `tabulate` is quicker and needs less memory.

    Examples
    --------
    >>> import lexisflow as lf
    >>> times = {"entry": {"age": 48}, "exit": {"age": 58}}
    >>> lx = lf.Lexis.from_frame({"id": [1]}, **times, entry_state="Well", exit_state="Dead")
    >>> lx.split(age=[50, 55]).frame.select("age", "lex_dur", "lex_to").rows()
    [(48.0, 2.0, 'Well'), (50.0, 5.0, 'Well'), (55.0, 3.0, 'Dead')]
    """
    if not isinstance(breaks, Mapping | None):
        raise LexisflowError("Give breaks by time scale, as in split(age=range(0, 101, 5)).")
    if "tolerance" in lexis.scales and isinstance(tolerance, Iterable):
        named_breaks["tolerance"], tolerance = tolerance, TOLERANCE
    if not (isinstance(tolerance, int | float) and tolerance >= 0):
        raise LexisflowError("tolerance must be one number, and not negative.")
    edges: dict[str, np.ndarray] = {}
    for name, given in (*(breaks or {}).items(), *named_breaks.items()):
        require_running(lexis, name)
        edges[name] = _distinct(read_breaks(lexis, name, given), edges.get(name, ()))
    used = {name: values for name, values in edges.items() if len(values)}
    rows = Walk(*banded(lexis, used)).rows()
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
    frame = frame.with_columns(
        _on_breaks(lexis, frame, name, values)
        for name, values in used.items()
        if name in lexis.calendar_scales or name not in lexis.scales
    )
    return replace(lexis, frame=frame, breaks={**lexis.breaks, **merged})


def _on_breaks(lexis: LexisBase, frame: pl.DataFrame, name: str, breaks: np.ndarray) -> pl.Series:
    """An age, a period or a measure in the pieces, exactly on the break at which one starts."""
    if name in lexis.scales:
        values = snapped(frame[name].to_numpy(), breaks, TOLERANCE)
    else:
        values = rising(frame, name, breaks)[0]
    return pl.Series(name, values, nan_to_null=True).fill_null(frame[name])


def _report_dropped(lexis: LexisBase, kept_records: np.ndarray, dropped: np.ndarray) -> None:
    is_lost = ends_in_event(lexis.frame).to_numpy().copy()
    is_lost[kept_records] = False
    warn(
        f"{len(dropped):,} pieces within the tolerance were dropped, with {dropped.sum():,.6g} "
        f"person-years and {is_lost.sum():,} events."
    )


def _distinct(breaks: np.ndarray, more: Sequence[float] | np.ndarray) -> np.ndarray:
    return distinct_times(np.union1d(breaks, more))
