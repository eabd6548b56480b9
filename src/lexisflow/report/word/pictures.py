"""Figures as pictures, which every version of Word can show."""

import io
from dataclasses import dataclass
from pathlib import Path

#: The most inches that a picture takes on the page, and its dots to each.
WIDEST, _TALLEST, _DOTS = 6.69, 8.3, 220
_POINTS = 72


@dataclass(frozen=True)
class Picture:
    png: bytes
    inches_wide: float


def picture_of(pdf: Path | None) -> Picture | None:
    """A saved figure, unless it cannot be read. This is far quicker than drawing it again."""
    import pypdfium2

    if pdf is None:
        return None
    try:
        document = pypdfium2.PdfDocument(pdf.read_bytes())
    except pypdfium2.PdfiumError:
        return None
    try:
        page, png = document[0], io.BytesIO()
        width, height = (points / _POINTS for points in page.get_size())
        shrink = min(1, WIDEST / width, _TALLEST / height)
        bitmap = page.render(scale=shrink * _DOTS / _POINTS, rev_byteorder=True)
        bitmap.to_pil().save(png, "PNG", compress_level=1)
        bitmap.close()
    finally:
        document.close()
    return Picture(png.getvalue(), shrink * width)
