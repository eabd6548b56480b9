"""CSV and its kin. A quick look at each block decides whether Polars may parse it as it is."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from lexisflow.ingest.formats.aligned import Alignment
from lexisflow.ingest.formats.cut_value import CUT, MAY_BE_CUT, cut_remark
from lexisflow.ingest.formats.decoding import MOST_LINE_BYTES, Undecodable, text_blocks
from lexisflow.ingest.formats.footers import (
    MOST_NOTE_LINES,
    RULE_SIGNS,
    Footer,
    is_rule,
    remark_on,
    stated_rows,
)
from lexisflow.ingest.formats.headers import MOST_TITLE_LINES, Wanted
from lexisflow.ingest.formats.layout import DELIMITERS, SAMPLE_ROWS, layout_of
from lexisflow.ingest.formats.lines import OpenQuote, Shape
from lexisflow.ingest.formats.opened import REPEATED_HEADER, OpenFile, without_headers
from lexisflow.ingest.notes import LINE, ReadingNotes
from lexisflow.ingest.sizes import unpacked_size

if TYPE_CHECKING:
    from lexisflow.ingest.formats.splitting import Splitter

#: For a smaller file, loading the kernel that splits lines takes longer than it saves.
_LARGE_BYTES = 16 << 20
#: How many rows the file's last value is compared with.
_ROWS_COMPARED = 500


def open_table(file: Path, wanted: Wanted, notes: ReadingNotes, stack: ExitStack) -> OpenFile:
    """A text file with a row on each line."""
    reader = _Reader(file, wanted, notes)
    return OpenFile(reader.header, reader.batches, reader.shape.dialect.delimiter == ",")


class _Reader:
    def __init__(self, file: Path, wanted: Wanted, notes: ReadingNotes) -> None:
        self._notes, source = notes, wanted.source
        self._file, self._wanted = file, wanted
        self._blocks = text_blocks(file, source.encoding, notes)
        #: The number of the first line of `_rest`, which is read but not yet parsed.
        self._line, self._rest = 1, b""
        #: The lines that were parsed last, and whether the file's last line has no line end.
        self._earlier, self._is_open_ended = b"", False
        self._alignment: Alignment | None = None
        #: The number of rows that the notes below the table state.
        self._stated: int | None = None
        most = (source.header_line or MOST_TITLE_LINES) + SAMPLE_ROWS
        while len(parts := self._rest.split(b"\n", most)) <= most:
            if len(self._rest) > MOST_LINE_BYTES or not self._read_more():
                break
        layout = layout_of([line.decode() for line in parts[:-1]], wanted, notes)
        dialect, self._alignment = layout.dialect, layout.alignment
        self._has_rules = any(map(is_rule, layout.below[:2]))
        filled = [row for row in layout.below if "".join(row).strip() and not is_rule(row)]
        filled = [row for row in filled if row != layout.header]
        width = self._width(layout.header, filled[:SAMPLE_ROWS])
        self.header = layout.header[:width]
        is_trailing = any(len(row) > width for row in filled[:1])
        fills = source.short_rows == "fill"
        is_spaced = self._alignment is not None or dialect.delimiter == " "
        self._footer = Footer(width + is_trailing, filled[:SAMPLE_ROWS], fills, is_spaced)
        is_trailing &= all(
            len(row) == width + 1 and not row[-1].strip()
            for row in filled
            if len(row) >= width or not self._footer.may_be_note(row)
        )
        self.shape = Shape(dialect, width, is_trailing, fills, notes)
        self._line, self._rest = layout.above + 1, self._rest.split(b"\n", layout.above)[-1]
        if self._alignment:
            self._rest = self._alignment.tabbed(self._rest)
        name = DELIMITERS.get(dialect.delimiter, dialect.delimiter)
        notes.guesses["delimiter"] = "runs of spaces" if self._alignment else name

    @staticmethod
    def _width(header: Sequence[str], rows: Sequence[Sequence[str]]) -> int:
        """The header's width, less unnamed last columns that the rows do not have."""
        named = max((i + 1 for i, name in enumerate(header) if name.strip()), default=1)
        usual = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        return usual if named <= usual < len(header) else len(header)

    def _read_more(self) -> bool:
        try:
            block = next(self._blocks, b"")
        except Undecodable as error:
            line = self._line + self._rest.count(b"\n") + error.line
            raise self._notes.error(f"On line {line:,}: {error}") from None
        if block and not block.endswith(b"\n"):
            block, self._is_open_ended = block + b"\n", not block.endswith((b'"', b" "))
        self._rest += self._alignment.tabbed(block) if self._alignment else block
        return bool(block)

    def batches(self, positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        count = 0
        for rows in self._batches(positions):
            count += (rows := without_headers(rows, self.header, self._notes)).height
            yield rows
        if self._stated not in (None, count) and not self._notes.counted(REPEATED_HEADER)[0]:
            self._notes.warnings.append(
                "file states another number of rows than it has. Check that it is whole"
            )

    def _batches(self, positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        splitter, is_last = self._splitter(positions), False
        while not is_last:
            # What may turn out to be the file's end waits until that is known.
            held = self._take(len(self._possible_notes()) or int(self._is_open_ended))
            if self._rest:
                yield from self._split_rest(splitter, positions, is_last=False)
            self._rest += held
            is_last = not self._read_more()
        self._stated = self._pass_over_notes(positions)
        if self._rest:
            yield from self._split_rest(splitter, positions, is_last=True)
        if splitter:
            yield from splitter.rest()

    def _splitter(self, positions: Sequence[int]) -> "Splitter | None":
        source = self._wanted.source
        # A repeated header must not pass for a row of digits.
        is_plain = not (source.unpivot or any(name.strip().isdigit() for name in self.header))
        is_plain &= self.shape.dialect.delimiter.isascii() and not self.shape.has_trailing_delimiter
        if not is_plain or unpacked_size(self._file) < _LARGE_BYTES:
            return None
        from lexisflow.ingest.formats.splitting import Splitter

        return Splitter(self.shape, positions, self._wanted.id_position(self.header))

    def _split_rest(
        self, splitter: "Splitter | None", positions: Sequence[int], is_last: bool
    ) -> Iterator[pl.DataFrame]:
        lines = None
        if splitter and self._holds_rule(self._rest):
            yield from splitter.rest()
        elif splitter:
            batches, lines = splitter.add(self._rest, self._line)
            yield from batches
        if lines is None:
            yield self._parse_rest(positions, is_last)
        else:
            self._earlier, self._rest, self._line = self._rest, b"", self._line + lines

    def _cells(self, line: bytes) -> list[str] | None:
        """The values of a line, if it is a row by itself."""
        try:
            cells = self.shape.dialect.split(text := line.decode())
        except OpenQuote:
            return None
        return None if self.shape.dialect.quotes and text.count('"') % 2 else cells

    def _possible_notes(self) -> list[list[str]]:
        """The last lines of `_rest`, from the first that may be a note."""
        found: list[list[str]] = []
        for line in islice(_backwards(self._rest), MOST_NOTE_LINES):
            if (cells := self._cells(line)) is None or not self._footer.may_be_note(cells):
                break
            found.append(cells)
        return found[::-1]

    def _take(self, count: int) -> bytes:
        """Remove the last `count` lines from `_rest`."""
        size = sum(len(line) + 1 for line in islice(_backwards(self._rest), count))
        if not size:
            return b""
        self._rest, taken = self._rest[:-size], self._rest[-size:]
        return taken

    def _pass_over_notes(self, positions: Sequence[int]) -> int | None:
        """Take from the file's end what is no row. Returns the number of rows that it states."""
        possible = self._possible_notes()
        below = possible[self._footer.start(possible) :]
        self._take(len(below))
        for cells in below:
            self._notes.count(remark_on(cells), 1)
        if self._is_open_ended and self._rest and not below:
            self._check_last_value(self.shape.width - 1 in positions)
        return next((count for cells in below if (count := stated_rows(cells)) is not None), None)

    def _check_last_value(self, is_read: bool) -> None:
        lines = islice(chain(_backwards(self._rest), _backwards(self._earlier)), _ROWS_COMPARED)
        last, *earlier = (
            cells[-1].strip() if cells and len(cells) == self.shape.width else None
            for cells in map(self._cells, lines)
        )
        if last is None or not (remark := cut_remark(last, [v for v in earlier if v is not None])):
            return
        line = self._line + self._rest.count(b"\n") - 1
        if remark == CUT and is_read:
            self._take(1)
            self.shape.refuse(CUT, line)
        elif remark == CUT or is_read:
            self._notes.count(MAY_BE_CUT, 1, line)

    def _parse_rest(self, positions: Sequence[int], is_last: bool) -> pl.DataFrame:
        block = self._earlier = self._rest
        if not self._holds_rule(block) and (rows := self._regular(block, positions)) is not None:
            done, self._rest = rows.height, b""
        else:
            lines, done = self.shape.mended(block, self._line, is_last, self._has_rules)
            left = block.count(b"\n") - done
            self._rest = b"\n".join(block.rsplit(b"\n", left + 1)[-left - 1 :]) if left else b""
            if len(self._rest) > MOST_LINE_BYTES:
                raise self._notes.error(
                    f"The quote on line {self._line + done:,} is not closed within "
                    f"{MOST_LINE_BYTES >> 20} MB. Close it."
                )
            text = (lines["text"] + "\n").str.join("").cast(pl.Binary).item()
            rows = self._parse(text, positions).with_columns(lines[LINE])
        self._line += done
        return rows

    def _holds_rule(self, block: bytes) -> bool:
        return self._has_rules and any(sign in block for sign in RULE_SIGNS)

    def _regular(self, block: bytes, positions: Sequence[int]) -> pl.DataFrame | None:
        """The rows of a block that needs no mending, or else None."""
        if (count := self.shape.regular_lines(block)) is None:
            return None
        try:
            rows = self._parse(block, positions)
        except pl.exceptions.PolarsError:
            return None
        if rows.height != count or _may_have_empty_row(rows):
            return None
        return rows.with_columns(pl.int_range(self._line, self._line + count).alias(LINE))

    def _parse(self, block: bytes, positions: Sequence[int]) -> pl.DataFrame:
        schema = {str(position): pl.String for position in range(self.shape.width)}
        if not block:
            return pl.DataFrame(schema=schema).select(map(str, positions))
        # Polars would take some first bytes for the mark of a packed file.
        is_like_packed = block.startswith((b"x", b"\x1f", b"("))
        return pl.read_csv(
            b"\n" + block if is_like_packed else block,
            has_header=False,
            skip_lines=int(is_like_packed),
            schema=schema,
            columns=list(positions),
            separator=self.shape.dialect.delimiter,
            quote_char='"' if self.shape.dialect.quotes else None,
        )


def _backwards(block: bytes) -> Iterator[bytes]:
    """The lines of a block, from the last."""
    end = len(block) - 1
    while end >= 0:
        start = block.rfind(b"\n", 0, end) + 1
        yield block[start:end]
        end = start - 1


def _may_have_empty_row(rows: pl.DataFrame) -> bool:
    first = rows.to_series()
    if not first.has_nulls() and str(first.min()) > '"':
        return False
    is_blank = pl.all().fill_null("").str.strip_chars() == ""
    suspects = rows.filter(first.fill_null("").str.strip_chars() == "")
    return bool(suspects.select(pl.all_horizontal(is_blank).any()).item())
