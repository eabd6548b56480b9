"""Building a Lexis from a table of entries and exits."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias, get_args

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Column, Table, as_frame, evaluate, nan_as_null, require_free
from lexisflow.core.labels import label
from lexisflow.core.notes import warn
from lexisflow.core.time import TOLERANCE, Calendar
from lexisflow.followup.base import AnyLexis
from lexisflow.followup.columns import (
    are_numbered,
    as_levels,
    levels_of,
    own_columns,
    recoded,
    united,
)
from lexisflow.followup.dates import as_times, is_date, require_calendar, whole_days
from lexisflow.followup.methods.whole_days import DatedScales

#: Durations from different scales may differ by this much, as rounded input does.
_AGREEMENT = 1e-6
#: The names of states: in their order, or by their code in the data.
StateLabels: TypeAlias = Sequence[str] | Mapping[str, str] | Mapping[int, str] | Mapping[bool, str]


def from_frame(
    cls: type[AnyLexis],
    data: Table,
    *,
    entry: Mapping[str, Column] | None = None,
    exit: Mapping[str, Column] | None = None,
    duration: Column | Mapping[str, Column] | None = None,
    id: Column | None = None,
    entry_state: Column | None = None,
    exit_state: Column | None = None,
    states: StateLabels | None = None,
    keep_columns: bool = True,
    tolerance: float = TOLERANCE,
    drop_negative: bool = False,
    allow_overlap: bool = False,
    calendar: Calendar = "epi",
    age_scale: str | None = "age",
) -> AnyLexis:
    """Follow-up from a table with any two of entry, exit and duration.

    Times are numbers in one unit, or dates and durations, which become years.

    Parameters
    ----------
    data
        A row per person, or per stay of a person.
    entry, exit
        A variable for each time scale, as in `{"per": "doe"}`. Exit is needed on one scale only. On
        a single scale, entry is 0 unless given.
    duration
        The length of follow-up. As `{scale: variable}`, it also names a single scale.
    id
        The person. Without it, each row is a person.
    entry_state, exit_state
        The state during the row, and after it. Text is the state itself; write `pl.col("x")` for a
        column. Entry defaults to 0, false or the first level of `exit_state`, and exit to no event.
    states
        A list that holds all states orders them. Another list renames them in their order, and a
        mapping renames them by code.
    keep_columns
        Whether the table's columns come along.
    tolerance
        Rows no longer than this are dropped with a warning, and kept in `dropped`.
    drop_negative
        Whether rows that exit before entry are dropped too. Otherwise they are an error.
    allow_overlap
        Whether a person's rows may overlap. They can then be split and summed, but not cut.
    calendar
        "epi" takes a date as the instant 1970 + days/365.25, as R's Epi does. "exact" counts as a
        study does: from the start of the entry day to the end of the exit day, with events at noon,
        and years that break on real 1 Januaries and birthdays. It needs dates of entry and exit.
    age_scale
        Under the exact calendar, the scale that breaks on birthdays, or None if there is none. Give
        its entry as the date of entry less the date of birth.

    Returns
    -------
    Lexis
        A record per row that has any follow-up.

    See also
    --------
    Epi's `Lexis`.

    Examples
    --------
    >>> from datetime import date
    >>> import lexisflow as lf
    >>> persons = {"doe": [date(2001, 1, 1)], "dox": [date(2001, 1, 10)]}
    >>> times = {"entry": {"per": "doe"}, "exit": {"per": "dox"}}
    >>> for calendar in ("epi", "exact"):
    ...     lx = lf.Lexis.from_frame(persons, **times, calendar=calendar)
    ...     print(calendar, round(lx.frame["lex_dur"][0] * 365.25, 6), "days")
    epi 9.0 days
    exact 10.0 days
    """
    data = as_frame(data)
    if not tolerance >= 0:
        raise LexisflowError("tolerance cannot be negative. Use 0 for none.")
    require_known(calendar, get_args(Calendar), "calendar")
    entries, exits, lasting = _given(data, entry, exit, duration)
    days = DatedScales.of(entries, exits, lasting, age_scale) if calendar == "exact" else None
    if days:
        entries, exits = ({x: whole_days(y) for x, y in end.items()} for end in (entries, exits))
    starts, length = _times(entries, exits, lasting)
    if not drop_negative and (count := np.count_nonzero(length < -max(tolerance, TOLERANCE))):
        raise LexisflowError(
            f"{count:,} rows have a negative duration: they exit before entry. Correct them, "
            "or pass drop_negative=True to leave them out."
        )
    ids = checked_ids(evaluate(data, pl.int_range(1, pl.len() + 1) if id is None else id, "id"))
    before, after = _states(data, entry_state, exit_state, states)
    births = days.births(starts) if days else {}
    if days:
        starts, length = days.follow_up(starts, length, ids, before, after)
    sources = {**(entry or {}), "lex_id": id, "lex_dur": duration}
    sources |= {"lex_from": entry_state, "lex_to": exit_state}
    others = [x for x in data.columns if keep_columns and not _is_column(sources.get(x), x)]
    require_free(own_columns(starts), others)
    frame = pl.DataFrame(
        {
            "lex_id": ids,
            **{name: pl.Series(values, nan_to_null=True) for name, values in starts.items()},
            "lex_dur": length,
            "lex_from": before,
            "lex_to": after,
            **{name: data[name] for name in others},
            **births,
        }
    )
    is_short = pl.Series(length <= tolerance)
    if is_short.any():
        events = (is_short & (before != after)).sum()
        warn(
            f"{is_short.sum():,} rows with no follow-up were dropped, {events:,} of them with an "
            "event. They are in `dropped`."
        )
        frame = frame.filter(~is_short)
    lexis = cls(frame, tuple(starts), calendar=calendar, calendar_scales=days.names if days else ())
    object.__setattr__(lexis, "dropped", data.filter(is_short))
    if id is not None and not allow_overlap and lexis.n_persons < frame.height:
        lexis.timeline.require_disjoint(
            "Merge or trim them; or pass allow_overlap=True, and find them with `overlapping()`."
        )
    return lexis


def checked_ids(ids: pl.Series) -> pl.Series:
    """`ids`, none of which may be missing."""
    if missing := nan_as_null(ids).null_count():
        raise LexisflowError(f"{missing:,} rows have no id. Correct or remove them.")
    return ids


def _is_column(source: object, name: str) -> bool:
    """Whether `source` is just the column `name`, which can then become the Lexis's own."""
    if isinstance(source, pl.Expr):
        return source.meta.eq(pl.col(name))
    return isinstance(source, str) and source == name


def _given(
    data: pl.DataFrame,
    entry: Mapping[str, Column] | None,
    exit: Mapping[str, Column] | None,
    duration: Column | Mapping[str, Column] | None,
) -> tuple[dict[str, pl.Series], dict[str, pl.Series], pl.Series | None]:
    """The columns of entry and of exit by scale, and of duration."""
    if not all(isinstance(given, Mapping | None) for given in (entry, exit)):
        raise LexisflowError('Give entry and exit by time scale, as in entry={"per": "doe"}.')
    entry, exit = entry or {}, exit or {}
    lone_scale = "time"
    if isinstance(duration, Mapping):
        if len(duration) != 1:
            raise LexisflowError("Give duration on one time scale.")
        ((lone_scale, duration),) = duration.items()
    if not entry and not exit:
        entry = {lone_scale: 0}
    elif not entry and duration is None and len(exit) == 1:
        entry = dict.fromkeys(exit, 0)
    entries, exits = (
        {name: evaluate(data, column, f"{end} on {name}") for name, column in given.items()}
        for end, given in (("entry", entry), ("exit", exit))
    )
    return entries, exits, None if duration is None else evaluate(data, duration, "duration")


def _times(
    entries: Mapping[str, pl.Series], exits: Mapping[str, pl.Series], duration: pl.Series | None
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each scale's value at entry, and the duration."""
    starts = {name: as_times(values, f"entry on {name}") for name, values in entries.items()}
    ends = {name: as_times(values, f"exit on {name}") for name, values in exits.items()}
    lengths = []
    if duration is not None:
        if is_date(duration):
            raise LexisflowError("duration holds dates. Give lengths of time, or use exit.")
        lengths.append(as_times(duration, "duration"))
    for name in (name for name in starts if name in ends):
        if is_date(entries[name]) != is_date(exits[name]):
            for times in (starts[name], ends[name]):
                require_calendar(times, f"Entry or exit on {name}")
        lengths.append(ends[name] - starts[name])
    length = _agreed(lengths)
    starts |= {name: end - length for name, end in ends.items() if name not in starts}
    if any(np.isinf(start).any() for start in starts.values()):
        raise LexisflowError("Some times of entry are infinite. Correct or remove them.")
    return starts, length


def _agreed(lengths: Sequence[np.ndarray]) -> np.ndarray:
    if not lengths:
        raise LexisflowError(
            "The length of follow-up is unknown. Give duration, or entry and exit on the same "
            "time scale."
        )
    if count := np.count_nonzero(~np.isfinite(lengths[0])):
        raise LexisflowError(
            f"{count:,} rows have a missing or infinite entry, exit or duration. "
            "Correct or remove them."
        )
    for other in lengths[1:]:
        if count := np.count_nonzero(np.abs(other - lengths[0]) > _AGREEMENT):
            raise LexisflowError(
                f"In {count:,} rows the time scales disagree on the length of follow-up. "
                "Give exit on one scale only, and all scales in the same unit."
            )
    return lengths[0]


def read_states(data: pl.DataFrame, state: Column, what: str) -> pl.Series:
    """A state per row, as an enum. Text is the state itself."""
    if not isinstance(state, str | int | float):
        return as_levels(evaluate(data, state, what))
    dtype = data.schema.get(state) if isinstance(state, str) else None
    # A column of an event's times is often named as its state.
    if dtype is not None and not (dtype.is_float() or dtype.is_temporal()):
        warn(f"{what} is the state '{state}' itself. For that column, write pl.col('{state}').")
    name = label(state)
    return pl.repeat(name, data.height, dtype=pl.Enum([name]), eager=True)


def common_states(before: pl.Series, after: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Two enums of states, none missing, with the same levels."""
    if count := (before.is_null() | after.is_null()).sum():
        raise LexisflowError(f"{count:,} rows lack a state. Give every row its two states.")
    groups = levels_of(before), levels_of(after)
    levels = united(*groups, numbered=all(map(are_numbered, groups)))
    return recoded(before, groups[0], levels), recoded(after, groups[1], levels)


def _states(
    data: pl.DataFrame,
    entry_state: Column | None,
    exit_state: Column | None,
    labels: StateLabels | None,
) -> tuple[pl.Series, pl.Series]:
    if entry_state is None:
        entry_state = _first_state(data, exit_state, labels)
    before = read_states(data, entry_state, "entry_state")
    after = before if exit_state is None else read_states(data, exit_state, "exit_state")
    if not isinstance(exit_state, str | None):
        _require_one_kind(levels_of(before), evaluate(data, exit_state, "exit_state").dtype)
    before, after = common_states(before, after)
    if labels is None:
        return before, after
    found = levels_of(before)
    if isinstance(labels, Mapping):
        names = {label(code): str(name) for code, name in labels.items()}
    elif set(found) <= set(wanted := [label(state) for state in labels]):
        names = dict(zip(wanted, wanted, strict=True))
    else:
        names = dict(zip(found, wanted, strict=True)) if len(wanted) == len(found) else {}
    if not set(found) <= set(names):
        raise LexisflowError(
            f"states does not name each of the {len(found)} states in the data. Give a name for "
            'each, as in states={0: "Alive", 1: "Dead"}.'
        )
    renamed, levels = [names[state] for state in found], united(names.values())
    return recoded(before, renamed, levels), recoded(after, renamed, levels)


def _require_one_kind(entered: Sequence[str], exit_type: pl.DataType) -> None:
    """Refuse codes at exit that no state at entry can equal: censoring would count as an event."""
    are_numbers = all(are_numbered([state]) for state in entered)
    are_truths = set(entered) <= {"false", "true"}
    if (exit_type.is_numeric() and not are_numbers) or (exit_type == pl.Boolean and not are_truths):
        raise LexisflowError(
            f"entry_state and exit_state ({exit_type}) are of different kinds. Give both as "
            'codes, and name those as in states={0: "Alive", 1: "Dead"}.'
        )


def _first_state(
    data: pl.DataFrame, exit_state: Column | None, labels: StateLabels | None
) -> Column:
    """The entry state that goes with `exit_state` when none is given."""
    if exit_state is None:
        return 0
    after = evaluate(
        data, pl.lit(exit_state) if isinstance(exit_state, str) else exit_state, "exit_state"
    )
    if after.dtype == pl.Boolean:
        return False
    if after.dtype.is_numeric() or not (found := levels_of(as_levels(after))):
        return 0
    if isinstance(labels, Sequence) and set(found) <= set(labels):
        return pl.lit(labels[0])
    if not isinstance(after.dtype, pl.Enum):
        warn(f"All enter in '{found[0]}', the first state in the alphabet. Give entry_state.")
    return pl.lit(found[0])
