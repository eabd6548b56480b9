"""CSV and its kin. A quick look at each block decides whether Polars may parse it as it is."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import polars as pl

from lexisflow.ingest.formats.decoding import MOST_LINE_BYTES, Undecodable, text_blocks
from lexisflow.ingest.formats.headers import MOST_TITLE_LINES, Wanted, header_index, named_by_user
from lexisflow.ingest.formats.lines import Dialect, OpenQuote, Shape
from lexisflow.ingest.formats.opened import OpenFile, count_titles, without_headers
from lexisflow.ingest.notes import LINE, ReadingNotes

_DELIMITERS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe", " ": "space"}
_SAMPLE_ROWS = 20
#: How much is searched for the header, unless the first lines alone are longer.
_SAMPLE_CHARACTERS = 100_000

#: A row's values, and the index of the line that follows it.
_Row = tuple[list[str], int]


def open_table(file: Path, wanted: Wanted, notes: ReadingNotes, stack: ExitStack) -> OpenFile:
    """A text file with a row on each line."""
    reader = _Reader(file, wanted, notes)
    return OpenFile(reader.header, reader.batches, reader.shape.dialect.delimiter == ",")


class _Reader:
    def __init__(self, file: Path, wanted: Wanted, notes: ReadingNotes) -> None:
        self._notes, source = notes, wanted.source
        self._blocks = text_blocks(file, source.encoding, notes)
        #: The number of the first line of `_rest`, which is read but not yet parsed.
        self._line, self._rest = 1, b""
        most = (source.header_line or MOST_TITLE_LINES) + _SAMPLE_ROWS
        while len(parts := self._rest.split(b"\n", most)) <= most:
            if len(self._rest) > MOST_LINE_BYTES or not self._read_more():
                break
        lines = [line.decode() for line in parts[:-1]]
        dialect, above, self.header, below = _layout(lines, wanted, notes)
        filled = [values for values, _ in below if "".join(values).strip()]
        width = self._width([row for row in filled[:_SAMPLE_ROWS] if row != self.header])
        self.header = self.header[:width]
        is_trailing = bool(filled) and all(
            len(row) == width + 1 and not row[-1].strip() for row in filled if row != self.header
        )
        is_trailing &= any(len(row) > width for row in filled)
        self.shape = Shape(dialect, width, is_trailing, source.short_rows == "fill", notes)
        self._line, self._rest = above + 1, self._rest.split(b"\n", above)[-1]
        notes.guesses["delimiter"] = _DELIMITERS.get(dialect.delimiter, dialect.delimiter)

    def _width(self, rows: Sequence[Sequence[str]]) -> int:
        """The header's width, less unnamed last columns that the rows do not have."""
        named = max((i + 1 for i, name in enumerate(self.header) if name.strip()), default=1)
        usual = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        return usual if named <= usual < len(self.header) else len(self.header)

    def _read_more(self) -> bool:
        try:
            block = next(self._blocks, b"")
        except Undecodable as error:
            line = self._line + self._rest.count(b"\n") + error.line
            raise self._notes.error(f"On line {line:,}: {error}") from None
        self._rest += block
        return bool(block)

    def batches(self, positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        is_last = False
        while not is_last:
            if self._rest:
                yield self._parse_rest(positions, is_last=False)
            is_last = not self._read_more()
        if self._rest:
            yield self._parse_rest(positions, is_last=True)

    def _parse_rest(self, positions: Sequence[int], is_last: bool) -> pl.DataFrame:
        block = self._rest
        if (rows := self._regular(block, positions)) is not None:
            done, self._rest = rows.height, b""
        else:
            lines, done = self.shape.mended(block, self._line, is_last)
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
        return without_headers(rows, self.header, self._notes)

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


def _may_have_empty_row(rows: pl.DataFrame) -> bool:
    first = rows.to_series()
    if not first.has_nulls() and str(first.min()) > '"':
        return False
    is_blank = pl.all().fill_null("").str.strip_chars() == ""
    suspects = rows.filter(first.fill_null("").str.strip_chars() == "")
    return bool(suspects.select(pl.all_horizontal(is_blank).any()).item())


def _rows(lines: Sequence[str], dialect: Dialect, start: int = 0) -> list[_Row]:
    rows: list[_Row] = []
    size = 0
    while start < len(lines) and (size < _SAMPLE_CHARACTERS or len(rows) < 3):
        try:
            values, count = dialect.row(lines, start)
        except OpenQuote:
            values, count = None, 1
        size += len(lines[start])
        rows.append((values or lines[start].split(dialect.delimiter), start + count))
        start += count
    return rows


def _layout(
    lines: Sequence[str], wanted: Wanted, notes: ReadingNotes
) -> tuple[Dialect, int, list[str], list[_Row]]:
    """The dialect, the number of lines before the data, the header, and the first data rows."""
    source = wanted.source
    start = (source.header_line or 1) - 1
    if not "".join(lines[start:]).strip():
        raise notes.error("It is empty, or ends before its header. Export it again.")
    signs = [sign for sign in _DELIMITERS if any(sign in line for line in lines)]
    best = None
    for sign in [source.delimiter] if source.delimiter else dict.fromkeys([",", *signs]):
        dialect = Dialect(sign, source.quotes)
        rows = _rows(lines, dialect, start)
        cells = [values for values, _ in rows]
        if source.header:
            fitting = sum(len(values) == len(source.header) for values in cells)
            index, score = 0, (fitting, 0 if sign == " " else max(map(len, cells)))
        else:
            index = 0 if source.header_line else header_index(cells[:MOST_TITLE_LINES], wanted)
            score = (wanted.found_in(cells[index]), 0 if sign == " " else len(cells[index]))
        if best is None or score > best[0]:
            best = score, dialect, rows, index
    assert best is not None
    _, dialect, rows, index = best
    header, above = rows[index]
    if source.header:
        above, below = (above, rows[1:]) if source.header_line else (0, rows)
        widths = Counter(len(values) for values, _ in below if "".join(values).strip())
        usual = [
            values for values, _ in below if widths and len(values) == widths.most_common(1)[0][0]
        ]
        header = named_by_user(source.header, usual[0] if usual else source.header, wanted, notes)
        return dialect, above, header, below
    if source.header_line is None:
        count_titles([values for values, _ in rows[:index]], header, above, notes)
    return dialect, above, header, _rows(lines, dialect, above)
