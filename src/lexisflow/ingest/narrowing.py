"""Holding columns in as few bytes as keep them exact, which is far quicker than compressing."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

#: For each column that is held as numbers, the codes that those stand for.
CodeLists = Mapping[str, Sequence[str]]


def narrowed(rows: pl.DataFrame) -> tuple[pl.DataFrame, CodeLists]:
    """`rows` in narrower types. `with_codes`, and a cast to the former types, give them back."""
    columns, codes = [], {}
    for column in rows:
        if column.dtype == pl.Categorical:
            column, codes[column.name] = _numbered(column)
        elif column.dtype in (pl.Int64, pl.Date):
            column = column.to_physical().shrink_dtype()
        elif column.dtype == pl.Float64:
            single = column.cast(pl.Float32)
            column = single if (single.cast(pl.Float64) == column).all() else column
        columns.append(column)
    return pl.DataFrame(columns), codes


def _numbered(codes: pl.Series) -> tuple[pl.Series, list[str]]:
    """Each code's place among those present. A Categorical's own numbers last for one process."""
    # Finding the distinct codes is slow, and the first rows have most of them.
    first = codes.head(10_000).unique()
    others = codes.filter(~codes.is_in(first.implode())).unique()
    present = pl.concat([first, others]).drop_nulls().sort()
    own = present.to_physical().to_numpy()
    places = np.zeros(int(own.max(initial=0)) + 1, np.min_scalar_type(len(own)))
    places[own] = np.arange(len(own))
    return spread(pl.Series(codes.name, places), codes.to_physical()), present.to_list()


def with_codes(rows: pl.DataFrame, codes: CodeLists) -> pl.DataFrame:
    """Narrowed `rows` with their codes in place of the numbers."""
    return pl.DataFrame(
        [
            spread(pl.Series(column.name, codes[column.name], pl.Categorical), column)
            if column.name in codes
            else column
            for column in rows
        ]
    )


def spread(distinct: pl.Series, places: pl.Series) -> pl.Series:
    """`distinct.gather(places)`, by NumPy where it can, since that takes a third of the time."""
    stored = distinct.to_physical()
    is_plain = stored.dtype.is_numeric() or stored.dtype == pl.Boolean
    if not is_plain or distinct.has_nulls() or places.has_nulls() or len(places) < 10_000:
        return distinct.gather(places)
    taken = pl.Series(distinct.name, stored.to_numpy().take(places.to_numpy()))
    is_code = distinct.dtype == pl.Categorical
    return taken.cat.to(distinct.dtype) if is_code else taken.cast(distinct.dtype)


def to_bytes(rows: pl.DataFrame) -> memoryview:
    """Narrowed rows as an Arrow file. Only text is worth the time of compressing."""
    has_text = any(dtype == pl.String or dtype.is_nested() for dtype in rows.dtypes)
    return rows.write_ipc(None, compression="lz4" if has_text else "uncompressed").getbuffer()
