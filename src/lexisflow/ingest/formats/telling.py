"""Telling a file's format. Planning uses this, so it loads no data library."""

import re
from pathlib import Path

from lexisflow.ingest.sizes import ZIP
from lexisflow.study.sections.reading import Format

#: Each format's name and first bytes. Its module here has the function `open_table`.
FORMATS: dict[Format, tuple[str, bytes]] = {
    "parquet": ("Parquet", rb"PAR[1E][\x00-\x1f]"),
    "sas": ("SAS", rb"\0{12}\xc2\xea\x81\x60"),
    "xpt": ("SAS transport", rb"HEADER RECORD\*{7}LIB"),
    "stata": ("Stata", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0"),
    "spss": ("SPSS", rb"\$FL[23]"),
    "duckdb": ("DuckDB", rb"(?s).{8}DUCK..\0\0"),
    "excel": ("Excel", rb"\xd0\xcf\x11\xe0"),
    "csv": ("text", rb""),
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def format_of(file: Path) -> Format:
    """The format that a file's first bytes show. Names mislead: an `.xls` is often text."""
    with file.open("rb") as handle:
        start = handle.read(64)
    if start.startswith(ZIP):
        from zipfile import ZipFile

        with ZipFile(file) as archive:
            return "excel" if _WORKBOOK_PARTS & set(archive.namelist()) else "csv"
    return next(name for name, (_, mark) in FORMATS.items() if re.match(mark, start))


def is_columnar(file: Path, given: Format | None) -> bool:
    """Whether a file can be scanned cheaply where it lies."""
    from zipfile import BadZipFile

    try:
        return (given or format_of(file)) in ("parquet", "duckdb")
    except (OSError, ValueError, BadZipFile, NotImplementedError):
        # The job that reads the file says what is wrong with it.
        return False
