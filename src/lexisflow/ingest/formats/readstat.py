"""What SAS, Stata and SPSS files share: polars-readstat, value labels and fixed-width text."""

import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl
from polars_readstat import ScanReadstat, scan_readstat

from lexisflow.ingest.formats.headers import Wanted
from lexisflow.ingest.formats.opened import OpenFile, by_position, numbered
from lexisflow.ingest.notes import ReadingNotes
from lexisflow.ingest.types.values import as_text

DAYS_FROM_1960 = 3653


class ReadstatFile:
    """A file as the library describes it."""

    def __init__(self, file: Path, suffix: str, stack: ExitStack) -> None:
        self.file = file if file.suffix == suffix else _renamed(file, suffix, stack)
        opened = ScanReadstat(str(self.file))
        self.header, self.about = list(opened.schema), opened.metadata
        described = self.about.get("variables") or self.about["columns"]
        self.variables: dict[str, Any] = dict(zip(self.header, described, strict=True))

    def table(
        self,
        wanted: Wanted,
        notes: ReadingNotes,
        dated: Callable[[pl.Series, str], pl.Series] | None = None,
        records: "FixedRecords | None" = None,
    ) -> OpenFile:
        """The rows. `dated` gives a column as its display format means it."""
        labels = self._labels(wanted, notes)

        def mended(column: pl.Series, first: int) -> pl.Series:
            if records and column.name in records.texts:
                column = records.text(column, first, wanted.source.encoding)
            if dated:
                column = dated(column, self.variables[column.name].get("format") or "")
            if column.dtype == pl.String and column.str.contains("\ufffd", literal=True).any():
                raise notes.error(
                    "Its text is not in the encoding that the file declares. Save the file "
                    "again as UTF-8.",
                    column.name,
                )
            return as_text(column).replace(labels[column.name]) if column.name in labels else column

        def read(names: list[str], size: int) -> Iterator[pl.DataFrame]:
            scan = scan_readstat(self.file, preserve_order=True, threads=pl.thread_pool_size())
            count = 0
            chosen = scan.select(by_position(self.header, names))
            for batch in chosen.collect_batches(chunk_size=size):
                yield pl.DataFrame([mended(column, count) for column in batch])
                count += batch.height
            if count < (self.about.get("row_count") or 0):
                raise notes.error(f"It is cut short after {count:,} records. Copy it again.")

        return numbered(self.header, read)

    def _labels(self, wanted: Wanted, notes: ReadingNotes) -> dict[str, dict[str, str]]:
        """The value labels that are to replace stored values, by column."""
        used = {}
        for name, positions in wanted.locate(self.header, notes).items():
            for column in (self.header[position] for position in positions):
                if labels := self.variables[column].get("value_labels"):
                    guess = "not used; `labels: true` reads them in place of the numbers"
                    if wanted.source.reading(name).labels:
                        guess = "used"
                        used[column] = {re.sub(r"\.0+$", "", k): v for k, v in labels.items()}
                    notes.guesses[f"value labels of {name}"] = guess
        return used


def _renamed(file: Path, suffix: str, stack: ExitStack) -> Path:
    """The library tells formats by suffix, so it gets a link, or else a copy, with that one."""
    other = Path(stack.enter_context(TemporaryDirectory())) / f"table{suffix}"
    try:
        other.symlink_to(file.absolute())
    except OSError:
        shutil.copyfile(file, other)
    return other


@dataclass(frozen=True)
class FixedRecords:
    """A file of fixed-width records in no stated encoding, whose text is read here.

    The library cuts æøå short in files from before Stata 14, and drops it from transport files.
    """

    file: Path
    start: int
    width: int
    #: Where each text column starts in a record, and ends.
    texts: dict[str, tuple[int, int]]

    @classmethod
    def of(cls, file: Path, start: int, columns: Iterable[tuple[str, int, bool]]) -> "FixedRecords":
        """From each column's name, its bytes, and whether it is text."""
        texts, width = {}, 0
        for name, size, is_text in columns:
            if is_text:
                texts[name] = (width, width + size)
            width += size
        return cls(file, start, width, texts)

    def text(self, column: pl.Series, first: int, encoding: str | None) -> pl.Series:
        """`column`, whose first value is that of record `first`, read afresh."""
        import numpy as np

        start, end = self.texts[column.name]
        layout = {"names": ["text"], "formats": [f"S{end - start}"], "offsets": [start]}
        record = np.dtype({**layout, "itemsize": self.width})  # type: ignore[call-overload]
        step, parts = max(1, (32 << 20) // self.width), []
        for done in range(0, len(column), step):
            offset = self.start + (first + done) * self.width
            cells = np.fromfile(self.file, record, min(step, len(column) - done), offset=offset)
            parts.append(pl.Series(column.name, cells["text"].tolist(), dtype=pl.Binary))
        if not parts:
            return column
        raw = pl.concat(parts)
        distinct = raw.unique()
        decoded = [_decoded(cell.partition(b"\0")[0], encoding) for cell in distinct]
        return raw.replace_strict(distinct, decoded, return_dtype=pl.String)


def _decoded(cell: bytes, encoding: str | None) -> str:
    try:
        return cell.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        return cell.decode(encoding or "cp1252", "replace")
