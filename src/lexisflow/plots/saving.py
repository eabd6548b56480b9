"""Writing figures as journals take them, and so that the same figure gives the same bytes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fontTools import subset
from matplotlib import rc_context
from matplotlib.figure import Figure

from lexisflow.core.labels import printable

#: What a font knows about placing letters. In a PDF file they have been placed already.
_LAYOUT_TABLES = ("GDEF", "GPOS", "GSUB", "MATH", "kern")


def save(figure: Figure, stem: Path) -> None:
    """Write `stem`.svg, and `stem`.pdf with TrueType fonts, since journals refuse Type 3."""
    with rc_context({"svg.hashsalt": "lexisflow", "pdf.fonttype": 42}):
        figure.savefig(svg := f"{stem}.svg", metadata={"Date": None, "Creator": None})
        # Each text is repeated in a comment, whatever characters it has.
        Path(svg).write_bytes(printable(Path(svg).read_bytes().decode()).encode())
        figure.set_layout_engine(None)
        with _without_layout_tables():
            figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})


@contextmanager
def _without_layout_tables() -> Iterator[None]:
    """Cutting those down is most of the time to embed a font, and matplotlib has no switch."""
    load = subset.load_font

    def load_less(*given: object, **options: object) -> object:
        font = load(*given, **options)
        for table in filter(font.has_key, _LAYOUT_TABLES):
            del font[table]
        return font

    subset.load_font = load_less
    try:
        yield
    finally:
        subset.load_font = load
