"""Cutting follow-up at events, into new states.

An event at or before entry, or in a gap, sets the state of later records without a transition.
One at or after the person's last exit does nothing.
"""

from collections.abc import Mapping, Sequence
from typing import get_args

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Column, Table, is_table
from lexisflow.core.time import TIE_GAP
from lexisflow.followup.base import AnyLexis
from lexisflow.followup.columns import (
    States,
    are_numbered,
    known_states,
    positions,
    state_codes,
    united,
    with_states,
)
from lexisflow.followup.intervals.cutting import Events, history_states
from lexisflow.followup.intervals.states import History
from lexisflow.followup.methods.pieces import Cut
from lexisflow.followup.methods.placing import Placing, require_one_each


def cut(
    lexis: AnyLexis,
    at: Column | Table,
    *,
    state: Column | None = None,
    scale: str | None = None,
    new_scale: str | bool = False,
    split_states: bool = False,
    precursors: States | None = None,
    progressive: bool = False,
) -> AnyLexis:
    """Cut each person's follow-up at one event, from which on they are in a new state.

    Parameters
    ----------
    at
        The time of the event, or null for none: a variable, or a table with `lex_id`, a time named
        as `scale`, and `state`.
    state
        The new state. Text is the state itself; write `pl.col("x")` for a column.
    scale
        The time scale on which the times are given. By default, the first.
    new_scale
        A name for the time since the event. True names it `since_<state>`.
    split_states
        Whether later exits tell that they followed the event, as `Dead(Ill)` does.
    precursors
        The exits that give way to the new state: by default, those to the transient states. Other
        exits, such as death, stay.
    progressive
        Whether a person is always in the later of the old and the new state, by the order of
        `states`. Give this or `precursors`.

    Returns
    -------
    Lexis
        The divided records, in order of person and time.

    See also
    --------
    Epi's `cutLexis`.

    Examples
    --------
    >>> import lexisflow as lf
    >>> times = {"entry": {"age": 48}, "exit": {"age": 58}}
    >>> lx = lf.Lexis.from_frame({"id": [1]}, **times, entry_state="Well", exit_state="Dead")
    >>> lx.cut(51, state="Ill").frame.select("age", "lex_from", "lex_to").rows()
    [(48.0, 'Well', 'Ill'), (51.0, 'Ill', 'Dead')]
    """
    placing = Placing.on(lexis, scale)
    events, are_days, code, names = placing.events(at, state)
    require_one_each(events)
    divided = Cut.at(lexis, placing, events, are_days)
    reached = code[divided.events.kind]
    if not progressive:
        frame = _entered(divided, reached, names, precursors, split_states)
    elif precursors is not None:
        raise LexisflowError("Give precursors or progressive=True, not both.")
    else:
        frame = _progressed(divided, reached, names, split_states)
    if not new_scale:
        return divided.result(frame)
    origin = "/".join(names)
    name = f"since_{origin}" if new_scale is True else new_scale
    return divided.result(frame, [(name, origin, divided.time_since_first(reached >= 0))])


def mcut(
    lexis: AnyLexis,
    events: Mapping[str, Column] | Sequence[str],
    *,
    scale: str | None = None,
    history: History = "sequence",
    new_scales: bool | Mapping[str, str] = False,
    precursors: States | None = None,
    tie_gap: float = TIE_GAP,
) -> AnyLexis:
    """Cut at several kinds of event, each at most once per person, into states that remember them.

    Parameters
    ----------
    events
        Each event's time by its name, as in `{"MI": "doMI"}`, or a list of columns that are named
        as their events.
    scale
        The time scale on which the times are given. By default, the first.
    history
        How events name states: "sequence" (`Stroke-MI`), "set" (`MI+Stroke`, sorted) or "last".
        Absorbing states keep their names.
    new_scales
        Names for the time since events, by event. True gives each a `since_<event>`.
    precursors
        The exits that give way to the new state: by default, those to the transient states. Other
        exits, such as death, stay.
    tie_gap
        Tied events are set this far apart, in the order of `events`. Under the exact calendar, k
        dates on one day fall at j/(k+1) of it instead.

    Returns
    -------
    Lexis
        The divided records, in order of person and time.

    See also
    --------
    Epi's `mcutLexis`.

    Examples
    --------
    >>> import lexisflow as lf
    >>> times = {"entry": {"age": 48}, "exit": {"age": 58}}
    >>> lx = lf.Lexis.from_frame({"id": [1]}, **times, entry_state="Well", exit_state="Dead")
    >>> lx.mcut({"MI": 55, "Stroke": 51}).paths()["path"].item()
    'Well->Stroke->Stroke-MI->Dead'
    """
    require_known(history, get_args(History), "history")
    if not isinstance(events, Mapping):
        events = {name: name for name in ([events] if isinstance(events, str) else events)}
    if not events:
        raise LexisflowError('Give at least one event, as in {"MI": "doMI"}.')
    placing = Placing.on(lexis, scale)
    kinds, persons = [str(name) for name in events], len(placing.timeline.ids)
    read = [placing.of_persons(at, f"the time of {name}") for name, at in events.items()]
    times, are_days = zip(*read, strict=True)
    person, kind = np.tile(np.arange(persons), len(kinds)), np.arange(len(kinds)).repeat(persons)
    found = Events.sorted(person, np.concatenate(times), kind, persons)
    divided = Cut.at(lexis, placing, found, np.array(are_days)[found.kind], tie_gap)
    reached, states = history_states(divided.events, kinds, history)
    frame = _entered(divided, reached, [state.name for state in states], precursors)
    return divided.result(frame, _first_entries(divided, divided.events.kind, kinds, new_scales))


def rcut(
    lexis: AnyLexis,
    events: Table,
    *,
    scale: str | None = None,
    new_scales: bool | Mapping[str, str] = False,
    precursors: States | None = None,
    tie_gap: float = TIE_GAP,
) -> AnyLexis:
    """Cut at any number of events per person, each of which leads to its own state.

    Parameters
    ----------
    events
        A table with `lex_id`, a time named as `scale`, and `state`.
    scale
        The time scale on which the times are given. By default, the first.
    new_scales
        Names for the time since the first entry to states, by state. True gives each a
        `since_<state>`.
    precursors
        The exits that give way to the new state: by default, those to the transient states. Other
        exits, such as death, stay.
    tie_gap
        Tied events are set this far apart, in the order of the rows. Under the exact calendar, k
        dates on one day fall at j/(k+1) of it instead.

    Returns
    -------
    Lexis
        The divided records, in order of person and time.

    See also
    --------
    Epi's `rcutLexis`.
    """
    if not is_table(events):
        raise LexisflowError("rcut takes a table with lex_id, the time, and state.")
    placing = Placing.on(lexis, scale)
    found, are_days, code, names = placing.events(events, None)
    divided = Cut.at(lexis, placing, found, are_days, tie_gap)
    reached = code[divided.events.kind]
    frame = _entered(divided, reached, names, precursors)
    return divided.result(frame, _first_entries(divided, reached, names, new_scales))


def xcut(
    lexis: AnyLexis,
    at: Column | Table,
    *,
    state: Column | None = None,
    scale: str | None = None,
    separator: str = ".",
) -> AnyLexis:
    """Cut each person's follow-up at one event, and add its name to all their later states.

    Parameters
    ----------
    at, state
        The time and the name of the event, as for `cut`.
    scale
        The time scale on which the times are given. By default, the first.
    separator
        What stands between a state and the event, as in `MI.Cancer`.

    Returns
    -------
    Lexis
        The divided records, in order of person and time.

    See also
    --------
    Epi's `xcutLexis`.
    """
    placing = Placing.on(lexis, scale)
    events, are_days, code, names = placing.events(at, state)
    require_one_each(events)
    divided = Cut.at(lexis, placing, events, are_days)
    old = np.concatenate(state_codes(divided.frame))
    new = np.concatenate(divided.passed(code[divided.events.kind]))
    crossed, states = _suffixed(old, lexis.states, new, [separator + name for name in names])
    before, after = np.split(crossed, 2)
    return divided.result(with_states(divided.frame, states, before, after, renamed=True))


def count(lexis: AnyLexis, at: Column | Table, *, scale: str | None = None) -> AnyLexis:
    """Cut at events that each add 1 to the person's states, which must be whole numbers.

    Parameters
    ----------
    at
        The time of one event per person, or a table with `lex_id` and a time named as `scale`.
    scale
        The time scale on which the times are given. By default, the first.

    Returns
    -------
    Lexis
        The divided records, in order of person and time.

    See also
    --------
    Epi's `countLexis`.
    """
    try:
        numbers = np.array([int(state) for state in lexis.states], np.int64)
    except ValueError:
        raise LexisflowError(
            "count needs states that are whole numbers. Use `rcut` for named states."
        ) from None
    placing = Placing.on(lexis, scale)
    divided = Cut.at(lexis, placing, *placing.events(at, 1)[:2])
    events = divided.events
    so_far = divided.passed(np.arange(len(events.time)) - events.bounds[events.person])
    counts = numbers[np.concatenate(state_codes(divided.frame))] + np.concatenate(so_far) + 1
    levels = np.union1d(numbers, counts)
    codes = np.split(np.searchsorted(levels, counts), 2)
    return divided.result(with_states(divided.frame, [str(x) for x in levels], *codes))


def _first_entries(
    divided: Cut, kind: np.ndarray, names: Sequence[str], wanted: bool | Mapping[str, str]
) -> list[tuple[str, str, pl.Series]]:
    if isinstance(wanted, bool):
        wanted = {name: f"since_{name}" for name in names if wanted}
    if not isinstance(wanted, Mapping):
        raise LexisflowError('new_scales is True, or names by event, as in {"MI": "since_MI"}.')
    return [
        (scale, name, divided.time_since_first(kind == names.index(name)))
        for name, scale in zip(known_states(list(wanted), names), wanted.values(), strict=True)
    ]


def _entered(
    divided: Cut,
    reached: np.ndarray,
    names: Sequence[str],
    precursors: States | None,
    split_states: bool = False,
) -> pl.DataFrame:
    """The pieces in the states `names[reached]` that the events lead to."""
    lexis, pieces = divided.lexis, divided.pieces
    transient = lexis.transient
    earlier = transient if precursors is None else known_states(precursors, lexis.states)
    states = united(earlier, names, lexis.states, numbered=are_numbered(lexis.states))
    at_start, at_end = divided.passed(positions(names, states)[reached])
    before, after = (positions(lexis.states, states)[x] for x in state_codes(divided.frame))
    gives_way = np.isin(states, earlier)[after]
    if not set(transient) <= set(earlier):
        # Where follow-up was merely divided there is no exit to keep.
        goes_on = ~pieces.ends_record | divided.timeline.is_continued()[pieces.record]
        gives_way |= (before == after) & (goes_on | (pieces.at_end != pieces.at_start))
    after = np.where(gives_way & (at_end >= 0), at_end, after)
    if split_states:
        suffix = np.where(after != at_end, at_start, -1)
        after, states = _suffixed(after, states, suffix, [f"({state})" for state in states])
    return with_states(divided.frame, states, np.where(at_start >= 0, at_start, before), after)


def _progressed(
    divided: Cut, reached: np.ndarray, names: Sequence[str], split_states: bool
) -> pl.DataFrame:
    """The pieces in the later of their old state and the state that the event leads to."""
    old = divided.lexis.states
    states = united(old, names, numbered=are_numbered(old))
    if not are_numbered(states) and len(states) > len(old):
        raise LexisflowError(
            f"With progressive=True, '{states[len(old)]}' needs a place in the order of states. "
            "List it in `states` when you build the Lexis."
        )
    before, after = (positions(old, states)[codes] for codes in state_codes(divided.frame))
    if back := np.count_nonzero(after < before):
        raise LexisflowError(
            f"{back:,} records exit to an earlier state, so the states are not progressive. "
            "Reorder them with `relevel`, or give precursors."
        )
    at_start, at_end = divided.passed(positions(names, states)[reached])
    before, after = np.maximum(before, at_start), np.maximum(after, at_end)
    if split_states:
        suffixes = [f"({state})" for state in states]
        both = np.concatenate((before, after))
        passed = np.concatenate((at_start, at_end))
        both, states = _suffixed(both, states, np.where(both > passed, passed, -1), suffixes)
        before, after = np.split(both, 2)
    return with_states(divided.frame, states, before, after)


def _suffixed(
    code: np.ndarray, states: Sequence[str], suffix: np.ndarray, suffixes: Sequence[str]
) -> tuple[np.ndarray, list[str]]:
    """States with `suffixes[suffix]` added where that is not -1. The new states come last."""
    rows = np.flatnonzero(suffix >= 0)
    pairs, pair = np.unique(suffix[rows] * len(states) + code[rows], return_inverse=True)
    names = [*states, *(states[x % len(states)] + suffixes[x // len(states)] for x in pairs)]
    if len(set(names)) < len(names):
        raise LexisflowError(
            "A combined state gets the name of another state. Rename that one with `relevel`."
        )
    code = code.astype(np.int64)
    code[rows] = len(states) + pair
    return code, names
