"""A wide table, with a column for each year or age, as a long one."""

from collections.abc import Iterator, Sequence

import polars as pl

from lexisflow.ingest.formats.headers import Wanted, folded
from lexisflow.ingest.formats.opened import OpenFile
from lexisflow.ingest.notes import LINE, ReadingNotes
from lexisflow.ingest.types.numbers import as_float
from lexisflow.ingest.types.values import STORED_NUMBER, as_text


def unpivoted(wide: OpenFile, kept: Wanted, notes: ReadingNotes) -> OpenFile:
    """A row for each cell of the columns that are not `kept`, with its column's name."""
    unpivot = kept.source.unpivot
    assert unpivot is not None
    keep = sorted({p for found in kept.locate(wide.header, notes).values() for p in found})
    turned = {str(p): name.strip() for p, name in enumerate(wide.header) if p not in keep}
    names = [folded(name) for name in turned.values() if name]
    if not names:
        raise notes.error(f"{notes.key('unpivot')} keeps every column. Keep fewer, or remove it.")
    if len(set(names)) < len(names):
        raise notes.error(
            f"Several of the columns that {notes.key('unpivot')} turns into rows have one name. "
            f"Give each its own in {notes.key('header')}."
        )
    notes.guesses["columns turned into rows"] = f"{len(names):,}"
    columns = [*map(str, keep), "name", "value"]

    def batches(positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        for batch in wide.batches(range(len(wide.header))):
            long = batch.with_columns(_of_one_type([batch[p] for p in turned])).unpivot(
                list(turned), index=[*map(str, keep), LINE], variable_name="name"
            )
            long = long.with_columns(pl.col("name").replace_strict(turned, return_dtype=pl.String))
            # A delimiter at the end of each line makes a column without a name or values.
            is_filled = pl.col("value").cast(pl.String).str.strip_chars() != ""
            long = long.filter((pl.col("name") != "") | is_filled).sort(LINE, maintain_order=True)
            yield long.select(*(pl.col(columns[p]).alias(str(p)) for p in positions), LINE)

    header = [*(wide.header[p] for p in keep), unpivot.names_to, unpivot.values_to]
    return OpenFile(header, batches, wide.has_decimal_points)


def _of_one_type(columns: list[pl.Series]) -> list[pl.Series]:
    if len({column.dtype for column in columns}) == 1:
        return columns
    if all(column.dtype.is_numeric() for column in columns):
        return [as_float(column) for column in columns]
    return [
        (STORED_NUMBER + as_text(column)).alias(column.name)
        if column.dtype.is_numeric()
        else as_text(column)
        for column in columns
    ]
