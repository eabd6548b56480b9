"""Writing files so that a half-written one never passes for a whole one."""

import json
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

PARTIAL_SUFFIX = ".lexisflow-partial"
FULL_DISK = "The disk is full. Free some space, and run the same command again."
_LEAST_FREE_BYTES = 16 << 20


def _scratch_name(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.urandom(4).hex()}{PARTIAL_SUFFIX}")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path for a file or folder, which becomes `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = _scratch_name(path)
    try:
        yield scratch
        if scratch.is_dir():
            discard(path)
        scratch.replace(path)
    finally:
        remove(scratch)


def remove(path: Path) -> None:
    """Delete a file or folder if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def discard(folder: Path) -> None:
    """Delete a folder if it is there, so that an interruption leaves none of it under its name."""
    doomed = _scratch_name(folder)
    with suppress(FileNotFoundError):
        folder.rename(doomed)
    remove(doomed)


def full_disk(folder: Path) -> str | None:
    """A message, if the disk of `folder` is all but full."""
    return FULL_DISK if shutil.disk_usage(folder).free < _LEAST_FREE_BYTES else None


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Any) -> None:
    """Write JSON atomically."""
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def read_json(path: Path) -> Any:
    """Read what `write_json` wrote."""
    return json.loads(path.read_text(encoding="utf-8"))


def close_to_others(path: Path) -> None:
    """Leave a file or folder to its owner and its group."""
    if (mode := stat.S_IMODE(path.stat().st_mode)) & stat.S_IRWXO:
        path.chmod(mode & ~stat.S_IRWXO)
