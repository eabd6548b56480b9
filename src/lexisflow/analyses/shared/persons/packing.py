"""Rows as a few 64-bit words each, which are equal and ordered as the rows are.

Grouping and sorting those is many times as quick as grouping and sorting columns of several types.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

#: Text with no more values than this is compared with each, which is quicker than hashing it.
_FEW_VALUES, _SAMPLED = 6, 500
_SIGN = np.uint64(1 << 63)
_PACKABLE = (
    *(pl.Boolean, pl.String, pl.Enum, pl.Float32, pl.Float64, pl.Date),
    *(pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64),
)


def can_pack(rows: pl.DataFrame) -> bool:
    """Whether there are rows and columns, all of types that `packed` takes."""
    return not rows.is_empty() and all(isinstance(kind, _PACKABLE) for kind in rows.dtypes)


def packed(rows: pl.DataFrame) -> np.ndarray:
    """A row of words for each of `rows`. As in Polars, null comes first and NaN last."""
    words: list[np.ndarray] = []
    used = 0
    for codes, bits in (field for column in rows for field in _fields(column) if field[1]):
        if not words or used + bits > 64:
            words.append(codes)
            used = bits
            continue
        used += bits
        # Narrow columns are joined in few bytes, and so in a fraction of the time.
        word = np.min_scalar_type((1 << used) - 1)
        words[-1] = np.left_shift(words[-1], bits, dtype=word, casting="unsafe")
        np.bitwise_or(words[-1], codes, out=words[-1], dtype=word, casting="unsafe")
    if len(words) > 1:
        return np.stack(words, axis=1, dtype=np.uint64)
    only = words[0] if words else np.zeros(rows.height, np.uint64)
    return np.require(only, np.uint64, ["C", "W"]).reshape(-1, 1)


def _fields(column: pl.Series) -> Iterator[tuple[np.ndarray, int]]:
    """Unsigned numbers that order `column`, each with the bits that it needs."""
    if column.null_count() == len(column):
        return
    if column.dtype == pl.String:
        yield _of_text(column)
        return
    column = column.to_physical()
    if column.has_nulls():
        yield column.is_not_null().to_numpy().view(np.uint8), 1
        column = column.fill_null(column.min() if column.dtype.is_integer() else False)
    values = column.to_numpy()
    if values.dtype.kind == "f":
        # Adding 0 makes -0 the same as 0, and `where` makes every NaN the same.
        values = np.where(np.isnan(values), np.nan, values + 0.0).astype(np.float64).view(np.uint64)
        values = np.where(values & _SIGN, ~values, values | _SIGN)
    elif values.dtype.kind == "b":
        values = values.view(np.uint8)
    low, high = values.min(), values.max()
    yield (values - low).view(f"u{values.itemsize}"), (int(high) - int(low)).bit_length()


def _of_text(text: pl.Series) -> tuple[np.ndarray, int]:
    levels = text.gather_every(1 + len(text) // _SAMPLED).drop_nulls().unique().to_list()
    found = {level: text.eq_missing(level) for level in levels[: _FEW_VALUES + 1]}
    # A rare value, which the sample missed, is among the few rows that are left.
    if 0 < len(found) <= _FEW_VALUES and sum(x.sum() for x in found.values()) < text.count():
        rare = text.filter(~pl.select(pl.any_horizontal(*found.values())).to_series())
        levels = rare.drop_nulls().unique().head(_FEW_VALUES).to_list()
        found |= {level: text.eq_missing(level) for level in levels}
    if not 0 < len(found) <= _FEW_VALUES:
        known = pl.Enum(text.drop_nulls().unique().sort())
        codes = (text.cast(known).to_physical().cast(pl.UInt32) + 1).fill_null(0).to_numpy()
        return codes, len(known.categories).bit_length()
    codes = np.zeros(len(text), np.uint8)
    for code, level in enumerate(sorted(found), int(text.has_nulls())):
        if code:
            codes += found[level].to_numpy() * np.uint8(code)
    return codes, code.bit_length()
