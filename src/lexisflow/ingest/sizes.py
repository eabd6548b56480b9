"""How large a packed file is when unpacked. Planning uses this, so it loads no data library."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

#: The first bytes of packed files, by the modules that unpack them.
_PACKINGS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](1AY|\x17rE)", "lzma": rb"\xfd7zXZ"}
ZIP = b"PK\x03\x04"
#: Roughly how much a register's text shrinks.
_FACTORS = {"gzip": 5, "bz2": 7, "lzma": 7}


def packing_of(start: bytes) -> str | None:
    """The module that unpacks a file with these first bytes, unless it is a zip or not packed."""
    return next((module for module, mark in _PACKINGS.items() if re.match(mark, start)), None)


def unpacked_size(file: Path) -> int:
    """The bytes in a gzip, zip, xz or bzip2 file, stated or estimated. Any other's own size."""
    from zipfile import BadZipFile, ZipFile

    size = file.stat().st_size
    try:
        with file.open("rb") as handle:
            start = handle.read(8)
            if start.startswith(ZIP):
                return sum(member.file_size for member in ZipFile(handle).infolist())
            if (packing := packing_of(start)) is None:
                return size
            estimate = size * _FACTORS[packing]
            if packing == "gzip":
                return _gzip_size(handle, size, estimate)
            return (_xz_size(handle, size) if packing == "lzma" else None) or estimate
    except (OSError, ValueError, BadZipFile, NotImplementedError):
        # The job that reads the file says what is wrong with it.
        return size


def _gzip_size(handle: IO[bytes], size: int, estimate: int) -> int:
    """The last four bytes give the size modulo 4 GB, and only of the last of several members."""
    handle.seek(-4, os.SEEK_END)
    stated = int.from_bytes(handle.read(4), "little")
    stated += max(0, round((estimate - stated) / 2**32)) << 32
    return stated if 2 * size <= stated <= 1032 * size else estimate


def _xz_size(handle: IO[bytes], size: int) -> int | None:
    """The sum in the index at the file's end, if that covers the whole file."""
    handle.seek(-12, os.SEEK_END)
    footer = handle.read(12)
    length = 4 * (int.from_bytes(footer[4:8], "little") + 1)
    if not footer.endswith(b"YZ") or length > min(size - 24, 1 << 24):
        return None
    handle.seek(-12 - length, os.SEEK_END)
    # After a mark and the number of blocks come each one's packed and unpacked size.
    sizes = list(_varints(handle.read(length - 4)))[2:]
    return sum(sizes[1::2]) if sum(sizes[::2]) + 3 * len(sizes) + length + 24 >= size else None


def _varints(content: bytes) -> Iterator[int]:
    for digits in re.findall(rb"[\x80-\xff]{0,8}[\0-\x7f]", content):
        yield sum((byte & 0x7F) << 7 * place for place, byte in enumerate(digits))
