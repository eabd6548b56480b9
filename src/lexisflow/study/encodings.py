"""Telling the encoding of text: of study files, code lists and sources alike."""

import codecs
import re
import unicodedata
from contextlib import suppress

from lexisflow.core.errors import LexisflowError

#: How the files of Office, old and new, and of TextEdit begin.
DOCUMENTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")
#: Characters that no editor shows.
_UNSEEN = str.maketrans({"\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": ""})
#: The quotes that Word puts in place of plain ones.
CURLY_QUOTES = "\u201c\u201d\u2018\u2019"
_NORDIC_BYTES = bytes(range(128)) + "æøåäöüéÆØÅÄÖÜÉ".encode("cp1252")
#: Bytes that Windows-1252 lacks; letters of DOS and old Macs, which it would make signs within a
#: word; and whole words of another alphabet.
_FOREIGN_LETTERS = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[A-Za-z][\x82-\x89\x8b\x91\x94\x9b\xbe\xbf][a-z]"
    rb"|(?=[\xb0-\xff]{4})(?:[%b]{0,9}+[\xb0-\xff]){3}" % _NORDIC_BYTES[128:]
)


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes show, by a byte-order mark or by their zeros."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8"
    even, odd = start[0:200:2], start[1:200:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return name
    return None


def decode_text(content: bytes, origin: str) -> str:
    """The text of a small file in UTF-8, UTF-16 or Windows-1252."""
    marked = marked_encoding(content)
    with suppress(UnicodeDecodeError):
        is_legacy = not marked and holds_no_utf8(content) and foreign_letter(content) is None
        return content.decode("cp1252" if is_legacy else marked or "utf-8").removeprefix("\ufeff")
    if not marked:
        before = content.decode("utf-8", "replace").partition("\ufffd")[0]
        origin += f", line {len(f'{before}.'.splitlines())}"
    raise LexisflowError(
        f"{origin}: This is not UTF-8 text, so its letters cannot be told for sure. Save it again, "
        "choosing the encoding UTF-8 (in Excel, the file type CSV UTF-8)."
    )


def as_typed(text: str) -> str:
    """`text` without what pasting from a document or a web page leaves behind."""
    text = re.sub(r"\r\n?", "\n", unicodedata.normalize("NFC", text))
    text = text if text.isascii() and "\x1a" not in text else text.translate(_UNSEEN)
    return re.sub(r"(?m)^```\w* *$", "", text) if "```" in text else text


def holds_no_utf8(content: bytes) -> bool:
    """Whether none of the bytes outside ASCII make a character of UTF-8."""
    return content.decode("utf-8", "ignore").isascii()


def foreign_letter(content: bytes) -> int | None:
    """Where text first shows that its code page is not Windows-1252, if it does."""
    # The search is slow, and Nordic text seldom needs it.
    match = content.translate(None, _NORDIC_BYTES) and _FOREIGN_LETTERS.search(content)
    return match.start() if match else None
