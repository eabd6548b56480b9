"""A table or view of a DuckDB database."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast

import polars as pl

from lexisflow.core.storage.database import connect, quoted
from lexisflow.ingest.formats.headers import Wanted
from lexisflow.ingest.formats.opened import OpenFile, chosen, numbered
from lexisflow.ingest.notes import ReadingNotes


def open_table(file: Path, wanted: Wanted, notes: ReadingNotes, stack: ExitStack) -> OpenFile:
    """The table that the study names, or the only one. `stack` closes the database."""
    scratch = Path(stack.enter_context(TemporaryDirectory()))
    database = stack.enter_context(connect(scratch, memory_mb=500))
    # Else the machine's zone and language would decide the date of a TIMESTAMPTZ, in a view too.
    database.execute("SET TimeZone = ?", [wanted.source.time_zone or "UTC"])
    database.execute("SET Calendar = 'gregorian'")
    database.execute("ATTACH '" + str(file).replace("'", "''") + "' AS source (READ_ONLY)")
    # A view could read files that no checksum covers.
    database.execute("SET enable_external_access = false")
    database.execute("USE source")
    found = database.execute(
        "SELECT table_schema, table_name FROM information_schema.tables "
        "WHERE table_catalog = 'source' ORDER BY ALL"
    ).fetchall()
    tables = {
        name if schema == "main" else f"{schema}.{name}": f"source.{quoted(schema)}.{quoted(name)}"
        for schema, name in found
    }
    table = tables[chosen("table", wanted.source.table, list(tables), notes)]
    header = database.sql(f"FROM {table}").columns

    def read(names: list[str], size: int) -> Iterator[pl.DataFrame]:
        result = database.sql(f"SELECT {', '.join(map(quoted, names))} FROM {table}")
        for batch in result.to_arrow_reader(size):
            rows = cast(pl.DataFrame, pl.from_arrow(batch))
            yield rows.with_columns(pl.col(pl.Datetime("us", "*")).dt.convert_time_zone("UTC"))

    return numbered(header, read)
