"""Stata files."""

import re
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import polars as pl

from lexisflow.ingest.formats.headers import Wanted
from lexisflow.ingest.formats.opened import OpenFile
from lexisflow.ingest.formats.readstat import DAYS_FROM_1960, FixedRecords, ReadstatFile
from lexisflow.ingest.notes import ReadingNotes

_PERIOD = re.compile(r"%-?t([wmqhyb])")
_BYTES = {"Byte": 1, "Int": 2, "Long": 4, "Float": 4, "Double": 8}
_FIRST_IN_UTF8 = 118


def open_table(file: Path, wanted: Wanted, notes: ReadingNotes, stack: ExitStack) -> OpenFile:
    """A `.dta` file."""
    opened, records = ReadstatFile(file, ".dta", stack), None
    if (version := opened.about["version"]) < _FIRST_IN_UTF8:
        start = opened.about["data_offset"] + (len("<data>") if version == 117 else 0)
        columns = []
        for name, variable in opened.variables.items():
            kind, _, detail = variable["type"].removesuffix(")").partition("(")
            size = variable.get("storage_width") or _BYTES.get(detail) or int(detail or 8)
            columns.append((name, size, kind == "Str"))
        records = FixedRecords.of(file, start, columns)
    return opened.table(wanted, notes, partial(_dated, notes=notes), records)


def _dated(column: pl.Series, form: str, notes: ReadingNotes) -> pl.Series:
    """The library takes Stata's counts of weeks, months and so on for counts of days."""
    if column.dtype != pl.Date or not (period := _PERIOD.match(form)):
        return column
    count = column.to_physical() + DAYS_FROM_1960
    if period[1] == "y":
        return count
    if period[1] == "m":
        return (1960 + count // 12).cast(pl.String) + "-" + (count % 12 + 1).cast(pl.String)
    raise notes.error(
        f"It counts periods ({form}), not days. Make it a daily date in Stata.", column.name
    )
