"""Excel workbooks. A sheet is read whole, so its size is checked first."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path
from typing import IO, cast
from zipfile import ZipFile, is_zipfile

import fastexcel
import polars as pl

from lexisflow.ingest.formats.footers import EMPTY_ROW, MOST_NOTE_LINES, Footer, is_rule, remark_on
from lexisflow.ingest.formats.headers import MOST_TITLE_LINES, Wanted, header_index, named_by_user
from lexisflow.ingest.formats.opened import OpenFile, chosen, count_titles, without_headers
from lexisflow.ingest.notes import LINE, ReadingNotes
from lexisflow.ingest.types.values import STORED_NUMBER

#: Excel keeps 15 digits of a number.
_EXACT_BELOW = 1e15
#: A million rows of twenty short values stay within both. Empty cells between others count.
_MOST_BYTES = 1 << 30
_MOST_CELLS = 30_000_000
_BLOCK_BYTES = 4 << 20
#: In a sheet's XML, the cells that have content: the last, and those beyond column Z.
_LAST_CELL = re.compile(rb'(?s).* r="[A-Z]{1,3}([0-9]{1,9})"[^<>]{0,99}(?<!/)>(?!</c>)')
_FAR_CELL = re.compile(rb' r="([A-Z]{2,3})[0-9]{1,9}"[^<>]{0,99}(?<!/)>(?!</c>)')


def open_table(file: Path, wanted: Wanted, notes: ReadingNotes, stack: ExitStack) -> OpenFile:
    """The sheet that the study names, or else the only one that has its columns."""
    _require_small(file, notes)
    book, source = fastexcel.read_excel(file.read_bytes()), wanted.source
    names = book.sheet_names
    if source.sheet is None and len(names) > 1:
        tops = {name: _top(book, name, MOST_TITLE_LINES) for name in names}
        found = {name: max(map(wanted.found_in, top)) for name, top in tops.items() if top}
        # A sheet that lacks some of the columns may still be another year of the same table.
        names = [name for name in found if 2 * found[name] >= max(found.values())] or names
    sheet = chosen("sheet", source.sheet, names, notes)
    top = _top(book, sheet, (source.header_line or MOST_TITLE_LINES) + 1)
    if len(top) < (source.header_line or 1):
        raise notes.error("It is empty, or ends before its header. Export it again.")
    line = source.header_line or (0 if source.header else header_index(top, wanted) + 1)
    if source.header:
        header = named_by_user(source.header, top[-1], wanted, notes)
    else:
        header = top[line - 1]
        if source.header_line is None:
            count_titles(top[: line - 1], header, line, notes)

    def batches(positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        cells = _cells(book, sheet).with_row_index(LINE, offset=1).slice(line)
        cells = _without_notes(cells, notes)
        is_blank = pl.exclude(LINE).fill_null("").str.strip_chars() == ""
        rows = cells.filter(~pl.all_horizontal(is_blank))
        notes.count(EMPTY_ROW, cells.height - rows.height)
        rows = rows.select(*map(str, positions), pl.col(LINE).cast(pl.Int64))
        yield without_headers(rows, header, notes)

    return OpenFile(header, batches)


def _without_notes(cells: pl.DataFrame, notes: ReadingNotes) -> pl.DataFrame:
    """The rows below a header, less a rule above them and notes below them."""
    text = cells.drop(LINE).fill_null("")
    first = int(text.height > 0 and is_rule(text.row(0)))
    footer = Footer(text.width, text.slice(first, MOST_NOTE_LINES).rows(), fills=True)
    last = text.slice(first).tail(MOST_NOTE_LINES).rows()
    possible = list(takewhile(footer.may_be_note, reversed(last)))[::-1]
    passed = [*text.head(first).rows(), *possible[footer.start(possible) :]]
    for row in passed:
        notes.count(remark_on(row), 1)
    return cells.slice(first, cells.height - len(passed))


def _require_small(file: Path, notes: ReadingNotes) -> None:
    """The library would run out of memory, which ends the process without a word."""
    too_large = notes.error(f"It holds more than {_MOST_BYTES >> 20:,} MB. Save it as CSV.")
    if file.stat().st_size > _MOST_BYTES:
        raise too_large
    if not is_zipfile(file):
        return
    with ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise too_large
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
                with archive.open(name) as sheet:
                    if _cells_spanned(sheet) > _MOST_CELLS:
                        raise notes.error(
                            f"A sheet spans more than {_MOST_CELLS:,} cells. Delete any stray "
                            "cells far from the table, or save it as CSV."
                        )


def _cells_spanned(sheet: IO[bytes]) -> int:
    """The cells from A1 to the last row and column with content, taking 26 columns at least."""
    rows, columns, block = 0, 26, b""
    while more := sheet.read(_BLOCK_BYTES):
        block = block[-200:] + more
        if last := _LAST_CELL.match(block):
            rows = max(rows, int(last[1]))
        for letters in set(_FAR_CELL.findall(block)):
            places = enumerate(reversed(letters))
            columns = max(columns, sum((letter - 64) * 26**place for place, letter in places))
    return rows * columns


def _top(book: fastexcel.ExcelReader, name: str, rows: int) -> list[list[str]]:
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, n_rows=rows, dtypes="string")
    return [[cell or "" for cell in row] for row in sheet.to_polars().rows()] if sheet.width else []


def _cells(book: fastexcel.ExcelReader, name: str) -> pl.DataFrame:
    """Every cell as text. The library's own text rounds numbers, and makes errors empty."""
    texts, errors = book.load_sheet(
        name, header_row=None, skip_rows=0, dtypes="string"
    ).to_arrow_with_errors()
    # Only cells that are stored as numbers have a truth value.
    numbers, truths = (
        book.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype).to_polars()
        for dtype in cast(list[fastexcel.DType], ["float", "boolean"])
    )
    faults: dict[int, dict[int, str]] = {}
    for error in errors.errors if errors else ():
        row, position = error.offset_position
        faults.setdefault(position, {})[row] = "#N/A" if "(NA)" in error.detail else "#VALUE!"
    columns = []
    for position, text in enumerate(cast(pl.DataFrame, pl.from_arrow(texts))):
        number, is_number = numbers[:, position], truths[:, position].is_not_null()
        is_fraction = (is_number & (number != number.floor())).fill_null(False)
        text = (STORED_NUMBER + number.cast(pl.String)).zip_with(is_fraction, text)
        is_rounded = (is_number & (number.abs() >= _EXACT_BELOW)).fill_null(False)
        if is_rounded.any():
            spelled = [f"{STORED_NUMBER}{value:.14E}" for value in number.filter(is_rounded)]
            text = text.scatter(is_rounded.arg_true(), spelled)
        if position in faults:
            text = text.scatter(list(faults[position]), list(faults[position].values()))
        columns.append(text.alias(str(position)))
    return pl.DataFrame(columns)
