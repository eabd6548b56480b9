"""One file as batches of clean rows."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

import polars as pl

from lexisflow.ingest.extracts import Extract
from lexisflow.ingest.formats.headers import Wanted
from lexisflow.ingest.formats.opened import OpenFile
from lexisflow.ingest.formats.readers import open_file, reading_errors
from lexisflow.ingest.notes import LINE, ReadingNotes
from lexisflow.ingest.rows import NO_CODE, Batch
from lexisflow.ingest.types.codes import Categories, CodeReader
from lexisflow.ingest.types.dates import DateReader
from lexisflow.ingest.types.ids import IdReader
from lexisflow.ingest.types.numbers import NumberReader
from lexisflow.ingest.types.values import ColumnReader, Reread, Values
from lexisflow.study.fields import Kind

T = TypeVar("T")


class Parser:
    """Reads a file. After a `Reread`, `batches` starts again with what has been learnt."""

    def __init__(self, extract: Extract) -> None:
        self._extract = extract
        self._readers: dict[tuple[int, str, Kind], ColumnReader] = {}
        self._categories = Categories()
        self.notes = ReadingNotes(extract.file, extract.name)
        #: Whether the last reading reached the end of the file.
        self.is_whole = False

    def until_settled(self, read: Callable[[], T]) -> T:
        """Call `read`, which takes `batches`, again whenever a late value overturns a guess."""
        while True:
            with suppress(Reread):
                return read()

    def batches(self, most_rows: int | None = None) -> Iterator[pl.DataFrame]:
        """At least one batch. Raises at the end if rows were bad, or a guess stayed open."""
        extract = self._extract
        notes = self.notes = ReadingNotes(extract.file, extract.name)
        for reader in self._readers.values():
            reader.notes = notes
        wanted = Wanted(extract.source, list(dict.fromkeys(name for name, _ in extract.stored())))
        self.is_whole = True
        with ExitStack() as stack:
            with reading_errors(notes):
                opened = open_file(Path(extract.file), wanted, notes, stack)
            located = wanted.locate(opened.header, notes)
            positions = sorted({p for found in located.values() for p in found}) or [0]
            schema = {**dict.fromkeys(map(str, positions), pl.String()), LINE: pl.Int64()}
            yield self._refined(pl.DataFrame(schema=schema), opened, wanted, located)
            pool = stack.enter_context(ThreadPoolExecutor(1))
            raw_batches = opened.batches(positions)
            upcoming = pool.submit(next, raw_batches, None)
            while True:
                with reading_errors(notes):
                    raw = upcoming.result()
                if raw is None:
                    break
                if most_rows is not None and notes.rows >= most_rows:
                    self.is_whole = False
                    break
                # The next batch is parsed while this one is typed and written.
                upcoming = pool.submit(next, raw_batches, None)
                yield self._refined(raw, opened, wanted, located)
        for reader in self._readers.values():
            reader.finish(self.is_whole)
        if not notes.rows:
            notes.warnings.append("file has no rows")
        elif notes.counted(NO_CODE)[0] == notes.rows:
            notes.warnings.append("file has no code in any row")
        notes.refuse_bad_rows(extract.source.bad_rows == "set_aside")

    def _refined(
        self, raw: pl.DataFrame, opened: OpenFile, wanted: Wanted, located: dict[str, list[int]]
    ) -> pl.DataFrame:
        extract, lines = self._extract, raw[LINE]
        supply = partial(self._supply, raw, opened, wanted, located)
        ready = [lines] if extract.is_joined_later else []
        if "id" not in extract.fields and not extract.is_joined_later:
            ready = [(f"{extract.file}:" + lines.cast(pl.String)).alias("id")]
        return Batch(extract, supply, raw.height).refined(self.notes, lines.item, ready)

    def _supply(
        self,
        raw: pl.DataFrame,
        opened: OpenFile,
        wanted: Wanted,
        located: dict[str, list[int]],
        name: str,
        kind: Kind,
        chosen: pl.Series | None,
    ) -> Sequence[tuple[str, Values]]:
        supplied = []
        for position in located[name] or [-1]:
            column = opened.header[position].strip() if wanted.is_pattern(name) else name
            if (position, name, kind) not in self._readers:
                self._readers[position, name, kind] = self._reader(name, column, kind, opened)
            stored = (
                raw[str(position)] if position >= 0 else raw[LINE].cast(pl.String).clear(raw.height)
            )
            if stored.dtype.is_nested() or stored.dtype in (pl.Duration, pl.Object):
                raise self.notes.error(
                    f"It is stored as {stored.dtype.base_type()}, which is no {kind}. Name another "
                    "column.",
                    column,
                )
            if stored.dtype == pl.Binary:
                with reading_errors(self.notes):
                    stored = stored.cast(pl.String)
            if chosen is not None:
                stored = stored.zip_with(chosen, stored.clear(len(stored)))
            supplied.append((column, self._readers[position, name, kind].read(stored, raw[LINE])))
        return supplied

    def _reader(self, name: str, column: str, kind: Kind, opened: OpenFile) -> ColumnReader:
        source = self._extract.source
        is_described = column.casefold() in map(str.casefold, source.columns)
        arguments = (column, source.reading(column if is_described else name), self.notes)
        match kind:
            case "id":
                return IdReader(*arguments)
            case "date":
                return DateReader(*arguments, self._extract.calendar)
            case "number":
                numbers = NumberReader(*arguments)
                numbers.presumes_point = opened.has_decimal_points
                return numbers
            case "code":
                return CodeReader(*arguments, source, self._categories)
        return ColumnReader(*arguments)
