"""SAS data sets."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import polars as pl

from lexisflow.ingest.formats.headers import Wanted
from lexisflow.ingest.formats.opened import OpenFile, numbered
from lexisflow.ingest.formats.readstat import DAYS_FROM_1960, ReadstatFile
from lexisflow.ingest.notes import ReadingNotes

#: The formats of instants and of dates that polars-readstat leaves as numbers, and then the rest.
_INSTANT = re.compile(
    r"(?i)[EB]8601D[NTXZ]|IS8601D[NTZ]|NLDATM|[A-Z]{3}DFDT"
    r"|DATETIME|DATEAMPM|MDYAMPM|DT"
)
_DATE = re.compile(
    r"(?i)[EB]8601DA|IS8601DA|NLDATE|[A-Z]{3}DF(DD|DE|MY|WDX|WKX)"
    r"|DATE|DDMMYY|MMDDYY|YYMM|MMYY|YYMON|MONYY|YYQ|YEAR|WEEKDAT|WORDDAT|JULIAN"
)
#: Starts the subheader that counts the rows.
_ROW_SIZE = b"\xf7" * 4


def open_table(file: Path, wanted: Wanted, notes: ReadingNotes, stack: ExitStack) -> OpenFile:
    """A `.sas7bdat` file, without the rows that SAS has deleted in place."""
    stated = _Stated.of(file)
    if file.stat().st_size < stated.size:
        raise notes.error("It is cut short. Copy it again.")
    if not stated.deleted_rows:
        return ReadstatFile(file, ".sas7bdat", stack).table(wanted, notes, dated)
    notes.guesses["deleted rows"] = f"{stated.deleted_rows:,}, which are not read"
    return _live_rows(file, stated, notes)


def dated(column: pl.Series, form: str) -> pl.Series:
    """`column` as its display format means it."""
    if column.dtype.is_float() and _INSTANT.match(form):
        seconds = column.fill_nan(None).floor() - DAYS_FROM_1960 * 86_400
        return (seconds * 1000).cast(pl.Int64).cast(pl.Datetime("ms"))
    if column.dtype.is_float() and _DATE.match(form):
        return (column.fill_nan(None).floor() - DAYS_FROM_1960).cast(pl.Int32).cast(pl.Date)
    return column


@dataclass(frozen=True)
class _Stated:
    """What a file says of itself, by github.com/FredHutch/sas7bdat-specification."""

    size: int
    #: The deleted ones too.
    rows: int
    deleted_rows: int

    @classmethod
    def of(cls, file: Path) -> "_Stated":
        with file.open("rb") as handle:
            header = handle.read(288)
            word, padding = 8 if header[32] == 0x33 else 4, 4 if header[35] == 0x33 else 0
            order: Literal["little", "big"] = "little" if header[37] else "big"

            def number(content: bytes, start: int, size: int) -> int:
                return int.from_bytes(content[start : start + size], order)

            start, page_size, pages = (
                number(header, offset + padding, size)
                for offset, size in ((196, 4), (200, 4), (204, word))
            )
            size = start + pages * page_size
            handle.seek(start)
            page = handle.read(min(page_size, file.stat().st_size))
        for pointer in range(number(page, 4 * word + 4, 2)):
            at = number(page, 4 * word + 8 + 3 * word * pointer, word)
            if _ROW_SIZE in page[at : at + word]:
                return cls(size, *(number(page, at + n * word, word) for n in (6, 7)))
        return cls(size, 0, 0)


def _live_rows(file: Path, stated: _Stated, notes: ReadingNotes) -> OpenFile:
    """polars-readstat returns deleted rows, and loses live ones. The slower pyreadstat does not."""
    import pyreadstat

    _, about = pyreadstat.read_sas7bdat(str(file), metadataonly=True, output_format="dict")
    forms = about.original_variable_types
    is_text = {name: kind == "string" for name, kind in about.readstat_variable_types.items()}

    def read(names: list[str], size: int) -> Iterator[pl.DataFrame]:
        count = 0
        for start in range(0, stated.rows, size):
            columns, _ = pyreadstat.read_sas7bdat(
                str(file),
                usecols=names,
                row_offset=start,
                row_limit=size,
                disable_datetime_conversion=True,
                output_format="dict",
            )
            batch = pl.DataFrame(
                [
                    dated(
                        pl.Series(name, columns[name], pl.String if is_text[name] else pl.Float64),
                        forms[name] or "",
                    )
                    for name in names
                ]
            )
            count += batch.height
            yield batch
        if count != stated.rows - stated.deleted_rows:
            raise notes.error(
                "SAS has deleted rows of it in place, and the others cannot be told from them. "
                "Write it afresh in SAS with `data new; set old; run;`."
            )

    return numbered(about.column_names, read)
