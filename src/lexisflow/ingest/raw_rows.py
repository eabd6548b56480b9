"""A file's columns in use, untyped: from the file itself, or from the columnar copy of them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from lexisflow.core.storage.files import read_json, write_json
from lexisflow.ingest.formats.headers import Wanted
from lexisflow.ingest.formats.readers import open_file, reading_errors
from lexisflow.ingest.notes import LINE, ReadingNotes

#: An Arrow file for each batch, end to end. A column's type may differ between batches.
_BATCHES = "columns.arrows"
_INDEX = "columns.json"


@dataclass(frozen=True)
class RawRows:
    """One pass over a file."""

    #: For each wanted name, the positions that it stands for, and what messages call each.
    columns: Mapping[str, Sequence[tuple[int, str]]]
    has_decimal_points: bool
    #: What is found about the file's lines. It is complete after the last batch.
    notes: ReadingNotes
    batches: Iterator[pl.DataFrame]


def open_rows(source: str, file: str, wanted: Wanted, stack: ExitStack) -> RawRows:
    """Read the file itself. `stack` closes it."""
    notes = ReadingNotes(file, source)
    with reading_errors(notes):
        opened = open_file(Path(file), wanted, notes, stack)
    located = wanted.locate(opened.header, notes)
    columns = {
        name: [(p, opened.header[p].strip() if wanted.is_pattern(name) else name) for p in found]
        for name, found in located.items()
    }

    def batches() -> Iterator[pl.DataFrame]:
        with reading_errors(notes):
            yield from opened.batches(sorted({p for ps in located.values() for p in ps}) or [0])

    return RawRows(columns, opened.has_decimal_points, notes, batches())


def copied_rows(folder: Path) -> RawRows:
    """Read a `Copy`. It gives the same batches and notes as the file did."""
    index = read_json(folder / _INDEX)

    def batches() -> Iterator[pl.DataFrame]:
        with (folder / _BATCHES).open("rb") as handle:
            for size, first, wide in index["batches"]:
                batch = pl.read_ipc(handle.read(size)).cast(dict.fromkeys(wide, pl.Int64))
                if first is not None:
                    batch = batch.with_columns(pl.int_range(first, first + pl.len()).alias(LINE))
                yield batch

    notes = ReadingNotes.from_json(index["notes"])
    return RawRows(index["columns"], index["has_decimal_points"], notes, batches())


class Copy:
    """Copies rows into a folder while they are read for the first time."""

    def __init__(self, rows: RawRows, folder: Path) -> None:
        self._rows, self._folder = rows, folder
        self._copying = self._copied()
        self._is_unread = True
        self._failure: BaseException | None = None

    def rows(self) -> RawRows:
        """The rows: from the file at the first call, and from the finished copy at later ones."""
        if self._is_unread:
            self._is_unread = False
            return replace(self._rows, batches=self._copying)
        self.finish()
        return copied_rows(self._folder)

    def finish(self) -> None:
        """Copy the rows that nobody has read."""
        for _ in self._copying:
            pass
        # It may have struck while reading ahead for a pass that was then given up.
        if self._failure:
            raise self._failure

    def _copied(self) -> Iterator[pl.DataFrame]:
        rows, written = self._rows, []
        try:
            with (self._folder / _BATCHES).open("wb") as handle:
                for batch in rows.batches:
                    first = _first_of_a_run(batch[LINE])
                    stored = batch if first is None else batch.drop(LINE)
                    content, wide = _packed(stored)
                    written.append((handle.write(content), first, wide))
                    yield batch
            about = {"columns": rows.columns, "has_decimal_points": rows.has_decimal_points}
            about_rows = {"notes": rows.notes.to_json(), "batches": written}
            write_json(self._folder / _INDEX, {**about, **about_rows})
        except BaseException as error:
            self._failure = error
            raise


def _packed(batch: pl.DataFrame) -> tuple[memoryview, list[str]]:
    """A batch's bytes, and the columns that are narrower there than their own 64 bits."""
    if not all(dtype in (pl.Int64, pl.Enum) for dtype in batch.dtypes):
        return batch.write_ipc(None, compression="lz4").getbuffer(), []
    # Compressing such numbers would cost as much as splitting their lines did, and save little.
    shrunk = [column.shrink_dtype() if column.dtype == pl.Int64 else column for column in batch]
    wide = [column.name for column in batch if column.dtype == pl.Int64]
    return pl.DataFrame(shrunk).write_ipc(None).getbuffer(), wide


def _first_of_a_run(lines: pl.Series) -> int | None:
    """The first line, if each of the others follows the one before it."""
    if lines.is_empty() or lines[-1] - lines[0] != len(lines) - 1:
        return None
    return int(lines[0]) if (lines.diff() == 1).all() else None
