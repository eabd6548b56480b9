"""Text whose columns are lined up with runs of spaces, as lines with a tab between values."""

import re
from collections.abc import Sequence

import polars as pl

_QUOTED = r'"(?:[^"]|"")*"|[^ \t]+'
_PLAIN = r"[^ \t]+"


class Alignment:
    """Where a header's names stand tells which cell of a row is empty, or has a space in it."""

    def __init__(self, quotes: bool, header: str = "", rows: Sequence[str] = ()) -> None:
        self._value = _QUOTED if quotes else _PLAIN
        header = header.replace("\xa0", " ")
        self._spans = [name.span() for name in re.finditer(self._value, header)]
        placed = [self._placed(row.replace("\xa0", " ")) for row in rows if row.strip()]
        # Else the spaces are only padding, and a value's place means nothing.
        if "  " not in f" {header}" or 2 * placed.count(None) > len(placed) - 1:
            self._spans = []

    def tabbed(self, block: bytes) -> bytes:
        """Whole lines, as many as there were."""
        if not block:
            return block
        # A table that was copied from a web page has no-break spaces.
        block = block.replace("\xa0".encode(), b" ")
        lines = pl.Series([block]).cast(pl.String).str.split("\n").explode()[:-1]
        values = lines.str.extract_all(self._value)
        text = values.list.join("\t")
        if self._spans:
            is_odd = values.list.len() != len(self._spans)
            for start, end in self._spans:
                is_odd |= lines.str.slice(start, end - start).str.strip_chars() == ""
            odd = is_odd.arg_true()
            placed = pl.Series([self._placed(line) for line in lines.gather(odd)], dtype=pl.String)
            text = text.scatter(odd, placed.fill_null(text.gather(odd)))
        tabbed: bytes = (text + "\n").str.join("").cast(pl.Binary).item()
        return tabbed

    def _placed(self, line: str) -> str | None:
        """The line, if each of its words stands under one name, or next to a word that does."""
        cells = [""] * len(self._spans)
        for run in re.finditer(rf"(?:{self._value})(?: (?:{self._value}))*", line):
            words = [
                (word[0], self._under(run.start() + word.start(), run.start() + word.end()))
                for word in re.finditer(self._value, run[0])
            ]
            under = {column for _, columns in words for column in columns}
            for word, columns in words:
                if len(own := columns or under) != 1:
                    return None
                column = min(own)
                cells[column] = f"{cells[column]} {word}".lstrip()
            if any(f" {cells[column]} " not in f" {run[0]} " for column in under):
                return None
        return "\t".join(cells)

    def _under(self, start: int, end: int) -> set[int]:
        return {index for index, (a, b) in enumerate(self._spans) if start < b and a < end}
