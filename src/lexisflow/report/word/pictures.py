"""Figures as pictures, which every version of Word can show."""

import struct
import zlib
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
        page = document[0]
        width, height = (points / _POINTS for points in page.get_size())
        shrink = min(1, WIDEST / width, _TALLEST / height)
        bitmap = page.render(
            scale=shrink * _DOTS / _POINTS,
            rev_byteorder=True,
            force_bitmap_format=pypdfium2.raw.FPDFBitmap_BGR,
        )
        png = _png(memoryview(bitmap.buffer).cast("B"), bitmap.width, bitmap.stride)
        bitmap.close()
    finally:
        document.close()
    return Picture(png, shrink * width)


def _png(pixels: memoryview, width: int, stride: int) -> bytes:
    """RGB rows as a PNG file. Pillow takes three times as long, trying filters on each row."""
    rows = [pixels[start : start + 3 * width] for start in range(0, len(pixels), stride)]
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, len(rows), 8, 2, 0, 0, 0),
        # A zero before each row says that it has no filter.
        b"IDAT" + zlib.compress(b"\0".join([b"", *rows]), level=1),
        b"IEND",
    )
    framed = (struct.pack(">I", len(x) - 4) + x + struct.pack(">I", zlib.crc32(x)) for x in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
