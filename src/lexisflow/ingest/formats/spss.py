"""SPSS files."""

from contextlib import ExitStack
from pathlib import Path

from lexisflow.ingest.formats.headers import Wanted
from lexisflow.ingest.formats.opened import OpenFile
from lexisflow.ingest.formats.readstat import ReadstatFile
from lexisflow.ingest.notes import ReadingNotes


def open_table(file: Path, wanted: Wanted, notes: ReadingNotes, stack: ExitStack) -> OpenFile:
    """A `.sav` or `.zsav` file."""
    return ReadstatFile(file, ".sav", stack).table(wanted, notes)
