"""Moving a job's results into place, and removing what no longer belongs to the study."""

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from lexisflow.core.errors import LexisflowError
from lexisflow.core.files import PARTIAL_SUFFIX, discard, read_json, remove, write_json
from lexisflow.pipeline.layout import KEY_LENGTH, Layout

_KEY = re.compile(f"[0-9a-f]{{{KEY_LENGTH}}}")


def publish(layout: Layout, name: str, key: str, staged: Path) -> None:
    """Replace what the job `name` published before with the files in `staged`."""
    prefix = layout.root.relative_to(layout.top)
    paths = (path for path in staged.rglob("*") if path.is_file())
    files = {str(prefix / path.relative_to(staged)): path for path in paths}
    ledger = layout.ledger(name)
    _require_ours(layout, files)
    earlier = _withdraw(layout, ledger)
    # Whatever study runs next must then clear up after this one.
    _withdraw(layout, layout.ledger("finish"))
    # Every file is on record before it exists, so that an interruption orphans none.
    write_json(ledger, {"key": key, "files": sorted({*earlier, *files})})
    for file, path in files.items():
        (layout.top / file).parent.mkdir(parents=True, exist_ok=True)
        path.replace(layout.top / file)
    _delete(layout, set(earlier) - set(files), ledger)
    write_json(ledger, {"key": key, "files": sorted(files)})


def remove_stale(layout: Layout, names: Collection[str], keys: Collection[str]) -> None:
    """Delete the results, work and logs of all jobs but those with these names and keys."""
    for ledger in layout.ledgers.glob("*.json"):
        if ledger.stem not in names:
            _delete(layout, set(_withdraw(layout, ledger)), ledger)
            ledger.unlink()
    for path in (*layout.folders.iterdir(), *layout.specs.iterdir(), *layout.logs.glob("*/*.log")):
        if (key := _KEY.search(path.name)) and key[0] not in keys:
            discard(path)


def recover(layout: Layout) -> None:
    """Before a run: clear what killed jobs left, and redo those whose published files are gone."""
    remove(layout.errors)
    for path in (
        *layout.work.glob(f"*{PARTIAL_SUFFIX}"),
        *layout.work.glob(f"*/*{PARTIAL_SUFFIX}"),
    ):
        remove(path)
    for ledger in layout.ledgers.glob("*.json"):
        if not all((layout.top / file).exists() for file in read_json(ledger)["files"]):
            _withdraw(layout, ledger)
            _withdraw(layout, layout.ledger("finish"))


def _require_ours(layout: Layout, files: Collection[str]) -> None:
    """Raise rather than replace a file that no job wrote."""
    ours = {file for path in layout.ledgers.glob("*.json") for file in read_json(path)["files"]}
    for file in sorted(set(files) - ours):
        if (layout.top / file).exists():
            raise LexisflowError(
                f"{(layout.top / file).absolute()} is in the way of a result, and lexisflow did "
                "not write it. Move it, or choose another --results."
            )


def _withdraw(layout: Layout, ledger: Path) -> list[str]:
    """Mark the job that wrote `ledger` as not done, and return its files."""
    if not ledger.exists():
        return []
    record = read_json(ledger)
    discard(layout.folder(record["key"]))
    return list(record["files"])


def _delete(layout: Layout, files: set[str], ledger: Path) -> None:
    """Delete files of `ledger`, except those that another job has taken over."""
    for other in layout.ledgers.glob("*.json") if files else ():
        if other != ledger:
            files = files.difference(read_json(other)["files"])
    for file in files:
        (layout.top / file).unlink(missing_ok=True)
        with suppress(OSError):
            for folder in Path(file).parents[:-1]:
                (layout.top / folder).rmdir()
