"""Telling a file's format, and reading its columns untyped, in batches of bounded size."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast
from urllib.parse import unquote

import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.ingest.formats.headers import Wanted, folded
from lexisflow.ingest.formats.opened import OpenFile, by_position, chosen, numbered
from lexisflow.ingest.notes import ReadingNotes
from lexisflow.study.sections.reading import Format

#: Each format's name, its first bytes, and the suffix by which polars-readstat knows it.
_FORMATS: dict[Format, tuple[str, bytes, str]] = {
    "parquet": ("Parquet", rb"PAR[1E][\x00-\x1f]", ""),
    "sas": ("SAS", rb"\0{12}\xc2\xea\x81\x60", ".sas7bdat"),
    "xpt": ("SAS transport", rb"HEADER RECORD\*{7}LIB", ".xpt"),
    "stata": ("Stata", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0", ".dta"),
    "spss": ("SPSS", rb"\$FL[23]", ".sav"),
    "duckdb": ("DuckDB", rb"(?s).{8}DUCK..\0\0", ""),
    "excel": ("Excel", rb"\xd0\xcf\x11\xe0", ""),
    "csv": ("text", rb"", ""),
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def format_of(file: Path) -> Format:
    """The format that a file's first bytes show. Names mislead: an `.xls` is often text."""
    with file.open("rb") as handle:
        start = handle.read(64)
    if start.startswith(b"PK\x03\x04"):
        from zipfile import ZipFile

        with ZipFile(file) as archive:
            return "excel" if _WORKBOOK_PARTS & set(archive.namelist()) else "csv"
    return next(name for name, (_, mark, _) in _FORMATS.items() if re.match(mark, start))


@contextmanager
def reading_errors(findings: ReadingNotes) -> Iterator[None]:
    """Readers quote a file's content in their errors, so those stay unshown."""
    try:
        yield
    except (LexisflowError, MemoryError, ImportError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        raise _unreadable(error, findings) from None
    except BaseException as error:
        # Each library written in Rust has a class of its own for this.
        if type(error).__name__ != "PanicException":
            raise
        raise _unreadable(error, findings) from None


def _unreadable(error: BaseException, findings: ReadingNotes) -> LexisflowError:
    if isinstance(error, OSError) and error.strerror:
        return findings.error(f"It cannot be read ({error.strerror}).")
    form = findings.guesses.get("format", "a table")
    return findings.error(
        f"It cannot be read as {form} ({type(error).__name__}). It may be cut short, damaged, "
        "in use, or locked with a password. Copy or export it again."
    )


def open_file(file: Path, wanted: Wanted, findings: ReadingNotes, stack: ExitStack) -> OpenFile:
    """Open a file of any format. `stack` closes it."""
    form = wanted.source.format or format_of(file)
    findings.guesses["format"] = _FORMATS[form][0]
    if form == "csv":
        from lexisflow.ingest.formats.delimited import open_delimited

        return open_delimited(file, wanted, findings)
    if form == "excel":
        from lexisflow.ingest.formats.excel import open_workbook

        findings.place = "row"
        return open_workbook(file, wanted, findings)
    findings.place = "record"
    if form == "parquet":
        return _parquet(file)
    scratch = Path(stack.enter_context(TemporaryDirectory()))
    if form == "duckdb":
        return _duckdb(file, wanted, findings, scratch, stack)
    from lexisflow.ingest.formats.statistical import open_statistical

    # The library tells formats by suffix, so it gets a link that has the right one.
    link = scratch / f"table{_FORMATS[form][2]}"
    link.symlink_to(file.absolute())
    return open_statistical(link, wanted, findings)


def _parquet(file: Path) -> OpenFile:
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


def _duckdb(
    file: Path, wanted: Wanted, findings: ReadingNotes, scratch: Path, stack: ExitStack
) -> OpenFile:
    from lexisflow.core.database import connect, quoted

    database = stack.enter_context(connect(scratch, memory_mb=500))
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
    table = tables[chosen("table", wanted.source.table, list(tables), findings)]
    header = database.sql(f"FROM {table}").columns

    def read(names: list[str], size: int) -> Iterator[pl.DataFrame]:
        result = database.sql(f"SELECT {', '.join(map(quoted, names))} FROM {table}")
        for batch in result.to_arrow_reader(size):
            yield cast(pl.DataFrame, pl.from_arrow(batch))

    return numbered(header, read)
