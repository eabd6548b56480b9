"""Changing the states of a Lexis without cutting it."""

from dataclasses import replace

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Table
from lexisflow.followup import levels
from lexisflow.followup.base import AnyLexis
from lexisflow.followup.columns import (
    STATE_COLUMNS,
    StateName,
    known_states,
    levels_of,
    positions,
    recoded,
    state_codes,
    united,
    with_entered,
    with_states,
)


def relevel(
    lexis: AnyLexis,
    groups: levels.Groups | None = None,
    *,
    first: bool = True,
    separator: str = "+",
    lookup: Table | None = None,
) -> AnyLexis:
    """Reorder, rename or merge states. A move between two that are merged is no longer an event.

    Parameters
    ----------
    groups
        A mapping from new names to old states, or a list of states, lists of states and such
        mappings. Without it or `lookup`, unused states are dropped.
    first
        Whether the groups come before the other states, or after them.
    separator
        What joins the states of a group that has no name.
    lookup
        Instead of `groups`, a table of old and new names.

    Returns
    -------
    Lexis
        The same records in the new states.

    See also
    --------
    Epi's `Relevel.Lexis`.
    """
    if groups is None and lookup is None:
        return drop_unused_states(lexis)
    states = pl.Series(lexis.states, dtype=pl.Enum(lexis.states))
    new = levels.relevel(states, groups, first=first, separator=separator, lookup=lookup)
    names = dict(zip(lexis.states, new, strict=True))
    since = {scale: names.get(state, state) for scale, state in lexis.since.items()}
    columns = (recoded(lexis.frame[x], new.to_list(), levels_of(new)) for x in STATE_COLUMNS)
    frame = with_entered(lexis.frame, lexis.stored.with_columns(columns), renamed=True)
    return replace(lexis, frame=frame, since=since)


def drop_unused_states(lexis: AnyLexis) -> AnyLexis:
    """Drop the states that no record has.

    Returns
    -------
    Lexis
        Its states are the transient ones, and then the absorbing ones.

    See also
    --------
    Epi's `factorize`.
    """
    used = united(lexis.transient, lexis.absorbing)
    names = [state if state in used else None for state in lexis.states]
    columns = (recoded(lexis.frame[name], names, used) for name in STATE_COLUMNS)
    return replace(lexis, frame=lexis.stored.with_columns(columns))


def remove_transition(lexis: AnyLexis, from_state: StateName, to_state: StateName) -> AnyLexis:
    """Undo the moves from one state to another.

    Parameters
    ----------
    from_state, to_state
        The two states.

    Returns
    -------
    Lexis
        The stay that each such move began is spent in `from_state`.

    See also
    --------
    Epi's `rm.tr`.
    """
    source, target = positions(known_states([from_state, to_state], lexis.states), lexis.states)
    if source == target:
        raise LexisflowError("A transition is between two different states. Name both.")
    timeline = lexis.timeline
    timeline.require_disjoint()
    before, after = (codes[timeline.rows] for codes in state_codes(lexis.frame))
    stays = before == target
    stays[1:] &= after[:-1] == target
    stays[timeline.firsts] = False
    began = np.maximum.accumulate(np.where(stays, 0, np.arange(len(stays))))
    is_undone = (before[began] == source) & (after[began] == target)
    before, after = (np.where(is_undone & (x == target), source, x) for x in (before, after))
    frame = with_states(lexis.stored[timeline.rows], lexis.states, before, after)
    return replace(lexis, frame=frame)
