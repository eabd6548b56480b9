"""Moving a job's results into place, and removing what no longer belongs to the study."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from lexisflow.core.files import read_json, remove, write_json
from lexisflow.pipeline.layout import KEY_LENGTH, Layout

_KEY = re.compile(f"[0-9a-f]{{{KEY_LENGTH}}}")


def publish(layout: Layout, name: str, key: str, staged: Path) -> None:
    """Replace what the job `name` published before with the files in `staged`."""
    files = sorted(str(path.relative_to(staged)) for path in staged.rglob("*") if path.is_file())
    ledger = layout.ledger(name)
    if files or ledger.exists():
        earlier = _withdraw(layout, ledger)
        # Every file is on record before it exists, so that an interruption orphans none.
        write_json(ledger, {"key": key, "files": sorted({*earlier, *files})})
        for file in files:
            (layout.root / file).parent.mkdir(parents=True, exist_ok=True)
            (staged / file).replace(layout.root / file)
        _delete(layout, set(earlier) - set(files))
        write_json(ledger, {"key": key, "files": files})
    remove(staged)


def remove_stale(layout: Layout, names: Collection[str], keys: Collection[str]) -> None:
    """Delete the results, work and logs of all jobs but those with these names and keys."""
    for ledger in layout.ledger("").parent.glob("*.json"):
        if ledger.stem not in names:
            _delete(layout, _withdraw(layout, ledger))
            ledger.unlink()
    for path in layout.folder("_").parent.iterdir():
        if (key := _KEY.search(path.name)) and key[0] not in keys:
            remove(path)


def forget_incomplete(layout: Layout) -> None:
    """Make a job run again if one of the files that it published is gone."""
    for ledger in layout.ledger("").parent.glob("*.json"):
        if not all((layout.root / file).exists() for file in read_json(ledger)["files"]):
            _withdraw(layout, ledger)


def _withdraw(layout: Layout, ledger: Path) -> list[str]:
    """Mark the job that wrote `ledger` as not done, and return its files."""
    if not ledger.exists():
        return []
    record = read_json(ledger)
    remove(layout.folder(record["key"]))
    return list(record["files"])


def _delete(layout: Layout, files: Iterable[str]) -> None:
    for file in files:
        (layout.root / file).unlink(missing_ok=True)
        with suppress(OSError):
            for folder in Path(file).parents[:-1]:
                (layout.root / folder).rmdir()
