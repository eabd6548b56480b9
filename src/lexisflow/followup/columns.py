"""A Lexis's own columns, and the checks that its operations share."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import polars as pl

from lexisflow.core.errors import require_known
from lexisflow.core.frames import nan_as_null
from lexisflow.core.labels import label
from lexisflow.core.options import listed

STATE_COLUMNS = ("lex_from", "lex_to")
#: The stored column `lex_slope_x` says how fast the column `x` rises during a record.
SLOPE = "lex_slope_"
#: The stored column `lex_birth_x` has the dates of birth from which the scale `x` counts.
BIRTH = "lex_birth_"
#: An optional column: the state entered as a record ends, even if that is the state it was in.
ENTERED = "lex_entered"
#: A state's name. A number or a truth value stands for its text.
StateName: TypeAlias = str | float
#: One state, or several.
States: TypeAlias = StateName | Iterable[StateName]


def own_columns(scales: Iterable[str]) -> tuple[str, ...]:
    """The columns that a Lexis with these scales begins with."""
    return ("lex_id", *scales, "lex_dur", *STATE_COLUMNS)


def described_by(name: str) -> str | None:
    """The column that a hidden column is about, or None if `name` is not a hidden one."""
    return next((name.removeprefix(x) for x in (SLOPE, BIRTH) if name.startswith(x)), None)


def ends_in_event(frame: pl.DataFrame) -> pl.Series:
    """Whether each record ends by entering `lex_to`, which may be its own state once more."""
    moves = frame["lex_to"] != frame["lex_from"]
    return moves | frame[ENTERED].is_not_null() if ENTERED in frame.columns else moves


def as_levels(values: pl.Series) -> pl.Series:
    """`values` as an enum of text. An enum keeps its levels; other values are sorted."""
    if isinstance(values.dtype, pl.Enum):
        return values
    values = nan_as_null(values)
    distinct = values.drop_nulls().unique().sort()
    if values.dtype == pl.String:
        return values.cast(pl.Enum(distinct))
    if values.dtype == pl.Null:
        return values.cast(pl.Enum([]))
    names = [label(value) for value in distinct]
    codes = values.rank("dense") - 1
    return pl.Series(values.name, names, pl.Enum(united(names))).gather(codes)


def known_states(states: States, known: Sequence[str]) -> list[str]:
    """The names of `states`, all of which must be `known`."""
    names = [label(state) for state in listed(states)]
    for name in names:
        require_known(name, known, "state")
    return names


def levels_of(values: pl.Series) -> list[str]:
    """The levels of an enum."""
    assert isinstance(values.dtype, pl.Enum)
    return values.dtype.categories.to_list()


def are_numbered(states: Sequence[str]) -> bool:
    """Whether the states are numbers, in rising order."""
    try:
        return list(states) == sorted(states, key=float)
    except ValueError:
        return False


def united(*groups: Iterable[str], numbered: bool = False) -> list[str]:
    """The distinct states of `groups` in order; by value if `numbered` and all are numbers."""
    states = list(dict.fromkeys(state for group in groups for state in group))
    if numbered and all(are_numbered([state]) for state in states):
        return sorted(states, key=float)
    return states


def positions(names: Iterable[str], states: Sequence[str]) -> np.ndarray:
    """Where each of `names` is among `states`."""
    place = {state: index for index, state in enumerate(states)}
    return np.array([place[name] for name in names], np.int32)


def state_codes(frame: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The positions of each record's two states."""
    return frame["lex_from"].to_physical().to_numpy(), frame["lex_to"].to_physical().to_numpy()


def with_states(
    frame: pl.DataFrame,
    states: Sequence[str],
    before: np.ndarray,
    after: np.ndarray,
    *,
    renamed: bool = False,
) -> pl.DataFrame:
    """`frame` with the states at these positions as `lex_from` and `lex_to`."""
    levels = pl.Series(states, dtype=pl.Enum(states))
    changed = frame.with_columns(lex_from=levels.gather(before), lex_to=levels.gather(after))
    return with_entered(frame, changed, renamed=renamed)


def with_entered(old: pl.DataFrame, new: pl.DataFrame, *, renamed: bool = False) -> pl.DataFrame:
    """`new`, whose states differ from those of `old`, with any `lex_entered` brought up to date.

    A record still enters its own state again if it is in that state, or if that was `renamed`.
    """
    if ENTERED not in old.columns:
        return new
    to = new["lex_to"].cast(pl.String)
    again = (old["lex_from"] == old["lex_to"]) & old[ENTERED].is_not_null()
    if not renamed:
        again &= to.eq_missing(old[ENTERED])
    return new.with_columns(
        to.set(~again & (new["lex_from"] == new["lex_to"]), None).alias(ENTERED)
    )


def recoded(values: pl.Series, names: Sequence[str | None], levels: Sequence[str]) -> pl.Series:
    """An enum with its levels called `names`, as an enum of `levels`."""
    return pl.Series(values.name, names, pl.Enum(levels)).gather(values.to_physical())


def arranged(frame: pl.DataFrame, scales: Sequence[str]) -> pl.DataFrame:
    """`frame` with the Lexis's own columns first."""
    return pl.DataFrame([frame[name] for name in united(own_columns(scales), frame.columns)])
