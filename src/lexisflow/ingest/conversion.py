"""Reading a file's bytes once, and selecting its rows into shards then or later."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Event

from lexisflow.core.errors import LexisflowError
from lexisflow.core.storage.files import read_json, write_json
from lexisflow.ingest.extracts import Conversion, Extract
from lexisflow.ingest.formats.headers import Wanted
from lexisflow.ingest.formats.readers import reading_errors
from lexisflow.ingest.notes import ReadingNotes
from lexisflow.ingest.parsing import Parser
from lexisflow.ingest.raw_rows import Copy, RawRows, copied_rows, open_rows
from lexisflow.ingest.shards import write_buckets, write_summary

#: The file's checksum, and its size and times when that was taken.
_FILE = "file.json"

#: The size and times of a file, and of the log in which DuckDB may hold its latest rows.
_State = list[list[int] | None]


def convert(
    conversion: Conversion, folder: Path, selections: Sequence[tuple[Extract, Path]]
) -> None:
    """Write a file's checksum and any copy of its columns to `folder`, in bounded memory.

    Each of `selections` gets its shards, the first of them in the same pass over the file.
    """
    file, has_failed = conversion.file, Event()
    state = _state(file)
    with _unchanged(file, state), ThreadPoolExecutor(1) as pool, ExitStack() as stack:
        checksum = pool.submit(_checksum, Path(file), has_failed)
        try:
            copy = None
            if conversion.source:
                wanted = Wanted(conversion.source, conversion.columns)
                copy = Copy(open_rows(conversion.name, file, wanted, stack), folder)
            summaries = [_shard(*each, copy.rows if copy else None) for each in selections]
            if copy:
                copy.finish()
        except BaseException:
            has_failed.set()
            raise
        with reading_errors(ReadingNotes(file, conversion.name)):
            sha256 = checksum.result()
    write_json(folder / _FILE, {"sha256": sha256, "state": state, "is_copied": copy is not None})
    for write in summaries:
        write(sha256)


def select(extract: Extract, converted: Path, folder: Path) -> None:
    """Write to `folder` the shards of a file that `convert` has seen."""
    about = read_json(converted / _FILE)
    if about["is_copied"]:
        write = _shard(extract, folder, lambda: copied_rows(converted))
    else:
        with _unchanged(extract.file, about["state"]):
            write = _shard(extract, folder, None)
    write(about["sha256"])


def _shard(
    extract: Extract, folder: Path, rows: Callable[[], RawRows] | None
) -> Callable[[str], None]:
    """Write the shards. Returns what writes their summary, once the file's checksum is known."""
    parser = Parser(extract, rows)
    written = parser.until_settled(
        lambda: write_buckets(extract, parser.batches(), folder, lambda: parser.id_sample)
    )
    about = {"file": extract.file, **written}
    excluded = parser.sieve.excluded if parser.sieve else ()
    return lambda sha256: write_summary(folder, {**about, "sha256": sha256}, parser.notes, excluded)


def _state(file: str) -> _State:
    def state(path: Path) -> list[int] | None:
        with suppress(OSError):
            status = path.stat()
            return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
        return None

    return [state(Path(file)), state(Path(f"{file}.wal"))]


@contextmanager
def _unchanged(file: str, before: _State) -> Iterator[None]:
    """Raise if the file has changed by the end: its rows and checksum would be of other bytes."""
    changed = LexisflowError(
        f"{file}: It changed while it was read. Wait until it is wholly written, and run the same "
        "command again."
    )
    try:
        yield
    except LexisflowError:
        if _state(file) == before:
            raise
        raise changed from None
    if _state(file) != before:
        raise changed


def _checksum(file: Path, has_failed: Event) -> str:
    checksum, buffer = hashlib.sha256(), bytearray(1 << 20)
    with file.open("rb", buffering=0) as handle:
        while not has_failed.is_set() and (size := handle.readinto(buffer)):
            checksum.update(memoryview(buffer)[:size])
    return checksum.hexdigest()
