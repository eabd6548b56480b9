"""Cutting follow-up at events, into new states.

An event at or before entry, or in a gap, sets the state of later records without a transition.
One at or after the person's last exit does nothing.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Column, Table, is_table, require_free
from lexisflow.core.time import TIE_GAP, TOLERANCE
from lexisflow.followup.columns import (
    States,
    are_numbered,
    arranged,
    known_states,
    positions,
    state_codes,
    united,
    with_states,
)
from lexisflow.followup.intervals.cutting import Events, History, Pieces, cut_spans, history_states
from lexisflow.followup.methods.event_times import (
    before_exit,
    person_times,
    read_events,
    require_one_each,
)
from lexisflow.followup.timeline import Timeline, chosen_scale

if TYPE_CHECKING:
    from lexisflow.followup.lexis import Lexis


@dataclass(frozen=True)
class Cut:
    """A Lexis divided at events: its pieces, as arrays and as a frame with the old states."""

    lexis: Lexis
    timeline: Timeline
    events: Events
    pieces: Pieces
    frame: pl.DataFrame

    @classmethod
    def at(cls, lexis: Lexis, timeline: Timeline, events: Events) -> Cut:
        events = before_exit(events, timeline)
        pieces = cut_spans(timeline.spans, events.bounds, events.time)
        return cls(lexis, timeline, events, pieces, timeline.divided(lexis, pieces))

    def passed(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value of the last event passed at each piece's start and end, or -1."""
        padded = np.append(values, -1)
        return padded[self.pieces.at_start], padded[self.pieces.at_end]

    def time_since(self, origin: np.ndarray) -> pl.Series:
        """The time from each piece's `origin` to its start, or null if that lies ahead."""
        elapsed = self.timeline.spans.start[self.pieces.record] + self.pieces.offset - origin
        elapsed[np.abs(elapsed) <= TOLERANCE] = 0
        return pl.Series(np.where(elapsed >= 0, elapsed, np.nan), nan_to_null=True)

    def time_since_first(self, is_chosen: np.ndarray) -> pl.Series:
        """The time since the person's first of the chosen events."""
        first = replace(self.events, kind=is_chosen).first_times(True)
        return self.time_since(first[self.timeline.spans.person[self.pieces.record]])

    def result(
        self, frame: pl.DataFrame, scales: Sequence[tuple[str, str, pl.Series]] = ()
    ) -> Lexis:
        """The Lexis of `frame`, with new scales given by name, what starts them, and values."""
        lexis = self.lexis
        if not scales:
            return replace(lexis, frame=frame)
        require_free([name for name, _, _ in scales], frame.columns)
        since = {name: origin for name, origin, _ in scales}
        frame = frame.with_columns(values.alias(name) for name, _, values in scales)
        names = (*lexis.scales, *since)
        return replace(
            lexis, frame=arranged(frame, names), scales=names, since={**lexis.since, **since}
        )


def timeline_on(lexis: Lexis, scale: str | None) -> tuple[str, Timeline]:
    """The chosen scale, and the records in order on it."""
    scale = chosen_scale(lexis, scale)
    return scale, lexis.timeline.on(lexis._scale(scale))


def cut(
    lexis: Lexis,
    at: Column | Table,
    *,
    state: Any = None,
    scale: str | None = None,
    new_scale: str | bool = False,
    split_states: bool = False,
    precursors: States = None,
    progressive: bool = False,
) -> Lexis:
    """Cut each person at one event, from which on they are in `state`.

    `at` is a time on `scale`, or a table with `lex_id`, a time named as `scale`, and `state`.
    The new state replaces later exits to `precursors`, by default the transient states; other
    exits stay, and are named like `Dead(Ill)` if `split_states`. If `progressive`, a person is
    always in the later of the old and the new state. `new_scale` names the time since the event,
    and True names it `since_<state>`.
    """
    scale, timeline = timeline_on(lexis, scale)
    events, code, names = read_events(lexis, timeline, scale, at, state)
    require_one_each(events)
    divided = Cut.at(lexis, timeline, events)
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
    lexis: Lexis,
    events: Mapping[str, Column] | Sequence[str],
    *,
    scale: str | None = None,
    history: History = "sequence",
    new_scales: bool | Mapping[str, str] = False,
    precursors: States = None,
    tie_gap: float = TIE_GAP,
) -> Lexis:
    """Cut at several events, each a time on `scale`, into states named by `history`.

    Tied events are set `tie_gap` apart, in the order given. Absorbing states keep their names.
    `new_scales` maps events to names for the time since them; True gives all `since_<event>`.
    """
    require_known(history, get_args(History), "history")
    if not isinstance(events, Mapping):
        events = {name: name for name in ([events] if isinstance(events, str) else events)}
    if not events:
        raise LexisflowError('Give at least one event, as in {"MI": "doMI"}.')
    _, timeline = timeline_on(lexis, scale)
    kinds, persons = [str(name) for name in events], len(timeline.ids)
    times = [person_times(lexis, timeline, x, f"the time of {name}") for name, x in events.items()]
    person, kind = np.tile(np.arange(persons), len(kinds)), np.arange(len(kinds)).repeat(persons)
    found = Events.sorted(person, np.concatenate(times), kind, persons)
    divided = Cut.at(lexis, timeline, _untied(found, tie_gap))
    frame = _entered(divided, *history_states(divided.events, kinds, history), precursors)
    return divided.result(frame, _first_entries(divided, divided.events.kind, kinds, new_scales))


def rcut(
    lexis: Lexis,
    events: Table,
    *,
    scale: str | None = None,
    new_scales: bool | Mapping[str, str] = False,
    precursors: States = None,
    tie_gap: float = TIE_GAP,
) -> Lexis:
    """Cut at any number of events per person, each of which leads to its own state.

    `events` has `lex_id`, a time named as `scale`, and `state`. Tied events are set `tie_gap`
    apart in the order of the rows. `new_scales` count from the first entry to each state.
    """
    if not is_table(events):
        raise LexisflowError("rcut takes a table with lex_id, the time, and state.")
    scale, timeline = timeline_on(lexis, scale)
    found, code, names = read_events(lexis, timeline, scale, events, None)
    divided = Cut.at(lexis, timeline, _untied(found, tie_gap))
    reached = code[divided.events.kind]
    frame = _entered(divided, reached, names, precursors)
    return divided.result(frame, _first_entries(divided, reached, names, new_scales))


def xcut(
    lexis: Lexis,
    at: Column | Table,
    *,
    state: Any = None,
    scale: str | None = None,
    separator: str = ".",
) -> Lexis:
    """Cut each person at one event, given as for `cut`, and add its name to all later states."""
    scale, timeline = timeline_on(lexis, scale)
    events, code, names = read_events(lexis, timeline, scale, at, state)
    require_one_each(events)
    divided = Cut.at(lexis, timeline, events)
    old = np.concatenate(state_codes(divided.frame))
    new = np.concatenate(divided.passed(code[divided.events.kind]))
    crossed, states = _suffixed(old, lexis.states, new, [separator + name for name in names])
    return divided.result(with_states(divided.frame, states, *np.split(crossed, 2)))


def count(lexis: Lexis, at: Column | Table, *, scale: str | None = None) -> Lexis:
    """Cut at events that each add 1 to the states from then on, which must be whole numbers.

    `at` is a time on `scale`, or a table with `lex_id` and a time named as `scale`.
    """
    try:
        numbers = np.array([int(state) for state in lexis.states], np.int64)
    except ValueError:
        raise LexisflowError(
            "count needs states that are whole numbers. Use `rcut` for named states."
        ) from None
    scale, timeline = timeline_on(lexis, scale)
    divided = Cut.at(lexis, timeline, read_events(lexis, timeline, scale, at, 1)[0])
    events = divided.events
    so_far = divided.passed(np.arange(len(events.time)) - events.bounds[events.person])
    counts = numbers[np.concatenate(state_codes(divided.frame))] + np.concatenate(so_far) + 1
    levels = np.union1d(numbers, counts)
    codes = np.split(np.searchsorted(levels, counts), 2)
    return divided.result(with_states(divided.frame, [str(x) for x in levels], *codes))


def _untied(events: Events, gap: float) -> Events:
    if not 2 * TOLERANCE < gap < np.inf:
        raise LexisflowError(f"tie_gap must be larger than {2 * TOLERANCE:g}, and finite.")
    return events.untied(gap)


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
    precursors: States,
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
