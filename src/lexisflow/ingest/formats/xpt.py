"""SAS transport files."""

from contextlib import ExitStack
from pathlib import Path

from lexisflow.ingest.formats.headers import Wanted
from lexisflow.ingest.formats.opened import OpenFile
from lexisflow.ingest.formats.readstat import FixedRecords, ReadstatFile
from lexisflow.ingest.formats.sas import dated
from lexisflow.ingest.notes import ReadingNotes

_CARD = 80


def open_table(file: Path, wanted: Wanted, notes: ReadingNotes, stack: ExitStack) -> OpenFile:
    """A file with one table."""
    opened = ReadstatFile(file, ".xpt", stack)
    columns = [
        (name, variable["storage_width"], variable["type"] == "Character")
        for name, variable in opened.variables.items()
    ]
    records = FixedRecords.of(file, _first_record(file), columns)
    if not _is_whole(records):
        raise notes.error(
            "It is cut short inside a record, or holds several tables. Copy it again, or export "
            "each table by itself."
        )
    return opened.table(wanted, notes, dated, records)


def _first_record(file: Path) -> int:
    with file.open("rb") as handle:
        while (card := handle.read(_CARD)) and not card.startswith(b"HEADER RECORD*******OBS"):
            pass
        return handle.tell()


def _is_whole(records: FixedRecords) -> bool:
    """It states no number of records, but only blanks may follow the last, to fill its card."""
    size = records.file.stat().st_size
    left = (size - records.start) % records.width
    with records.file.open("rb") as handle:
        handle.seek(size - left)
        return size % _CARD == 0 and left < _CARD and not handle.read().strip(b" \0")
