"""Reading a file's columns untyped, in batches of bounded size."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path

import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.ingest.formats.headers import Wanted
from lexisflow.ingest.formats.opened import OpenFile
from lexisflow.ingest.formats.telling import FORMATS, format_of
from lexisflow.ingest.formats.unpivot import unpivoted
from lexisflow.ingest.notes import ReadingNotes


@contextmanager
def reading_errors(notes: ReadingNotes) -> Iterator[None]:
    """Readers quote a file's content in their errors, so those stay unshown."""
    try:
        yield
    except (LexisflowError, MemoryError, ImportError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        raise _unreadable(error, notes) from None
    except BaseException as error:
        # Each library written in Rust has a class of its own for this.
        if type(error).__name__ != "PanicException":
            raise
        raise _unreadable(error, notes) from None


def _unreadable(error: BaseException, notes: ReadingNotes) -> LexisflowError:
    if isinstance(error, OSError) and error.strerror:
        return notes.error(f"It cannot be read ({error.strerror}).")
    form = notes.guesses.get("format", "a table")
    return notes.error(
        f"It cannot be read as {form} ({type(error).__name__}). It may be cut short, damaged, "
        "in use, or locked with a password. Copy or export it again."
    )


def open_file(file: Path, wanted: Wanted, notes: ReadingNotes, stack: ExitStack) -> OpenFile:
    """Open a file of any format. `stack` closes it."""
    if wanted.source.unpivot is None:
        return _open(file, wanted, notes, stack)
    kept = Wanted(wanted.source, wanted.source.unpivot.keep)
    return unpivoted(_open(file, kept, notes, stack), kept, notes)


def _open(file: Path, wanted: Wanted, notes: ReadingNotes, stack: ExitStack) -> OpenFile:
    form = wanted.source.format or format_of(file)
    notes.guesses["format"] = FORMATS[form][0]
    notes.place = {"csv": "line", "excel": "row"}.get(form, "record")
    # Each format's library is loaded only for a file that needs it.
    module = import_module(f"lexisflow.ingest.formats.{form}")
    opened: OpenFile = module.open_table(file, wanted, notes, stack)
    return opened
