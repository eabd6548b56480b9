"""Telling the delimiter and the header of a text file from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from lexisflow.ingest.formats.aligned import Alignment
from lexisflow.ingest.formats.headers import MOST_TITLE_LINES, Wanted, header_index, named_by_user
from lexisflow.ingest.formats.lines import Dialect, OpenQuote
from lexisflow.ingest.formats.opened import count_titles
from lexisflow.ingest.notes import ReadingNotes

DELIMITERS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe", " ": "space"}
SAMPLE_ROWS = 20
#: How much is searched for the header, unless the first lines alone are longer.
_SAMPLE_CHARACTERS = 100_000

#: A row's values, and the index of the line that follows it.
_Row = tuple[list[str], int]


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


@dataclass(frozen=True)
class FileLayout:
    """How a file holds its table."""

    dialect: Dialect
    alignment: Alignment | None
    #: The number of lines before the data, and the first rows of it.
    above: int
    header: list[str]
    below: list[list[str]]


@dataclass(frozen=True)
class _Attempt:
    """The first lines, as one delimiter parts them."""

    dialect: Dialect
    alignment: Alignment | None
    lines: Sequence[str]
    rows: list[_Row]
    #: Which row is the header.
    index: int
    score: tuple[int, ...]


def _attempt(
    lines: Sequence[str], sign: str, wanted: Wanted, alignment: Alignment | None = None
) -> _Attempt:
    source, is_spaced = wanted.source, sign == " "
    dialect = Dialect("\t" if alignment else sign, source.quotes)
    if alignment:
        lines = (
            alignment.tabbed("".join(f"{line}\n" for line in lines).encode())
            .decode()
            .split("\n")[:-1]
        )
    rows = _rows(lines, dialect, (source.header_line or 1) - 1)
    cells = [values for values, _ in rows]
    if source.header:
        fitting = sum(len(values) == len(source.header) for values in cells)
        index, score = 0, (fitting, 0 if is_spaced else max(map(len, cells)))
    else:
        top = cells[:MOST_TITLE_LINES]
        index = 0 if source.header_line else header_index(top, wanted, is_spaced=is_spaced)
        score = (wanted.found_in(cells[index]), 0 if is_spaced else len(cells[index]))
    return _Attempt(dialect, alignment, lines, rows, index, score)


def _spaced(lines: Sequence[str], wanted: Wanted) -> _Attempt:
    """Two spaces may have an empty value between them, or line columns up. The rows tell which."""
    source = wanted.source
    single, runs = (_attempt(lines, " ", wanted, how) for how in (None, Alignment(source.quotes)))
    line = runs.rows[runs.index][1]
    table = "\n".join(lines[line - 1 : line + SAMPLE_ROWS])
    if "\t" in table or not re.search(r"(?m)  |^ ", table):
        runs = single
    elif not source.header:
        alignment = Alignment(source.quotes, lines[line - 1], lines[line : line + SAMPLE_ROWS])
        # Titles are left as they were, since their words stand under no name.
        placed = _attempt(lines, " ", wanted, alignment).lines
        runs = replace(runs, alignment=alignment, lines=[*runs.lines[:line], *placed[line:]])

    def fitting(attempt: _Attempt) -> int:
        header, above = attempt.rows[attempt.index]
        rows = _rows(attempt.lines, attempt.dialect, above)
        return sum(len(values) == len(source.header or header) for values, _ in rows)

    best = max(runs, single, key=fitting)
    # The words of a title above a table with another delimiter may name columns too.
    delimited = sum(bool(re.search("[,;|\t]", row)) for row in table.split("\n")[1:])
    is_title = delimited > 2 * fitting(best) and source.short_rows != "fill"
    return replace(best, score=(0, 0)) if is_title else best


def layout_of(lines: Sequence[str], wanted: Wanted, notes: ReadingNotes) -> FileLayout:
    """The layout under which a line names most of the wanted columns."""
    source = wanted.source
    if not "".join(lines[(source.header_line or 1) - 1 :]).strip():
        raise notes.error("It is empty, or ends before its header. Export it again.")
    signs = [sign for sign in DELIMITERS if any(sign in line for line in lines)]
    best = max(
        (
            _spaced(lines, wanted) if sign == " " else _attempt(lines, sign, wanted)
            for sign in ([source.delimiter] if source.delimiter else dict.fromkeys([",", *signs]))
        ),
        key=lambda attempt: attempt.score,
    )
    header, above = best.rows[best.index]
    if source.header and not source.header_line:
        above = 0
    below = [values for values, _ in _rows(best.lines, best.dialect, above)]
    if source.header:
        widths = Counter(len(values) for values in below if "".join(values).strip()).most_common(1)
        usual = next((row for row in below if widths and len(row) == widths[0][0]), source.header)
        header = named_by_user(source.header, usual, wanted, notes)
    elif source.header_line is None:
        titles = [values for values, _ in best.rows[: best.index]]
        if best.alignment or best.dialect.delimiter == " ":
            # A title may have as many words as the table has columns.
            titles = [row if row[0][:1].isdigit() else [" ".join(row)] for row in titles]
        count_titles(titles, header, above, notes)
    return FileLayout(best.dialect, best.alignment, above, header, below)
