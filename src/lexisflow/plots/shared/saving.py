"""Writing figures as journals take them, and so that the same figure gives the same bytes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import matplotlib
from fontTools import subset
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

from lexisflow.core.labels import printable
from lexisflow.plots.shared.recording import Recording

#: What a font knows about placing letters. In a PDF file they have been placed already.
_LAYOUT_TABLES = ("GDEF", "GPOS", "GSUB", "MATH", "kern")
#: Which glyph each character and name has. A PDF file has its own map.
_NAMING_TABLES = ("cmap", "post")
_SETTINGS: dict[Any, object] = {
    "svg.hashsalt": "lexisflow",
    "pdf.fonttype": 42,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}


def save(figure: Figure, stem: Path) -> None:
    """Write `stem`.svg, and `stem`.pdf with TrueType fonts, since journals refuse Type 3.

    The figure is laid out and drawn once, where matplotlib would draw it up to three times.
    """
    layout, draw, recording = figure.get_layout_engine(), figure.draw, Recording()

    def draw_first(renderer: RendererBase) -> None:
        recorder = recording.of(renderer)
        if layout and figure.axes:
            # The sizes of texts are kept by renderer, and the layout would make one of its own.
            vars(figure.canvas)["get_renderer"] = lambda: recorder
            # As matplotlib does, for a layout that cannot be solved.
            with suppress(ValueError):
                layout.execute(figure)
            del vars(figure.canvas)["get_renderer"]
        draw(recorder)

    with matplotlib.rc_context(_SETTINGS):
        figure.set_layout_engine(None)
        with _drawn_by(figure, draw_first):
            figure.savefig(svg := f"{stem}.svg", metadata={"Date": None, "Creator": None})
        # Each text is repeated in a comment, whatever characters it has.
        Path(svg).write_bytes(printable(Path(svg).read_bytes().decode()).encode())
        with _drawn_by(figure, recording.play if recording.is_whole else draw), _lean_fonts():
            figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})


@contextmanager
def _drawn_by(figure: Figure, draw: Callable[[RendererBase], None]) -> Iterator[None]:
    vars(figure)["draw"] = draw
    try:
        yield
    finally:
        del vars(figure)["draw"]


@contextmanager
def _lean_fonts() -> Iterator[None]:
    """Tables that a PDF file does not need take most of the time to embed a font.

    matplotlib has no switch to leave them out.
    """
    load = subset.load_font

    def load_less(file: object, options: Any, *more: object, **keywords: object) -> object:
        font, unneeded = load(file, options, *more, **keywords), [*_LAYOUT_TABLES]
        # Earlier versions ask for characters, and later ones for glyphs by their numbers.
        if matplotlib.__version_info__ >= (3, 11) and "glyf" in font:
            unneeded += _NAMING_TABLES
            font.setGlyphOrder([".notdef", *map(str, range(1, font["maxp"].numGlyphs))])
            options.prune_unicode_ranges = options.prune_codepage_ranges = False
        for table in filter(font.has_key, unneeded):
            del font[table]
        return font

    subset.load_font = load_less
    try:
        yield
    finally:
        subset.load_font = load
