"""The report as one page of HTML that needs no network."""

import base64
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from lexisflow.report.blocks import Document, Table
from lexisflow.report.hidden import HIDDEN
from lexisflow.report.tables.layout import LONGEST_WORD, PAGE_WIDTH, least_widths, natural_widths

_MOST_BYTES_A_FIGURE = 2_000_000


def as_html(document: Document, find: Callable[[str], Path | None], figure_bytes: int) -> str:
    """The page. It holds figures until they have taken `figure_bytes`."""
    environment = Environment(
        loader=PackageLoader("lexisflow.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"kind": lambda block: type(block).__name__}
    widths = {id(x): _width(x) for x in document.blocks if isinstance(x, Table)}
    return environment.get_template("report.html").render(
        document=document,
        image=_Images(find, figure_bytes).address,
        width_of=lambda table: widths[id(table)],
        widths=sorted(set(widths.values())),
        has_long_word=lambda text: any(len(word) > LONGEST_WORD for word in text.split()),
        spacing=_spacing,
        hidden=HIDDEN,
    )


def _width(table: Table) -> int:
    """In digits. On a screen that is narrower, each row is set as a list."""
    return 3 * math.ceil(sum(least_widths(table)) / 3)


def _spacing(table: Table) -> str:
    """Whether a wide page has room for its labels unwrapped, or barely for its numbers."""
    gaps = len(table.columns)
    if sum(natural_widths(table)) <= PAGE_WIDTH:
        return "roomy"
    return "tight" if sum(least_widths(table)) + gaps > PAGE_WIDTH else ""


@dataclass
class _Images:
    find: Callable[[str], Path | None]
    room: int

    def address(self, path: str) -> str | None:
        """The figure as an address that holds it, while there is room for it."""
        file = self.find(f"{path}.svg")
        if file is None or file.stat().st_size > min(self.room, _MOST_BYTES_A_FIGURE):
            return None
        self.room -= file.stat().st_size
        return f"data:image/svg+xml;base64,{base64.b64encode(file.read_bytes()).decode()}"
