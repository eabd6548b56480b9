"""Finding the persons whom the rows of another table are about."""

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Column, Table, as_frame, evaluate
from lexisflow.core.notes import warn

_TEXT = (pl.String, pl.Categorical, pl.Enum)


def comparable(ours: pl.Series, theirs: pl.Series, what: str) -> tuple[pl.Series, pl.Series]:
    """Two keys in one type: numbers match by value, and text by its characters."""
    if ours.dtype == theirs.dtype:
        return ours, theirs
    if theirs.null_count() == theirs.len():
        return ours, ours.clear(theirs.len()).alias(theirs.name)
    if ours.is_empty():
        return theirs.clear().alias(ours.name), theirs
    if ours.dtype in _TEXT and theirs.dtype in _TEXT:
        return ours.cast(pl.String), theirs.cast(pl.String)
    if ours.dtype.is_integer() and theirs.dtype.is_integer():
        return ours, theirs.cast(ours.dtype, strict=False)
    if ours.dtype.is_numeric() and theirs.dtype.is_numeric():
        both = ours.cast(pl.Float64), theirs.cast(pl.Float64)
        # Beyond this, floats cannot tell neighbouring ids apart.
        if not any((key.abs().fill_nan(0) >= 2**53).any() for key in both):
            return both
    raise LexisflowError(
        f"'{ours.name}' is {ours.dtype} in the follow-up but {theirs.dtype} in {what}. "
        "Cast one to the type of the other, minding leading zeros and long numbers."
    )


def link(
    ids: pl.Series, table: Table, what: str, id: Column = "lex_id"
) -> tuple[pl.DataFrame, np.ndarray]:
    """The rows of `table` that are about `ids`, and the position of each one's person."""
    table = as_frame(table)
    ours, theirs = comparable(ids, evaluate(table, id, f"the ids of {what}"), what)
    numbered = ours.to_frame("id").with_row_index("person")
    person = theirs.to_frame("id").join(numbered, "id", "left", maintain_order="left")["person"]
    if strangers := person.null_count():
        warn(
            f"{strangers:,} of the {table.height:,} rows of {what} are about persons who are not "
            "in the follow-up, and were passed over."
        )
        table, person = table.filter(person.is_not_null()), person.drop_nulls()
    return table, person.to_numpy().astype(np.int64)
