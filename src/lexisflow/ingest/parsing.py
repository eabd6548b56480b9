"""One file as batches of clean rows. Only those that the study asks for are typed."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from typing import TypeVar

import polars as pl

from lexisflow.ingest.extracts import Extract
from lexisflow.ingest.formats.headers import Wanted
from lexisflow.ingest.formats.opened import digits_name
from lexisflow.ingest.formats.readers import reading_errors
from lexisflow.ingest.notes import LINE, ReadingNotes
from lexisflow.ingest.raw_rows import RawRows, open_rows
from lexisflow.ingest.rows import NO_CODE, Batch
from lexisflow.ingest.selection import CodeSieve, IdSample
from lexisflow.ingest.types.codes import Categories, CodeReader
from lexisflow.ingest.types.dates import DateReader
from lexisflow.ingest.types.ids import IdReader, id_text
from lexisflow.ingest.types.numbers import NumberReader
from lexisflow.ingest.types.values import ColumnReader, Reread, Values, among
from lexisflow.study.fields import Kind

T = TypeVar("T")

#: At least so many rows of each batch, wanted or not, show how its columns are spelled, and at
#: least one row in so many.
_SAMPLED_ROWS, _LONGEST_STEP = 1_000, 1_000


class Parser:
    """Reads a file. After a `Reread`, `batches` starts again with what has been learnt."""

    def __init__(self, extract: Extract, rows: Callable[[], RawRows] | None = None) -> None:
        """Each call of `rows` starts a pass. Without it, each pass reads the file itself."""
        self._extract, self._rows = extract, rows
        self._readers: dict[tuple[int, str, Kind], ColumnReader] = {}
        self._categories = Categories()
        #: Whether the sample is all rows, since fewer have left a column's spelling open.
        self._samples_all = False
        #: Whether the last reading reached the end of the file.
        self.is_whole = False
        self._start_pass()

    def _start_pass(self) -> None:
        extract = self._extract
        self.notes = ReadingNotes(extract.file, extract.name)
        self._sampled = ReadingNotes(extract.file, extract.name)
        self._has_skipped = False
        self.sieve = CodeSieve(extract.codes, extract.source) if extract.codes else None
        has_ids = "id" in extract.fields and not extract.source.computed(extract.source.id or "")
        is_sampled = self.sieve and has_ids and not extract.is_joined_later
        self.id_sample = IdSample() if is_sampled else None
        for reader in self._readers.values():
            reader.notes = self.notes

    def until_settled(self, read: Callable[[], T]) -> T:
        """Call `read`, which takes `batches`, again whenever a late value overturns a guess."""
        while True:
            with suppress(Reread):
                return read()

    def batches(self, most_rows: int | None = None) -> Iterator[pl.DataFrame]:
        """At least one batch. Raises at the end if rows were bad, or a guess stayed open."""
        self._start_pass()
        extract, notes = self._extract, self.notes
        self.is_whole = True
        with ExitStack() as stack:
            wanted = Wanted(extract.source, extract.columns())
            rows = (
                self._rows() if self._rows else open_rows(extract.name, extract.file, wanted, stack)
            )
            notes.place = rows.notes.place
            names = [str(position) for found in rows.columns.values() for position, _ in found]
            schema = {**dict.fromkeys(names, pl.String()), LINE: pl.Int64()}
            yield self._refined(pl.DataFrame(schema=schema), rows)
            pool = stack.enter_context(ThreadPoolExecutor(1))
            upcoming = pool.submit(next, rows.batches, None)
            while (raw := upcoming.result()) is not None:
                if most_rows is not None and notes.rows >= most_rows:
                    self.is_whole = False
                    break
                # The next batch is parsed while this one is typed and written.
                upcoming = pool.submit(next, rows.batches, None)
                yield self._refined(raw, rows)
        notes.add(rows.notes)
        self._finish()

    def _finish(self) -> None:
        notes, readers = self.notes, self._readers.values()
        if self._has_skipped and any(reader.is_undecided for reader in readers):
            self._samples_all = True
            raise Reread
        for reader in readers:
            reader.finish(self.is_whole)
        if not notes.rows:
            notes.warnings.append("file has no rows")
        elif notes.counted(NO_CODE)[0] == notes.rows:
            notes.warnings.append("file has no code in any row")
        notes.refuse_bad_rows(self._extract.source.bad_rows == "set_aside", self._sampled)

    def _refined(self, raw: pl.DataFrame, rows: RawRows) -> pl.DataFrame:
        extract, batch = self._extract, self._batch(raw, rows)
        is_kept = batch.sift(self.notes, self.sieve)
        if is_kept is not None:
            step = min(max(1, raw.height // _SAMPLED_ROWS), _LONGEST_STEP)
            step = 1 if self._samples_all else step
            self._has_skipped |= step > 1
            every = pl.int_range(0, raw.height, step, eager=True)
            self._part(batch, raw, every, rows)[1].refined(self._sampled, lambda _: "")
        if self.id_sample and (found := rows.columns[extract.fields["id"].column]):
            self.id_sample.add(
                _stored(raw, found[0][0]),
                batch.is_wanted,
                lambda chosen: self._batch(raw[chosen], rows).ids(),
            )
        if is_kept is not None:
            raw, batch = self._part(batch, raw, is_kept, rows)
        lines = raw[LINE]
        ready = [lines] if extract.is_joined_later else []
        if "id" not in extract.fields and not extract.is_joined_later:
            ready = [(f"{extract.file}:" + lines.cast(pl.String)).alias("id")]
        return batch.refined(self.notes, lines.item, ready)

    def _part(
        self, batch: Batch, raw: pl.DataFrame, chosen: pl.Series, rows: RawRows
    ) -> tuple[pl.DataFrame, Batch]:
        """The rows that a mask or their numbers choose, with what has been read of them."""
        raw = pl.DataFrame([among(column, chosen) for column in raw])
        return raw, batch.only(chosen, raw.height, partial(self._supply, raw, rows))

    def _batch(self, raw: pl.DataFrame, rows: RawRows) -> Batch:
        return Batch(self._extract, partial(self._supply, raw, rows), raw.height)

    def _supply(
        self, raw: pl.DataFrame, rows: RawRows, name: str, kind: Kind, chosen: pl.Series | None
    ) -> Sequence[tuple[str, Values]]:
        supplied = []
        for position, column in rows.columns[name] or [(-1, name)]:
            if (position, name, kind) not in self._readers:
                self._readers[position, name, kind] = self._reader(name, column, kind, rows)
            reader, stored = self._readers[position, name, kind], _stored(raw, position)
            if stored.name == digits_name(position):
                if isinstance(reader, IdReader) and chosen is None:
                    supplied.append((column, reader.read_packed(stored, raw[LINE])))
                    continue
                stored = id_text(stored, stored.dtype)
            if stored.dtype.is_nested() or stored.dtype in (pl.Duration, pl.Object):
                raise self.notes.error(
                    f"It is stored as {stored.dtype.base_type()}, which is no {kind}. Name another "
                    "column.",
                    column,
                )
            if stored.dtype == pl.Binary:
                with reading_errors(rows.notes):
                    stored = stored.cast(pl.String)
            if isinstance(stored.dtype, pl.Enum | pl.Categorical):
                if chosen is None and kind != "id":
                    supplied.append((column, reader.read_numbered(stored, raw[LINE])))
                    continue
                stored = stored.cast(pl.String).replace("", None)
            if chosen is not None:
                stored = stored.zip_with(chosen, stored.clear(len(stored)))
            supplied.append((column, reader.read(stored, raw[LINE])))
        return supplied

    def _reader(self, name: str, column: str, kind: Kind, rows: RawRows) -> ColumnReader:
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
                numbers.presumes_point = rows.has_decimal_points
                return numbers
            case "code":
                return CodeReader(*arguments, source, self._categories)
        return ColumnReader(*arguments)


def _stored(raw: pl.DataFrame, position: int) -> pl.Series:
    """A column of the file. One that the file lacks has the position -1."""
    if position < 0:
        return pl.Series(dtype=pl.String).clear(raw.height)
    return raw[digits_name(position) if digits_name(position) in raw.columns else str(position)]
