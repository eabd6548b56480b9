"""Arranging a table's rows and columns so that it can be read, and fits the page."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby

from lexisflow.report.blocks import Column, Row, Table

#: Widths are in digits. This many fit an A4 page in the widest of the usual fonts.
PAGE_WIDTH = 88
#: A longer word is broken, and a longer label is wrapped.
LONGEST_WORD, _UNWRAPPED = 22, 12
_PADDING, _INDENT, _BOLD = 1.6, 1.5, 1.14
_LONGEST_TEXT, _REMEMBERED = 200, 10_000
_NARROW = re.compile(r"[ .,():/\-filtjr]")
_WIDE = re.compile(r"[MWmw%<>=×−∞\u2e80-\uffff]")


def under_headings(rows: Iterable[tuple[str, Sequence[str]]]) -> list[Row]:
    """Each run of rows, indented under its heading. Rows without one stay as they are."""
    arranged = []
    for title, run in groupby(rows, lambda row: row[0]):
        arranged += [Row([title], "heading")] if title else []
        arranged += [Row(cells, "indented" if title else "plain") for _, cells in run]
    return arranged


def least_widths(table: Table) -> list[float]:
    """What each column needs if labels and headings are wrapped, and no number is."""
    widths = []
    for place, column in enumerate(table.columns):
        cells = _cells(table, place)
        need = max(map(_width, cells), default=0)
        if not column.is_number:
            need = max(min(need, _UNWRAPPED), *map(_longest_word, ["", *cells]))
        need += _indent(table, place)
        spanned = sum(x.group == column.group for x in table.columns)
        titles = (_longest_word(column.heading), _longest_word(column.group) / spanned)
        widths.append(max(need, _BOLD * max(titles)) + _PADDING)
    return widths


def natural_widths(table: Table) -> list[float]:
    """What each column takes if only its heading is wrapped, and that just once."""
    widths = []
    for place, (column, least) in enumerate(zip(table.columns, least_widths(table), strict=True)):
        cells = max(map(_width, _cells(table, place)), default=0) + _indent(table, place)
        title = _BOLD * _width(column.heading)
        title = title if title < 20 else 0.6 * title
        widths.append(max(least, max(cells, title) + _PADDING))
    return widths


def fitted(table: Table) -> Iterator[Table]:
    """The table, or parts of it that each fit the page and repeat the labels of the rows."""
    rows = [replace(row, cells=list(map(_shortened, row.cells))) for row in table.rows]
    columns = [Column(_shortened(x.heading), x.is_number, x.group) for x in table.columns]
    table = replace(table, rows=rows, columns=columns)
    if table.is_folded:
        yield table
        return
    widths = least_widths(table)
    labels = [i for i, column in enumerate(columns) if not column.is_number]
    room = PAGE_WIDTH - sum(widths[i] for i in labels)
    parts: list[list[int]] = [[]]
    for unit in _units(columns, widths, room):
        if parts[-1] and sum(widths[i] for i in (*parts[-1], *unit)) > room:
            parts.append([])
        parts[-1] += unit
    if len(parts) == 1:
        yield table
        return
    for number, part in enumerate(parts):
        kept = sorted([*labels, *part])
        yield replace(
            table,
            columns=[columns[i] for i in kept],
            rows=[
                row if row.kind == "heading" else Row([row.cells[i] for i in kept], row.kind)
                for row in rows
            ],
            notes=table.notes if part is parts[-1] else (),
            is_continued=number > 0,
        )


def _units(columns: Sequence[Column], widths: Sequence[float], room: float) -> Iterator[list[int]]:
    """The columns of numbers. Those of a group, or of a long run, stay together if they can."""
    numbers = [i for i, column in enumerate(columns) if column.is_number]
    for group, run in groupby(numbers, lambda i: columns[i].group):
        places = list(run)
        is_whole = (group or len(places) > 2) and sum(widths[i] for i in places) <= room
        yield from [places] if is_whole else ([i] for i in places)


def _cells(table: Table, place: int) -> set[str]:
    return {row.cells[place] for row in table.rows if row.kind != "heading"}


def _indent(table: Table, place: int) -> float:
    return _INDENT * (place == 0 and any(row.kind == "indented" for row in table.rows))


@lru_cache(_REMEMBERED)
def _width(text: str) -> float:
    return len(text) - 0.45 * len(_NARROW.findall(text)) + 0.5 * len(_WIDE.findall(text))


@lru_cache(_REMEMBERED)
def _longest_word(text: str) -> float:
    words = re.split(r"\s(?!CI\))|(?<=[a-z]-)(?=[A-Za-z])", text)
    return min(max(map(_width, words)), LONGEST_WORD)


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"
