"""Parquet files, with the columns that the folders of a partitioned table give them."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from lexisflow.ingest.formats.headers import Wanted, folded
from lexisflow.ingest.formats.opened import OpenFile, by_position, numbered
from lexisflow.ingest.notes import ReadingNotes

#: A column with more distinct codes than this goes on as text.
_MOST_CODES = 200_000
#: Batches may be so many times the usual length, since most rows are soon left out.
_LONGEST_BATCH = 2


def open_table(file: Path, wanted: Wanted, notes: ReadingNotes, stack: ExitStack) -> OpenFile:
    """One file of a table."""
    scan = pl.scan_parquet(file, glob=False, hive_partitioning=False)
    stored = scan.collect_schema().names()
    pairs = [part.split("=", 1) for part in file.parent.parts if "=" in part]
    partition = {
        unquote(name): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for name, value in pairs
        if folded(name) not in map(folded, stored)
    }
    header = [*stored, *partition]
    rows = scan.with_columns(
        pl.lit(value, pl.String).alias(name) for name, value in partition.items()
    )

    schema = rows.collect_schema()
    codes = [header[p] for p in wanted.code_positions(header) if schema[header[p]] == pl.String]

    def read(names: list[str], size: int) -> Iterator[pl.DataFrame]:
        # Polars then takes a code's number from the file's dictionary, and makes no text of it.
        seen = {name: pl.Categories.random() for name in codes if name in names}
        # A scan per slice, because one scan keeps all that it has read of the file mapped.
        for start, end in pairwise(_edges(file, scan.select(pl.len()).collect().item(), size)):
            columns = [
                column.cast(pl.Categorical(seen[name])) if name in seen else column
                for name in names
                for column in [by_position(header, [name])]
            ]
            batch = rows.slice(start, end - start).select(columns).collect()
            seen = {n: each for n, each in seen.items() if len(each.to_series()) <= _MOST_CODES}
            yield batch

    return numbered(header, read)


def _edges(file: Path, rows: int, size: int) -> list[int]:
    """Where batches of about `size` rows start, and the last ends.

    A row group that two batches share is unpacked twice, so only very long ones are cut.
    """
    if rows <= size:
        return [0, rows] if rows else []
    from pyarrow.parquet import read_metadata

    with file.open("rb") as handle:
        metadata = read_metadata(handle)
    edges, end, most = [0], 0, _LONGEST_BATCH * size
    for group in range(metadata.num_row_groups):
        start, end = end, end + metadata.row_group(group).num_rows
        if end - edges[-1] > most and start > edges[-1]:
            edges.append(start)
        edges += range(edges[-1] + most, end, most)
    return [*edges, end] if end > edges[-1] else edges
