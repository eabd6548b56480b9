"""What a job left in its folder, so that a lost or cut file never passes for fewer rows."""

from pathlib import Path

from lexisflow.core.storage.files import close_to_others, read_json, write_json

_CONTENTS = "contents.json"


def seal(folder: Path) -> None:
    """Record the size of each file, and close all to other users. Sealed subfolders stand apart."""
    sealed = {file.parent for file in folder.glob(f"*/{_CONTENTS}")}
    paths = [path for path in folder.rglob("*") if sealed.isdisjoint(path.parents)]
    sizes = {p.relative_to(folder).as_posix(): p.stat().st_size for p in paths if p.is_file()}
    write_json(folder / _CONTENTS, sizes)
    for path in (folder, folder / _CONTENTS, *paths):
        close_to_others(path)


def is_whole(folder: Path) -> bool:
    """Whether the folder still holds all that `seal` recorded."""
    try:
        sizes = read_json(folder / _CONTENTS)
        return all((folder / name).stat().st_size == size for name, size in sizes.items())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return False
