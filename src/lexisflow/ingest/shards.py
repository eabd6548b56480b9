"""Writing rows as Parquet buckets by person, and scanning a part of the persons back."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import accumulate
from pathlib import Path
from threading import Event
from typing import Any

import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.files import read_json, remove, write_json
from lexisflow.ingest.extracts import Extract, Stage
from lexisflow.ingest.notes import ReadingNotes
from lexisflow.ingest.types.ids import IdForms, id_text, packed, padding_conflict, person_hash

SUMMARY = "summary.json"
#: A file of no rows, which gives the columns and their types.
EMPTY = "empty.parquet"
#: Ends the names of files whose ids are text. The others have the integer form.
_TEXT = "-text.parquet"
_BYTES_PER_FLUSH = 160 << 20


def write_shards(extract: Extract, folder: Path) -> None:
    """Parse a file, in bounded memory, into `folder`."""
    from lexisflow.ingest.formats.readers import reading_errors
    from lexisflow.ingest.parsing import Parser

    parser, has_failed = Parser(extract), Event()
    with _unchanged(extract), ThreadPoolExecutor(1) as pool:
        checksum = pool.submit(_checksum, Path(extract.file), has_failed)
        try:
            written = parser.until_settled(lambda: write_buckets(extract, parser.batches(), folder))
        except BaseException:
            has_failed.set()
            raise
        with reading_errors(parser.notes):
            about = {"file": extract.file, "sha256": checksum.result(), **written}
    write_summary(folder, about, parser.notes)


@contextmanager
def _unchanged(extract: Extract) -> Iterator[None]:
    """Raise if the file changes meanwhile: its rows and checksum would be of different bytes."""

    def state(file: Path) -> tuple[int, ...] | None:
        with suppress(OSError):
            status = file.stat()
            return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        return None

    # DuckDB may hold a database's latest rows in a log beside it.
    files = [Path(extract.file), Path(f"{extract.file}.wal")]
    before = list(map(state, files))
    changed = LexisflowError(
        f"{extract.file}: It changed while it was read. Wait until it is wholly written, and run "
        "the same command again."
    )
    try:
        yield
    except LexisflowError:
        if list(map(state, files)) == before:
            raise
        raise changed from None
    if list(map(state, files)) != before:
        raise changed


def _checksum(file: Path, has_failed: Event) -> str:
    checksum, buffer = hashlib.sha256(), bytearray(4 << 20)
    with file.open("rb", buffering=0) as handle:
        while not has_failed.is_set() and (size := handle.readinto(buffer)):
            checksum.update(memoryview(buffer)[:size])
    return checksum.hexdigest()


def write_summary(folder: Path, about: Mapping[str, Any], notes: ReadingNotes) -> None:
    """Say what a folder of shards holds, and what was guessed and counted on the way."""
    found = {"place": notes.place, "guesses": notes.guesses, "counts": notes.counts()}
    write_json(folder / SUMMARY, {**about, "rows_read": notes.rows, **found})


def write_buckets(stage: Stage, batches: Iterable[pl.DataFrame], folder: Path) -> dict[str, Any]:
    """Write at least one batch, in place of any others. Returns what the summary says of them."""
    for file in folder.glob("*.parquet"):
        remove(file)
    waiting: dict[tuple[int, bool], list[pl.DataFrame]] = {}
    rows, size, flushes, forms = 0, 0.0, 0, IdForms()

    def flush() -> None:
        for (bucket, is_text), parts in waiting.items():
            path = folder / f"{bucket}-{flushes}{_TEXT if is_text else '.parquet'}"
            pl.concat(parts, how="diagonal").write_parquet(
                path, compression="lz4", statistics=False
            )
        waiting.clear()

    # The bounds of partial dates are columns only from the first batch that has such a date.
    schema: dict[str, pl.DataType] = {}
    for batch in batches:
        schema |= {n: t for n, t in batch.schema.items() if n not in schema}
        if batch.is_empty():
            continue
        is_text = False
        if not stage.is_joined_later:
            batch = _with_packed_ids(batch)
            forms.add(batch["id"])
            is_text = batch["id"].dtype == pl.String
        for bucket, part in _by_bucket(batch, 1 if stage.is_joined_later else stage.buckets):
            waiting.setdefault((bucket, is_text), []).append(part)
        rows, size = rows + batch.height, size + batch.estimated_size()
        if size >= _BYTES_PER_FLUSH:
            flush()
            size, flushes = 0, flushes + 1
    flush()
    pl.DataFrame(schema=schema).write_parquet(folder / EMPTY)
    ids = {**forms.summary(), "zeros": stage.source.reading(stage.source.id or "").leading_zeros}
    return {"source": stage.name, "rows": rows, "buckets": stage.buckets, "ids": ids}


def _with_packed_ids(batch: pl.DataFrame) -> pl.DataFrame:
    if batch["id"].dtype == pl.String and not (numbers := packed(batch["id"])).has_nulls():
        return batch.with_columns(id=numbers)
    return batch


def _by_bucket(batch: pl.DataFrame, buckets: int) -> list[tuple[int, pl.DataFrame]]:
    if buckets == 1:
        return [(0, batch)]
    import numpy as np

    # NumPy's radix sort and one gather take a third of the time of Polars' partition_by.
    bucket = (person_hash(batch["id"]).to_numpy() & (buckets - 1)).astype(np.uint16)
    ordered = batch.rechunk()[pl.Series(bucket.argsort(kind="stable").astype(np.uint32))]
    sizes = np.bincount(bucket).tolist()
    parts = enumerate(zip(accumulate(sizes), sizes, strict=True))
    return [(number, ordered.slice(end - size, size)) for number, (end, size) in parts if size]


def scan_sources(
    shards: Mapping[str, Sequence[Path]], part: int = 0, parts: int = 1
) -> dict[str, pl.LazyFrame]:
    """`scan_shards` of each source, with `id` of one type in all: text, or an integer form."""
    summaries = {f: s for folders in shards.values() for f, s in read_summaries(folders).items()}
    if conflict := padding_conflict(summaries.values()):
        raise LexisflowError(conflict)
    as_text = any(summary["ids"]["has_text"] for summary in summaries.values())
    return {
        name: pl.concat(
            [_scan(folder, summaries[folder], part, parts, as_text) for folder in folders],
            how="diagonal",
        )
        for name, folders in shards.items()
    }


def read_summaries(folders: Sequence[Path]) -> dict[Path, Any]:
    """The summaries of a source's files. Raises if one is a copy, whose rows would count twice."""
    summaries = {folder: read_json(folder / SUMMARY) for folder in folders}
    seen: dict[str, str] = {}
    for summary in summaries.values():
        file = summary["file"]
        # The folders of a partitioned table tell apart files that are otherwise the same.
        is_whole = summary["rows"] and "=" not in Path(file).parent.name
        if is_whole and seen.setdefault(summary["sha256"], file) != file:
            raise LexisflowError(
                f"sources.{summary['source']}.path: {file} is a copy of "
                f"{seen[summary['sha256']]}. Remove one, or narrow the path."
            )
    return summaries


def scan_shards(folders: Sequence[Path], part: int = 0, parts: int = 1) -> pl.LazyFrame:
    """A source's rows for one of `parts` groups of persons. `parts` is a power of two."""
    summaries = read_summaries(folders)
    return pl.concat(
        [_scan(*pair, part, parts, True) for pair in summaries.items()], how="diagonal"
    )


def _scan(
    folder: Path, summary: Mapping[str, Any], part: int, parts: int, as_text: bool
) -> pl.LazyFrame:
    buckets = summary["buckets"]
    wanted = {str(bucket) for bucket in range(part % buckets, buckets, parts)}
    files = sorted(file for file in folder.iterdir() if file.name.partition("-")[0] in wanted)
    empty = pl.read_parquet(folder / EMPTY, glob=False)
    scans = [empty.lazy().cast({"id": pl.String if as_text else pl.Int64})]
    for is_text in (False, True):
        if alike := [file for file in files if file.name.endswith(_TEXT) == is_text]:
            schema = {**empty.schema, "id": pl.String() if is_text else pl.Int64()}
            scan = pl.scan_parquet(
                alike, glob=False, hive_partitioning=False, schema=schema, missing_columns="insert"
            )
            if parts > buckets:
                hashed = pl.col("id").hash()
                if is_text:
                    hashed = pl.col("id").map_batches(person_hash, pl.UInt64, is_elementwise=True)
                scan = scan.filter(hashed % parts == part)
            if as_text and not is_text:
                scan = scan.with_columns(id_text(pl.col("id"), pl.Int64()))
            scans.append(scan)
    return pl.concat(scans)
