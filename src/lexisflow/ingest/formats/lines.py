"""The lines of a delimited file that Polars would refuse, or worse, read as something else."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from lexisflow.ingest.formats.footers import is_rule, remark_on, stated_rows
from lexisflow.ingest.notes import LINE, ReadingNotes, Remark

#: The most lines that one quoted value may span.
MOST_LINES_IN_ROW = 1000
#: The regular expression of a line grows with its values, and slows.
_WIDEST_PATTERN = 1000
_QUOTES = Remark(
    "a quote is unbalanced",
    "bad",
    "Close it, or set `quotes: false` in the source if quotes are ordinary signs there.",
)
_SPANNING = Remark("a quoted value spans several lines")
_FILLED = Remark("the last values are left off, and read as missing")


class OpenQuote(Exception):
    """The text ends inside a quoted value."""


@dataclass(frozen=True)
class Dialect:
    """How a file's lines hold values."""

    delimiter: str
    quotes: bool

    @cached_property
    def _value(self) -> re.Pattern[str]:
        sign, padding = re.escape(self.delimiter), " \t".replace(self.delimiter, "")
        return re.compile(
            rf'[{padding}]*+"((?:[^"]++|"")*+)(?:("[{padding}]*+)(?={sign}|\Z)|\Z)'
            rf'|(?![{padding}]*+")[^{sign}\n]*+'
        )

    def split(self, text: str) -> list[str] | None:
        """The values of one row, or None if its quotes are wrong."""
        if not self.quotes or '"' not in text:
            return text.split(self.delimiter)
        values, position = [], 0
        while position <= len(text):
            if not (match := self._value.match(text, position)):
                return None
            if match[1] is not None and match[2] is None:
                raise OpenQuote
            values.append(match[0] if match[1] is None else match[1].replace('""', '"'))
            position = match.end() + 1
        return values

    def row(self, lines: Sequence[str], start: int) -> tuple[list[str] | None, int]:
        """The values of the row that starts at a line, and how many lines it takes."""
        for end in range(start, min(start + MOST_LINES_IN_ROW, len(lines))):
            if end == start or '"' in lines[end].replace('""', ""):
                try:
                    values = self.split("\n".join(lines[start : end + 1]))
                except OpenQuote:
                    continue
                return values, 1 if values is None else end + 1 - start
        if start + MOST_LINES_IN_ROW > len(lines):
            raise OpenQuote
        return None, 1

    def line(self, values: Sequence[str]) -> str:
        """A line of `values` that any reader takes alike."""
        if self.quotes:
            values = ['"' + value.replace('"', '""') + '"' for value in values]
        return self.delimiter.join(values)


@dataclass(frozen=True)
class Shape:
    """What a file's rows must look like."""

    dialect: Dialect
    width: int
    #: Whether rows may end in a delimiter that the header lacks.
    has_trailing_delimiter: bool
    fills_short_rows: bool
    notes: ReadingNotes

    @cached_property
    def _not_structure(self) -> bytes:
        structure = (
            f'\n"{self.dialect.delimiter}' if self.dialect.quotes else f"\n{self.dialect.delimiter}"
        )
        return bytes(set(range(256)) - set(structure.encode()))

    def regular_lines(self, block: bytes) -> int | None:
        """The number of lines, if each surely is one row of the right width. This is quick."""
        if self.has_trailing_delimiter:
            return None
        skeleton = block.translate(None, self._not_structure)
        if b'"' in skeleton:
            if self.dialect.delimiter != " " and b" " in block and b' "' in block:
                return None
            skeleton = skeleton.replace(b'""', b"")
        row = (self.dialect.delimiter * (self.width - 1) + "\n").encode()
        lines = len(skeleton) // len(row)
        return lines if skeleton == row * lines else None

    def mended(
        self, block: bytes, first_line: int, is_last: bool, has_rules: bool
    ) -> tuple[pl.DataFrame, int]:
        """The `text` and LINE of the good rows, and the number of lines that are dealt with.

        Lines of a row that goes on in the next block are not. Bad and empty rows are counted.
        """
        text = pl.Series("text", [block]).cast(pl.String).str.split("\n").explode()[:-1]
        if self.has_trailing_delimiter:
            # It stays on a row that needs it, which then has the header's width as it is.
            shortened = text.str.strip_suffix(self.dialect.delimiter)
            text = shortened.zip_with(self._is_regular(shortened), text)
        is_odd = ~self._is_regular(text)
        if has_rules:
            is_odd |= ~text.str.contains(r"[\p{L}\d]") | text.str.starts_with("(")
        odd = is_odd.arg_true().to_list()
        lines = text.to_list() if odd else []
        changes: dict[int, str | None] = {}
        done = len(text)
        for index in odd:
            if index in changes:
                continue
            try:
                values, count = self.dialect.row(lines, index)
            except OpenQuote:
                if not is_last:
                    done = index
                    break
                values, count = None, 1
            if count > 1 and self._are_rows(lines[index : index + count]):
                values, count = None, 1
            changes |= dict.fromkeys(range(index, index + count))
            changes[index] = self._line(values, first_line + index, count)
        if changes:
            text = text.scatter(list(changes), pl.Series(changes.values(), dtype=pl.String))
        rows = text.head(done).to_frame().with_row_index(LINE)
        return rows.with_columns(pl.col(LINE).cast(pl.Int64) + first_line).drop_nulls(), done

    def _is_regular(self, text: pl.Series) -> pl.Series:
        sign = f"\\x{ord(self.dialect.delimiter):02x}"
        quote = '"' if self.dialect.quotes else ""
        is_filled = text.str.contains(rf"[^\s{sign}{quote}]")
        if not quote or self.width > _WIDEST_PATTERN:
            is_plain = ~text.str.contains(quote, literal=True) if quote else True
            return is_filled & is_plain & (text.str.count_matches(sign) == self.width - 1)
        value = rf'(?:[^"{sign}]*|"(?:[^"]|"")*")'
        return is_filled & text.str.contains(rf"^{value}(?:{sign}{value}){{{self.width - 1}}}$")

    def _are_rows(self, lines: Sequence[str]) -> bool:
        """Whether two stray quotes, and not one long value, tie these lines together."""
        return all(line.count(self.dialect.delimiter) >= self.width - 1 for line in lines if line)

    def _line(self, values: list[str] | None, number: int, count: int) -> str | None:
        if values is None:
            self.refuse(_QUOTES, number)
            return None
        if not "".join(values).strip() or is_rule(values) or stated_rows(values) is not None:
            self.notes.count(remark_on(values), 1)
            return None
        if self.has_trailing_delimiter and not "".join(values[self.width :]).strip():
            values = values[: self.width]
        if len(values) < self.width and self.fills_short_rows:
            self.notes.count(_FILLED, 1)
            values += [""] * (self.width - len(values))
        if len(values) != self.width:
            more, remedy = "more", "Put values that hold the delimiter in quotes."
            if len(values) < self.width:
                more = "fewer"
                remedy = (
                    "Check that the file is whole. If it leaves off empty last values, set "
                    f"`{self.notes.key('short_rows')}: fill`."
                )
            what = f"there are {more} values than the header's {self.width:,}"
            self.refuse(Remark(what, "bad", remedy), number)
            return None
        self.notes.count(_SPANNING, int(count > 1))
        return self.dialect.line(values)

    def refuse(self, remark: Remark, number: int) -> None:
        """Count the line `number` as a bad row."""
        self.notes.count(remark, 1, number)
        self.notes.add_rows(1, bad=1)
