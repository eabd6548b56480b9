"""The regular blocks of a large text file as compact columns, which spell its values exactly."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from lexisflow.ingest.formats.lines import Shape
from lexisflow.ingest.formats.opened import batch_rows, digits_name
from lexisflow.ingest.notes import LINE
from lexisflow.kernels import fields

_BYTES_PER_BATCH = 64 << 20
#: A column is read in the next, slower way once its values do not fit in this share of the blocks.
_MISFIT_SHARE = 1 / 4
_VALUE_BYTES = 8 * fields.WORDS


class Splitter:
    """Gathers consecutive blocks into batches.

    A column with few distinct values is an Enum, and one of digits is in the integer form of ids,
    under its `digits_name`. Any other is text.
    """

    def __init__(self, shape: Shape, positions: Sequence[int], id_position: int | None) -> None:
        self._positions, self._width = list(positions), shape.width
        self._signs = ord(shape.dialect.delimiter), ord('"' if shape.dialect.quotes else "\n")
        self._ways = np.full(shape.width, fields.SKIPPED, np.int8)
        self._ways[self._positions] = fields.DISTINCT
        if id_position in self._positions:
            self._ways[id_position] = fields.DIGITS
        self._blocks, self._misfits = 0, Counter[int]()
        self._padded = bytearray()
        self._forget_values()
        self._start_batch(0, 0)

    def _forget_values(self) -> None:
        count = len(self._positions)
        self._tables = (
            np.zeros((count, fields.SLOTS), np.uint16),
            np.zeros((count, fields.MOST_DISTINCT + 1, fields.WORDS), "<u8"),
            np.zeros(count, np.int64),
        )
        self._enums: dict[int, pl.Enum] = {}

    def _start_batch(self, line: int, room: int) -> None:
        shape = len(self._positions), room
        self._digits, self._numbers = np.empty(shape, np.int64), np.empty(shape, np.uint16)
        self._texts: dict[int, list[pl.Series]] = {}
        self._line, self._rows, self._bytes = line, 0, 0

    def add(self, block: bytes, line: int) -> tuple[list[pl.DataFrame], int | None]:
        """Returns any batches that are now complete, and the block's number of lines.

        That is None if the block needs another parser, and then all earlier rows are returned.
        """
        self._blocks += 1
        if len(self._padded) < len(block) + fields.PADDING:
            self._padded = bytearray(2 * len(block) + fields.PADDING)
        memoryview(self._padded)[: len(block)] = block
        most = batch_rows(len(self._positions))
        batches: list[pl.DataFrame] = []
        room = len(block) // self._width + 1
        is_full = self._rows >= most or self._bytes >= _BYTES_PER_BATCH
        if is_full or self._rows + room > self._digits.shape[1]:
            batches += self.rest()
        while True:
            if not self._rows:
                self._start_batch(line, most + 2 * room)
            before = self._rows
            if (stop := self._split(len(block))) == fields.DONE:
                return batches, self._rows - before
            batches += self.rest()
            if stop == fields.IRREGULAR:
                return batches, None
            self._forget_values()
            self._misfits[stop] += 1
            if self._misfits[stop] <= self._blocks * _MISFIT_SHARE:
                return batches, None
            self._ways[self._positions[stop]] += 1

    def _split(self, size: int) -> int:
        text = np.frombuffer(self._padded, np.uint8)
        words = np.ndarray((len(text) - 7,), "<u8", self._padded, strides=(1,))
        rows = self._digits, self._numbers, self._rows
        end, stop = fields.split_lines(
            text, words, size, self._signs, self._ways, *rows, self._tables
        )
        if stop == fields.DONE:
            for column in np.flatnonzero(self._ways[self._positions] == fields.TEXT):
                found = _text(*fields.joined_texts(text, self._digits[column, self._rows : end]))
                self._texts.setdefault(int(column), []).append(found)
            self._rows, self._bytes = end, self._bytes + size
        return int(stop)

    def rest(self) -> Iterator[pl.DataFrame]:
        """The batch of the rows that wait, if any do."""
        if rows := self._rows:
            columns = [self._column(*pair) for pair in enumerate(self._positions)]
            lines = pl.int_range(self._line, self._line + rows, eager=True).alias(LINE)
            self._start_batch(0, 0)
            yield pl.DataFrame([*columns, lines])

    def _column(self, column: int, position: int) -> pl.Series:
        if self._ways[position] == fields.DIGITS:
            return pl.Series(digits_name(position), self._digits[column, : self._rows])
        if self._ways[position] == fields.TEXT:
            return pl.concat(self._texts[column], rechunk=True).alias(str(position))
        _, values, counts = self._tables
        if column not in self._enums or len(self._enums[column].categories) != counts[column]:
            cells = values[column, 1 : counts[column] + 1].view(f"S{_VALUE_BYTES}").ravel()
            self._enums[column] = pl.Enum(
                pl.Series(cells.tolist(), dtype=pl.Binary).cast(pl.String)
            )
        # Polars holds an Enum in the fewest bytes that will do, and is slow to narrow numbers.
        narrowest = np.min_scalar_type(counts[column])
        numbers = pl.Series(str(position), self._numbers[column, : self._rows].astype(narrowest))
        return numbers.cat.to(self._enums[column])


def _text(starts: np.ndarray, joined: np.ndarray) -> pl.Series:
    import pyarrow as pa

    is_filled = np.packbits(starts[1:] > starts[:-1], bitorder="little")
    buffers = [pa.py_buffer(array) for array in (is_filled, starts, joined)]
    return pl.Series(pa.Array.from_buffers(pa.large_string(), len(starts) - 1, buffers))
