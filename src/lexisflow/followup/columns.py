"""A Lexis's own columns, and the checks that its operations share."""

import inspect
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known

STATE_COLUMNS = ("lex_from", "lex_to")
#: The stored column `lex_slope_x` says how fast the column `x` rises during a record.
SLOPE = "lex_slope_"
#: One state, or several. A number or a truth value stands for its text.
States = Any

_PACKAGE = str(Path(__file__).parents[1])


def own_columns(scales: Iterable[str]) -> tuple[str, ...]:
    """The columns that a Lexis with these scales begins with."""
    return ("lex_id", *scales, "lex_dur", *STATE_COLUMNS)


def require_free(new: Iterable[str], taken: Iterable[str]) -> None:
    """Raise if a new column's name is taken, or comes twice."""
    counts = Counter([*new, *set(taken)])
    if clash := [name for name, count in counts.items() if count > 1]:
        raise LexisflowError(
            f"There is already a column '{min(clash)}'. Rename or drop it, or choose another name."
        )


def warn(message: str) -> None:
    """Warn, pointing at the user's line and not at ours."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def listed(items: Any) -> list[Any]:
    """One item or several, as a list."""
    if items is None:
        return []
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def as_levels(values: pl.Series) -> pl.Series:
    """`values` as an enum of text. An enum keeps its levels; other values are sorted."""
    if isinstance(values.dtype, pl.Enum):
        return values
    if values.dtype.is_float():
        values = values.fill_nan(None)
    distinct = values.drop_nulls().unique().sort()
    if values.dtype == pl.String:
        return values.cast(pl.Enum(distinct))
    if values.dtype == pl.Null:
        return values.cast(pl.Enum([]))
    names = [state_name(value) for value in distinct]
    codes = values.rank("dense") - 1
    return pl.Series(values.name, names, pl.Enum(names)).gather(codes)


def state_name(value: Any) -> str:
    """The text that stands for a state: 1 and 1.0 are "1", and True is "true"."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def known_states(states: States, known: Sequence[str]) -> list[str]:
    """The names of `states`, all of which must be `known`."""
    names = [state_name(state) for state in listed(states)]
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
    frame: pl.DataFrame, states: Sequence[str], before: np.ndarray, after: np.ndarray
) -> pl.DataFrame:
    """`frame` with the states at these positions as `lex_from` and `lex_to`."""
    levels = pl.Series(states, dtype=pl.Enum(states))
    return frame.with_columns(lex_from=levels.gather(before), lex_to=levels.gather(after))


def recoded(values: pl.Series, names: Sequence[str | None], levels: Sequence[str]) -> pl.Series:
    """An enum with its levels called `names`, as an enum of `levels`."""
    return pl.Series(values.name, names, pl.Enum(levels)).gather(values.to_physical())


def arranged(frame: pl.DataFrame, scales: Sequence[str]) -> pl.DataFrame:
    """`frame` with the Lexis's own columns first."""
    return pl.DataFrame([frame[name] for name in united(own_columns(scales), frame.columns)])
