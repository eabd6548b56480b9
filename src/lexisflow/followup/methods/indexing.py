"""A Lexis in a notebook: brackets, its first records, and a pandas frame."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Vector, as_series, evaluate
from lexisflow.core.options import whole_number
from lexisflow.followup.base import AnyLexis, LexisBase
from lexisflow.followup.methods.reshaping import select

if TYPE_CHECKING:
    import pandas as pd

#: Records: by position, by a condition, or by a truth value each.
Records: TypeAlias = int | slice | pl.Expr | Vector
Key: TypeAlias = str | Records | tuple[Records, str | Sequence[str] | slice]

_USAGE = (
    'In brackets, a Lexis takes a column as in lx["age"], a list of columns, or records as in '
    'lx[:10] and lx[pl.col("age") > 60].'
)


def item(lexis: AnyLexis, key: Key) -> AnyLexis | pl.Series:
    """What `lexis[key]` gives."""
    if isinstance(key, tuple) and len(key) == 2:
        records, columns = key
        some = _records(lexis, records)
        is_all = isinstance(columns, slice) and columns == slice(None)
        return some if is_all else _columns(some, columns)
    return _columns(lexis, key) if isinstance(key, str) or _are_names(key) else _records(lexis, key)


def _are_names(key: object) -> bool:
    return isinstance(key, list) and bool(key) and all(isinstance(x, str) for x in key)


def _columns(lexis: AnyLexis, key: object) -> AnyLexis | pl.Series:
    if isinstance(key, str):
        require_known(key, lexis.frame.columns, "column")
        return lexis.frame[key]
    if not (isinstance(key, list) and _are_names(key)):
        raise LexisflowError(_USAGE)
    for name in key:
        require_known(name, lexis.frame.columns, "column")
    return select(lexis, *key)


def _records(lexis: AnyLexis, key: object) -> AnyLexis:
    count = lexis.frame.height
    if isinstance(key, slice):
        return replace(lexis, frame=lexis.stored[key])
    is_listed = isinstance(key, list | range) or len(getattr(key, "shape", ())) == 1
    if isinstance(key, bool) or not (is_listed or isinstance(key, int | np.integer | pl.Expr)):
        raise LexisflowError(_USAGE)
    rows = (
        evaluate(lexis.frame, key, "the condition") if isinstance(key, pl.Expr) else as_series(key)
    )
    if rows.dtype == pl.Boolean:
        if len(rows) != count:
            raise LexisflowError(f"There are {len(rows):,} truth values for {count:,} records.")
        return replace(lexis, frame=lexis.stored.filter(rows))
    if isinstance(key, pl.Expr) or (
        len(rows) and (not rows.dtype.is_integer() or rows.has_nulls())
    ):
        raise LexisflowError(_USAGE)
    places = rows.cast(pl.Int64).to_numpy()
    if ((places < -count) | (places >= count)).any():
        raise LexisflowError(f"A position lies beyond the {count:,} records, which count from 0.")
    places = np.where(places < 0, places + count, places)
    if len(np.unique(places)) < len(places):
        raise LexisflowError("A record would count twice. To draw persons, use `bootstrap`.")
    return replace(lexis, frame=lexis.stored[places])


def head(lexis: AnyLexis, n: int = 5) -> AnyLexis:
    """Keep the first records.

    Parameters
    ----------
    n
        How many. A negative number keeps all but so many of the last.

    Returns
    -------
    Lexis
        Those records, with the same scales, states and breaks.

    See also
    --------
    utils::head : The same in R.
    """
    size = whole_number(abs(n), "n, the number of records,", 0)
    return replace(lexis, frame=lexis.stored.head(size if n >= 0 else -size))


def to_pandas(lexis: LexisBase) -> "pd.DataFrame":
    """The records as a pandas table.

    Returns
    -------
    pandas.DataFrame
        The columns of `frame`. The states are categoricals, in the order of `states`.

    See also
    --------
    Epi's `unLexis`.
    """
    return lexis.frame.to_pandas()
