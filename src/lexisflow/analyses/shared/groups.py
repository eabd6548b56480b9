"""Groups of rows: their labels, their order, and going through them one by one."""

import math
from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.labels import label
from lexisflow.study.sections.labels import MISSING

_MOST_GROUPS = 200


def each_group(
    frame: pl.DataFrame, by: Sequence[str]
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Each group's key, which is one row of `by`, and its rows, in the order of the keys."""
    if not by:
        yield pl.DataFrame(), frame
        return
    for group in frame.sort(by, nulls_last=True, maintain_order=True).partition_by(by):
        yield group.select(by)[0], group


def values_of(key: pl.DataFrame) -> dict[str, object]:
    """A key's value in each column."""
    return {column.name: column[0] for column in key}


def keyed(key: pl.DataFrame, frame: pl.DataFrame) -> pl.DataFrame:
    """`frame` after the columns of a group's key."""
    return pl.DataFrame([*(column.new_from_index(0, frame.height) for column in key), *frame])


def require_few_groups(frame: pl.DataFrame, by: Sequence[str]) -> None:
    """Raise if `by` makes more groups than anyone could have meant."""
    if by and (count := frame.n_unique(by)) > _MOST_GROUPS:
        raise LexisflowError(f"`by` makes {count:,} groups. Band or merge their values.")


def labels(column: pl.Series) -> pl.Series:
    """Values as the text by which a study names them."""
    if column.dtype.is_float():
        values = column.drop_nans().drop_nulls().unique()
        names = [label(value) for value in values]
        text = column.replace_strict(values, names, default=None, return_dtype=pl.String)
    else:
        text = column.cast(pl.String)
    text = text.set(text.str.strip_chars() == "", None)
    is_logical = text.str.to_lowercase().is_in(["true", "false"]).all()
    return (text.str.to_lowercase() if is_logical else text).fill_null(MISSING)


def labelled(rows: pl.DataFrame, variables: Sequence[str]) -> pl.DataFrame:
    """`rows` with `variables` as labels that sort `in_order`."""
    columns = [labels(rows[name]) for name in variables]
    return rows.with_columns(text.cast(pl.Enum(in_order(text.unique()))) for text in columns)


def in_order(levels: Iterable[str]) -> list[str]:
    """Numbers by their size, then text, then the missing value."""
    return sorted(set(levels), key=lambda level: (level == MISSING, number_of(level), level))


def number_of(level: str) -> float:
    """The number that a label spells, or infinity."""
    try:
        value = float(level)
    except ValueError:
        return math.inf
    return math.inf if math.isnan(value) else value


def as_numbers(column: pl.Series) -> pl.Series:
    """A column of text as numbers if that loses nothing, so that it sorts as they do."""
    if column.dtype != pl.String:
        return column
    converted = column.cast(pl.Float64, strict=False)
    pairs = pl.DataFrame({"text": column, "number": converted}).drop_nulls("text").unique()
    is_exact = all(number is not None and label(number) == text for text, number in pairs.rows())
    return converted if is_exact else column
