"""The files that a source's `path` names. None that it may name is passed over in silence."""

import glob
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from lexisflow.core.errors import LexisflowError
from lexisflow.study.sections.sources import Source

#: Files that programs leave beside data: locks, checksums and marks of success.
_LITTER = re.compile(r"[._][^=]*$|~\$|lost\+found$")
_WILDCARD = re.compile(r"[*?[]")


def source_files(name: str, source: Source, folder: Path) -> list[Path]:
    """The files of a source, whose paths are relative to `folder`."""
    files: list[Path] = []
    for pattern in source.path:
        try:
            # A study may have been written on Windows.
            found = _matches(pattern, folder) or _matches(pattern.replace("\\", "/"), folder)
        except OSError as error:
            raise LexisflowError(
                f"sources.{name}.path: {error.filename or pattern} cannot be read "
                f"({error.strerror}), so rows may be missing. Restore it, ask for access, or "
                "narrow the path."
            ) from None
        except (ValueError, RuntimeError):
            found = []
        if not found:
            raise LexisflowError(
                f"sources.{name}.path: No file matches '{pattern}' in {folder}. "
                "Correct the path, which is relative to the study file."
            )
        files += found
    return list(dict.fromkeys(file.resolve() for file in files))


def _matches(pattern: str, folder: Path) -> list[Path]:
    if pattern.startswith("~/"):
        pattern = str(Path(pattern).expanduser())
    if (folder / pattern).is_file():
        return [folder / pattern]
    matches = [folder / pattern]
    if not matches[0].is_dir():
        _require_open_folders(Path(pattern).parts, folder)
        matches = _glob(pattern, folder)
    files = []
    for path in matches:
        files += _parquet_files(path) if path.is_dir() else [path]
    files = [file for file in files if not file.name.startswith("~$")]
    for file in files:
        _require_target(file)
    return [file for file in files if file.is_file()]


def _glob(pattern: str, folder: Path) -> list[Path]:
    matches = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
    return [folder / match for match in sorted(matches)]


def _require_open_folders(parts: tuple[str, ...], folder: Path) -> None:
    """Raise for the folders on a pattern's way that `glob` would take for empty ones."""
    for depth, part in enumerate(parts):
        for path in _glob(str(Path(*parts[:depth])), folder) if depth else [folder]:
            # `**` also meets files that the pattern is not about.
            if path.name == "lost+found" or (parts[depth - 1] == "**" and _is_like_file(path)):
                continue
            _require_target(path)
            with suppress(FileNotFoundError, NotADirectoryError):
                if _WILDCARD.search(part):
                    os.scandir(path).close()
                else:
                    (path / part).lstat()
    if parts[-1:] == ("**",):
        _require_open_folders((*parts, "*"), folder)


def _is_like_file(path: Path) -> bool:
    return bool(path.suffix) and not path.is_dir()


def _require_target(path: Path) -> None:
    if path.is_symlink() and not path.exists():
        raise OSError(0, "it is a link that leads nowhere", str(path))


def _parquet_files(folder: Path) -> list[Path]:
    """A partitioned table. Some programs give its files no suffix."""

    def fail(error: OSError) -> NoReturn:
        raise error

    files = []
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        folders[:] = [name for name in folders if not _LITTER.match(name)]
        for file in (Path(parent, name) for name in names if not _LITTER.match(name)):
            if file.suffix.lower() in (".parquet", ".pq", ".parq", ""):
                files.append(file)
            elif "=" in file.name:
                _require_target(file)
    return sorted(files)
