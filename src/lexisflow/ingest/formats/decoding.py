"""A text file of any packing, encoding and line ends, as blocks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import IO

from lexisflow.ingest.notes import ReadingNotes
from lexisflow.ingest.sizes import ZIP, packing_of
from lexisflow.study.encodings import foreign_letter, holds_no_utf8, marked_encoding

MOST_LINE_BYTES = 8 << 20
#: No more than the longest line, so that every longer one crosses the end of a block.
BLOCK_BYTES = 4 << 20
_LEGACY = "cp1252"
_NAMES = {"cp1252": "Windows-1252 or Latin-1"}


class Undecodable(Exception):
    """A fault in a block, `line` lines after its start. The reader knows where blocks start."""

    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(message)
        self.line = line


def text_blocks(file: Path, encoding: str | None, notes: ReadingNotes) -> Iterator[bytes]:
    """Blocks of UTF-8 whose lines end in a line feed, but for a last one that lacks it."""
    with _unpacked(file, notes) as handle:
        chunk = handle.read(BLOCK_BYTES)
        marked = marked_encoding(chunk)
        # A byte-order mark is surer than a key that was set for the source's other files.
        decoder = _Decoder(marked or encoding, notes)
        rest = b""
        chunk = chunk.removeprefix(codecs.BOM_UTF8)
        while chunk:
            text, chunk = decoder.narrowed(chunk), handle.read(BLOCK_BYTES)
            end = len(text)
            if chunk:
                # A carriage return at the very end may be half of a line's end.
                end = text.rfind(b"\n") + 1 or text.rfind(b"\r", 0, len(text.rstrip(b"\r"))) + 1
            first = re.search(rb"[\r\n]", text)
            if len(rest) + (first.start() if first else len(text)) > MOST_LINE_BYTES:
                raise Undecodable(
                    f"The line is longer than {MOST_LINE_BYTES >> 20} MB. Check that this is a "
                    "table with a row on each line."
                )
            if not end:
                rest += text
                continue
            block, rest = b"".join((rest, memoryview(text)[:end])), text[end:]
            yield decoder.utf8(_with_line_feeds(block))
        decoder.finish()


def _with_line_feeds(block: bytes) -> bytes:
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n")
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return block[:-1] + b"\n" if block.endswith(b"\x1a") else block


@contextmanager
def _unpacked(file: Path, notes: ReadingNotes) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        handle: IO[bytes] = stack.enter_context(file.open("rb"))
        start = handle.read(8)
        handle.seek(0)
        if module := packing_of(start):
            handle = stack.enter_context(import_module(module).open(handle))
        if start.startswith(ZIP):
            from zipfile import ZipFile

            archive = stack.enter_context(ZipFile(handle))
            names = [name for name in archive.namelist() if not re.match("__MACOSX|.*/$", name)]
            if len(names) != 1:
                raise notes.error("This archive must hold just one file. Unpack it.")
            handle = stack.enter_context(archive.open(names[0]))
        yield handle


class _Decoder:
    """Unless it is told the encoding, the first byte outside ASCII settles it, however late."""

    def __init__(self, encoding: str | None, notes: ReadingNotes) -> None:
        self._notes, self._is_given = notes, encoding is not None
        self._encoding = "utf-8" if encoding == "utf-8-sig" else encoding
        self._wide = None
        if encoding and encoding.startswith(("utf-16", "utf-32")):
            self._wide = codecs.getincrementaldecoder(encoding)()
        notes.guesses["encoding"] = _NAMES.get(encoding or "", (encoding or "ascii").upper())

    def narrowed(self, chunk: bytes, final: bool = False) -> bytes:
        """`chunk` in an encoding whose line ends are single bytes."""
        try:
            return self._wide.decode(chunk, final).encode() if self._wide else chunk
        except UnicodeError:
            raise self._notes.error(
                f"It is cut short, or is not {self._notes.guesses['encoding']} throughout. "
                f"Copy it again, or set {self._notes.key('encoding')}."
            ) from None

    def finish(self) -> None:
        """Raise if the file ended within a character."""
        self.narrowed(b"", final=True)

    def utf8(self, block: bytes) -> bytes:
        """Whole lines as UTF-8."""
        if (zero := block.find(b"\0")) >= 0:
            raise Undecodable(
                "This is not text, nor another format that lexisflow reads. If it is packed or "
                "damaged, unpack it or copy it again.",
                block.count(b"\n", 0, zero),
            )
        if self._wide or block.isascii():
            return block
        if self._encoding is None:
            self._encoding = _LEGACY if holds_no_utf8(block) else "utf-8"
            self._notes.guesses["encoding"] = _NAMES.get(self._encoding, "UTF-8")
        if self._encoding == _LEGACY and not self._is_given:
            self._check_legacy(block)
        try:
            text = block.decode(self._encoding)
        except UnicodeDecodeError as error:
            fault = f"This is not {self._notes.guesses['encoding']}"
            raise self._mistaken(fault, block, error.start) from None
        return block if self._encoding == "utf-8" else text.encode()

    def _check_legacy(self, block: bytes) -> None:
        if not holds_no_utf8(block):
            letter = re.search(rb"[\xc2-\xf4][\x80-\xbf]", block)
            fault = "This looks like UTF-8, but earlier lines do not"
            raise self._mistaken(fault, block, letter.start() if letter else 0)
        if (position := foreign_letter(block)) is not None:
            raise self._mistaken("This is neither UTF-8 nor Windows-1252", block, position)

    def _mistaken(self, fault: str, block: bytes, position: int) -> Undecodable:
        return Undecodable(
            f"{fault}. Save the whole file in one encoding, or name it in "
            f"{self._notes.key('encoding')}, such as windows-1252, cp850 or mac-roman.",
            block.count(b"\n", 0, position),
        )
