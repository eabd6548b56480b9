"""Sparing the drawing of figures that a test does not read, which takes most of a small run."""

import io
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest.mock import patch

from matplotlib.figure import Figure

SVG = b'<svg xmlns="http://www.w3.org/2000/svg"/>'
_savefig = Figure.savefig


@cache
def blank_pdf():
    _savefig(Figure(figsize=(0.1, 0.1)), blank := io.BytesIO(), format="pdf")
    return blank.getvalue()


@contextmanager
def blank(*suffixes):
    """A study's figures are made as usual, but their files with these suffixes are blank."""

    def save(figure, path, **options):
        if not (isinstance(path, str) and path.endswith(suffixes)):
            return _savefig(figure, path, **options)
        Path(path).write_bytes(blank_pdf() if path.endswith(".pdf") else SVG)

    with patch.object(Figure, "savefig", save):
        yield
