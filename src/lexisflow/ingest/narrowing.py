"""Holding columns in as few bytes as keep them exact, which is far quicker than compressing."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

#: For each column of codes, those met so far. A code is held as its place in that list.
CodeLists = dict[str, list[str]]


def narrowed(rows: pl.DataFrame, codes: CodeLists) -> pl.DataFrame:
    """`rows` in narrower types, with new codes added to `codes`.

    `with_codes`, and a cast to the former types, give the rows back.
    """
    columns = []
    for column in rows:
        if column.dtype == pl.Categorical:
            column = _numbered(column, codes.setdefault(column.name, []))
        elif column.dtype in (pl.Int64, pl.Date):
            column = column.to_physical().shrink_dtype()
        elif column.dtype == pl.Float64:
            single = column.cast(pl.Float32)
            column = single if (single.cast(pl.Float64) == column).all() else column
        columns.append(column.rechunk())
    return pl.DataFrame(columns)


def _numbered(column: pl.Series, listed: list[str]) -> pl.Series:
    """A Categorical's own numbers will not do, since they last only for one process."""

    def known() -> pl.Series:
        return pl.Series(listed, dtype=column.dtype)

    # Finding the distinct codes is slow, and the first rows have most of them.
    for rows in (column.head(10_000), column):
        listed += sorted(rows.filter(~rows.is_in(known().implode())).unique())
    own = known().to_physical().to_numpy()
    places = np.zeros(int(own.max(initial=0)) + 1, np.min_scalar_type(len(own)))
    places[own] = np.arange(len(own))
    return spread(pl.Series(column.name, places), column.to_physical())


def with_codes(batches: Iterable[pl.DataFrame], codes: CodeLists) -> Iterator[pl.DataFrame]:
    """Narrowed batches with their codes in place of the numbers."""
    listed = {name: pl.Series(name, own, pl.Categorical) for name, own in codes.items()}
    for rows in batches:
        yield pl.DataFrame([spread(listed[c.name], c) if c.name in listed else c for c in rows])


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
    return (
        rows.rechunk()
        .write_ipc(None, compression="lz4" if has_text else "uncompressed")
        .getbuffer()
    )
