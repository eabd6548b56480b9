"""What a report is made of. All text is plain, for the page and the Word file to escape."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

_KEY = re.compile(r"`([a-z][^`]*)`")


@dataclass(frozen=True)
class Span:
    """Words within a paragraph. On the page, `link` leads to the block with that anchor."""

    text: str
    style: Literal["plain", "strong", "code"] = "plain"
    link: str = ""


Role = Literal["text", "finding", "item", "caution", "warning", "notice", "methods"]


@dataclass(frozen=True)
class Paragraph:
    spans: Sequence[Span]
    role: Role = "text"


def paragraph(*parts: str | Span, role: Role = "text") -> Paragraph:
    """A paragraph in which each plain string is a plain span."""
    return Paragraph([Span(x) if isinstance(x, str) else x for x in parts if x], role)


def with_keys(message: str) -> list[Span]:
    """A message whose keys of the study file stand in backticks, with those set as code."""
    parts = enumerate(_KEY.split(message))
    return [Span(text, "code" if place % 2 else "plain") for place, text in parts if text]


@dataclass(frozen=True)
class Heading:
    """A heading within a section."""

    text: str
    subtitle: str = ""
    anchor: str = ""


@dataclass(frozen=True)
class Column:
    """Neighbours with the same `group` stand under it as a common heading."""

    heading: str
    is_number: bool = True
    group: str = ""


@dataclass(frozen=True)
class Row:
    """A heading row has one cell, and the rows that belong to it are indented."""

    cells: Sequence[str]
    kind: Literal["plain", "heading", "indented"] = "plain"


@dataclass(frozen=True)
class Table:
    caption: str
    #: The file with all its rows and digits.
    path: str
    columns: Sequence[Column]
    rows: Sequence[Row]
    notes: Sequence[str] = ()
    #: A table for looking things up opens on a click. On paper, a line says where its file is.
    is_folded: bool = False
    #: Its place among the tables that are not folded. The parts of a wide one share it.
    number: int = 0
    is_continued: bool = False

    @property
    def groups(self) -> list[tuple[str, int]]:
        """The upper row of headings, each with the columns that it spans, if there is one."""
        runs = [(name, len(list(run))) for name, run in groupby(x.group for x in self.columns)]
        return runs if any(name for name, _ in runs) else []


@dataclass(frozen=True)
class Figure:
    caption: str
    #: Its files, without .svg and .pdf.
    path: str
    number: int = 0


Block = Paragraph | Heading | Table | Figure


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Document:
    title: str
    #: What stands under the title.
    preface: Sequence[Paragraph]
    sections: Sequence[Section]

    @property
    def blocks(self) -> list[Block]:
        return [block for section in self.sections for block in section.blocks]
