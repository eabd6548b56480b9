"""The report as one page of HTML that needs no network."""

import base64
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from html import escape
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from lexisflow.report.blocks import Column, Document, Table
from lexisflow.report.hidden import HIDDEN
from lexisflow.report.tables.layout import LONGEST_WORD, PAGE_WIDTH, least_widths, natural_widths

_MOST_BYTES_A_FIGURE = 2_000_000
#: The text of a figure of more points than this is too small on a phone.
_WIDEST_ON_A_PHONE = 405
#: A shorter end of a heading, such as "(95% CI)", is not wrapped.
_LONGEST_UNIT = 12


@cache
def page_template() -> Template:
    """Compiled once, which a worker does while it waits for the figures."""
    environment = Environment(
        loader=PackageLoader("lexisflow.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"kind": lambda block: type(block).__name__}
    return environment.get_template("report.html")


def as_html(document: Document, find: Callable[[str], Path | None], figure_bytes: int) -> str:
    """The page. It holds figures until they have taken `figure_bytes`."""
    widths = {id(x): _width(x) for x in document.blocks if isinstance(x, Table)}
    return page_template().render(
        document=document,
        image=_Images(find, figure_bytes).embedded,
        grid=lambda table: _grid(table, widths[id(table)]),
        widths=sorted(set(widths.values())),
    )


def table_html(table: Table) -> str:
    """One table with its caption and notes, for a notebook, which has its own styles."""
    return f"<p><b>{escape(table.caption)}</b></p>{_grid(table, _width(table))}"


def _width(table: Table) -> int:
    """In digits. On a screen that is narrower, each row is set as a list."""
    return 3 * math.ceil(sum(least_widths(table)) / 3)


def _grid(table: Table, width: int) -> str:
    """A table and its notes. A template would take ten times as long over its cells."""
    spacing = "tight" if width + len(table.columns) > PAGE_WIDTH else ""
    if not table.is_folded and sum(natural_widths(table)) <= PAGE_WIDTH:
        spacing = "roomy"
    groups = "".join(
        f'<th class="group" scope="colgroup" colspan="{count}"><span>{escape(name)}</span></th>'
        if name
        else f'<td colspan="{count}"></td>'
        for name, count in table.groups
    )
    headings = "".join(map(_heading, table.columns))
    head = "".join(f"<tr>{cells}</tr>" for cells in (groups, headings) if cells)
    notes = f'<p class="notes">{escape(" ".join(table.notes))}</p>' * bool(table.notes)
    return (
        f'<div class="grid w{width} {spacing}"><table>\n<thead>{head}</thead>\n'
        f"<tbody>\n{''.join(_rows(table))}</tbody></table></div>\n{notes}"
    )


def _heading(column: Column) -> str:
    start, bracket, end = map(escape, column.heading.rpartition("("))
    if bracket and len(end) < _LONGEST_UNIT:
        bracket, end = '<span class="whole">(', f"{end}</span>"
    return f'<th scope="col"{_look(column, column.heading)}>{start}{bracket}{end}</th>'


def _rows(table: Table) -> Iterator[str]:
    labels = [escape(" · ".join(filter(None, (x.group, x.heading)))) for x in table.columns]
    for row in table.rows:
        if row.kind == "heading":
            cells = f'<th class="long" colspan="{len(labels)}">{escape(row.cells[0])}</th>'
        else:
            cells = "".join(
                f'<td data-label="{label}"{_look(column, cell)}>{_cell(column, cell)}</td>'
                for label, column, cell in zip(labels, table.columns, row.cells, strict=True)
            )
        yield (
            f"<tr>{cells}</tr>\n"
            if row.kind == "plain"
            else f'<tr class="{row.kind}">{cells}</tr>\n'
        )


def _cell(column: Column, text: str) -> str:
    return f"<i>{HIDDEN}</i>" if text == HIDDEN and column.is_number else escape(text)


def _look(column: Column, text: str) -> str:
    if column.is_number:
        return ' class="n"'
    return ' class="long"' * any(len(word) > LONGEST_WORD for word in text.split())


@dataclass(frozen=True)
class _Image:
    address: str
    is_wide: bool


@dataclass
class _Images:
    find: Callable[[str], Path | None]
    room: int

    def embedded(self, path: str) -> _Image | None:
        """The figure as an address that holds it, while there is room for it."""
        file = self.find(f"{path}.svg")
        if file is None or file.stat().st_size > min(self.room, _MOST_BYTES_A_FIGURE):
            return None
        self.room -= file.stat().st_size
        width = re.search(rb'<svg[^>]* width="([\d.]+)pt"', content := file.read_bytes())
        address = f"data:image/svg+xml;base64,{base64.b64encode(content).decode()}"
        return _Image(address, width is not None and float(width[1]) > _WIDEST_ON_A_PHONE)
