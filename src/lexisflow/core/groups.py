"""Dividing the rows of a table into groups."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from lexisflow.core.frames import Columns, require_free, variables


def key_frame(
    frame: pl.DataFrame, by: Columns | None, what: str = "by", taken: Iterable[str] = ()
) -> pl.DataFrame:
    """The variables `by`, none named as one of `taken`. One that is given twice is kept once."""
    keys: list[pl.Series] = []
    for key in variables(frame, by, what):
        if not any(key.equals(other, check_names=True) for other in keys):
            keys.append(key)
    require_free([key.name for key in keys], taken)
    return pl.DataFrame(keys)


def missing_group_notes(keys: pl.DataFrame) -> tuple[str, ...]:
    """A sentence for each variable of `keys` that has missing values."""
    return tuple(
        f"{key.name} has no value in {key.null_count():,} rows. They form a group of their own."
        for key in keys
        if key.has_nulls()
    )


def numbered_groups(keys: pl.DataFrame, rows: int) -> tuple[pl.DataFrame, np.ndarray]:
    """The sorted distinct rows of `keys`, nulls included, and each row's place among them."""
    if not keys.width:
        return keys, np.zeros(rows, np.int64)
    groups = keys.unique().sort(keys.columns, nulls_last=True)
    numbered = groups.with_row_index("lex_group")
    joined = keys.join(numbered, on=keys.columns, nulls_equal=True, maintain_order="left")
    return groups, joined["lex_group"].cast(pl.Int64).to_numpy()


def group_numbers(frame: pl.DataFrame, columns: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each combination of `columns`, unsorted, and each row's combination."""
    if not columns:
        return np.zeros(min(frame.height, 1), np.intp), np.zeros(frame.height, np.intp)
    keys = pl.DataFrame({str(index): frame[name] for index, name in enumerate(columns)})
    if keys.height > 1 and not any(kind.is_nested() for kind in keys.dtypes):
        # Split follow-up repeats its values from row to row, and a run need be looked up only once.
        differs = pl.any_horizontal(pl.all().ne_missing(pl.all().shift())).slice(1)
        is_new = np.append(True, keys.select(differs).to_series().to_numpy())
        if 2 * len(runs := np.flatnonzero(is_new)) < keys.height:
            firsts, group = _numbered(keys[runs])
            return runs[firsts], np.repeat(group, np.diff(runs, append=keys.height))
    return _numbered(keys)


def _numbered(keys: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    first = keys.with_row_index().select(pl.col("index").min().over(keys.columns))
    leader = first.to_series().to_numpy()
    is_first = leader == np.arange(keys.height, dtype=leader.dtype)
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[leader]


def pooled(rows: pl.DataFrame, by: Sequence[str], columns: Sequence[str]) -> pl.DataFrame:
    """The sums of `columns` in each group, whatever the order of the rows."""
    sums = pl.col(*columns).sort().sum()
    return rows.group_by(by).agg(sums).sort(by, nulls_last=True) if by else rows.select(sums)
