"""Parquet files, with the columns that the folders of a partitioned table give them."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from lexisflow.ingest.formats.headers import Wanted, folded
from lexisflow.ingest.formats.opened import OpenFile, by_position, numbered
from lexisflow.ingest.notes import ReadingNotes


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

    def read(names: list[str], size: int) -> Iterator[pl.DataFrame]:
        # A scan per slice, because one scan keeps all that it has read of the file mapped.
        for start in range(0, scan.select(pl.len()).collect().item(), size):
            yield rows.slice(start, size).select(by_position(header, names)).collect()

    return numbered(header, read)
