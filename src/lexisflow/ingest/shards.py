"""Writing rows as buckets by person, and reading a part of the persons back.

A folder of shards has a file for each run of rows that fitted in memory. That holds an Arrow file
for each bucket, end to end, and an index says where each ends. Rows that DuckDB is to join are
Parquet files instead.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.storage.files import read_json, remove, write_json
from lexisflow.ingest.extracts import Stage
from lexisflow.ingest.narrowing import CodeLists, narrowed, to_bytes, with_codes
from lexisflow.ingest.notes import ReadingNotes
from lexisflow.ingest.selection import HASHES, IdSample
from lexisflow.ingest.types.ids import IdForms, id_text, packed, padding_conflict, person_hash

SUMMARY = "summary.json"
#: A file of no rows, which gives the columns and their types.
EMPTY = "empty.parquet"
_BUCKETS, _INDEX = ".arrows", "buckets.json"
_ID_SAMPLE = "sampled_ids.parquet"
_BYTES_PER_FLUSH = 64 << 20


def write_summary(
    folder: Path, about: Mapping[str, Any], notes: ReadingNotes, excluded: Iterable[str]
) -> None:
    """Say what a folder of shards holds, and what was guessed and counted on the way."""
    found = {"place": notes.place, "guesses": notes.guesses, "counts": notes.counts()}
    rows = {"rows_read": notes.rows, "rows_unasked": notes.unasked}
    write_json(folder / SUMMARY, {**about, **rows, "excluded_codes": sorted(excluded), **found})


def write_buckets(
    stage: Stage,
    batches: Iterable[pl.DataFrame],
    folder: Path,
    id_sample: Callable[[], IdSample | None] = lambda: None,
) -> dict[str, Any]:
    """Write at least one batch, in place of any others. Returns what the summary says of them.

    `id_sample` is called after the last batch.
    """
    for file in folder.iterdir():
        if file.is_file():
            remove(file)
    writer, rows, forms = _Writer(stage, folder), 0, IdForms()
    # The bounds of partial dates are columns only from the first batch that has such a date.
    schema: dict[str, pl.DataType] = {}
    for batch in batches:
        schema |= {n: t for n, t in batch.schema.items() if n not in schema}
        if batch.is_empty():
            continue
        if not stage.is_joined_later:
            batch = _with_packed_ids(batch)
            forms.add(batch["id"])
        writer.add(batch)
        rows += batch.height
    writer.finish()
    pl.DataFrame(schema=schema).write_parquet(folder / EMPTY)
    if sample := id_sample():
        sample.ids.write_parquet(folder / _ID_SAMPLE, compression="lz4")
        forms.add(packed(sample.ids["id"]))
    ids = {**forms.summary(), "zeros": stage.source.reading(stage.source.id or "").leading_zeros}
    ids["sample_limit"] = sample.limit if sample else None
    return {"source": stage.name, "rows": rows, "buckets": stage.buckets, "ids": ids}


def _with_packed_ids(batch: pl.DataFrame) -> pl.DataFrame:
    if batch["id"].dtype == pl.String and not (numbers := packed(batch["id"])).has_nulls():
        return batch.with_columns(id=numbers)
    return batch


class _Writer:
    """Holds batches, narrowed and sorted into buckets, until they make a file."""

    def __init__(self, stage: Stage, folder: Path) -> None:
        self._stage, self._folder = stage, folder
        #: Each batch's buckets, by whether its ids are text. The two forms get files of their own.
        self._waiting: dict[bool, list[list[pl.DataFrame]]] = {}
        self._size = 0.0
        self._codes: CodeLists = {}
        #: For each file, where its buckets start and the last ends.
        self._edges: list[list[int]] = []

    def add(self, batch: pl.DataFrame) -> None:
        is_text, buckets = False, [batch]
        if not self._stage.is_joined_later:
            is_text, ids = batch["id"].dtype == pl.String, batch["id"]
            batch = narrowed(batch, self._codes)
            buckets = list(_by_bucket(batch, ids, self._stage.buckets))
        self._waiting.setdefault(is_text, []).append(buckets)
        self._size += batch.estimated_size()
        if self._size >= _BYTES_PER_FLUSH:
            self._flush()

    def finish(self) -> None:
        self._flush()
        write_json(self._folder / _INDEX, {"codes": self._codes, "edges": self._edges})

    def _flush(self) -> None:
        for batches in self._waiting.values():
            stem, edges = self._folder / str(len(self._edges)), [0]
            buckets = (
                pl.concat(parts, how="diagonal_relaxed") for parts in zip(*batches, strict=True)
            )
            if self._stage.is_joined_later:
                file = stem.with_suffix(".parquet")
                next(buckets).write_parquet(file, compression="lz4", statistics=False)
            else:
                with stem.with_suffix(_BUCKETS).open("wb") as handle:
                    for rows in buckets:
                        edges.append(edges[-1] + (rows.height and handle.write(to_bytes(rows))))
            self._edges.append(edges)
        self._waiting, self._size = {}, 0


def _by_bucket(rows: pl.DataFrame, ids: pl.Series, buckets: int) -> Iterator[pl.DataFrame]:
    if buckets == 1:
        yield rows
        return
    # NumPy's radix sort and one gather take a third of the time of Polars' partition_by.
    narrowest = pl.UInt8 if buckets <= 256 else pl.UInt16
    bucket = person_hash(ids).cast(narrowest, wrap_numerical=True).to_numpy() & (buckets - 1)
    order = bucket.argsort(kind="stable").astype(np.uint32)
    edges = [0, *(bisect_right(order, each, key=bucket.__getitem__) for each in range(buckets))]
    ordered = rows[pl.Series(order)]
    for start, end in pairwise(edges):
        yield ordered.slice(start, end - start)


def scan_sources(
    shards: Mapping[str, Sequence[Path]], part: int = 0, parts: int = 1
) -> dict[str, pl.LazyFrame]:
    """`scan_shards` of each source, with `id` of one type in all: text, or an integer form."""
    summaries = {f: s for folders in shards.values() for f, s in read_summaries(folders).items()}
    if conflict := padding_conflict(summaries.values()):
        raise LexisflowError(conflict)
    as_text = any(summary["ids"]["has_text"] for summary in summaries.values())
    return {
        name: _read({folder: summaries[folder] for folder in folders}, part, parts, as_text).lazy()
        for name, folders in shards.items()
    }


def read_summaries(folders: Sequence[Path]) -> dict[Path, Any]:
    """The summaries of a source's files. Raises if one is a copy, whose rows would count twice."""
    summaries = {folder: read_json(folder / SUMMARY) for folder in folders}
    seen: dict[str, str] = {}
    for summary in summaries.values():
        file = summary["file"]
        # The folders of a partitioned table tell apart files that are otherwise the same.
        is_whole = (summary["rows"] or summary["rows_unasked"]) and "=" not in Path(
            file
        ).parent.name
        if is_whole and seen.setdefault(summary["sha256"], file) != file:
            raise LexisflowError(
                f"sources.{summary['source']}.path: {file} is a copy of "
                f"{seen[summary['sha256']]}. Remove one, or narrow the path."
            )
    return summaries


def sampled_ids(summaries: Mapping[Path, Any]) -> tuple[pl.Series, int] | None:
    """A sample of the ids in all of a source's rows, and about how many ids each stands for."""
    limits = [summary["ids"]["sample_limit"] for summary in summaries.values()]
    if None in limits:
        return None
    files = [folder / _ID_SAMPLE for folder in summaries]
    rows = pl.read_parquet(files, glob=False, hive_partitioning=False)
    ids = rows["id"].filter(rows["hash"] <= min(limits)).unique().drop_nulls()
    return ids, -(-HASHES // (min(limits) + 1))


def scan_shards(folders: Sequence[Path], part: int = 0, parts: int = 1) -> pl.LazyFrame:
    """A source's rows for one of `parts` groups of persons. `parts` is a power of two."""
    return _read(read_summaries(folders), part, parts, as_text=True).lazy()


def distinct_values(folder: Path, field: str) -> Iterator[pl.Series]:
    """The values of a text field, if the shards have it, a bucket at a time."""
    if field in _empty(folder).columns:
        yield from (rows[field].unique() for rows in _buckets(folder, 0, 1))


def _empty(folder: Path) -> pl.DataFrame:
    return pl.read_parquet(folder / EMPTY, glob=False)


def _read(summaries: Mapping[Path, Any], part: int, parts: int, as_text: bool) -> pl.DataFrame:
    schema: dict[str, pl.DataType] = {}
    found = []
    for folder, summary in summaries.items():
        schema |= _empty(folder).schema
        for rows in _buckets(folder, part % summary["buckets"], parts):
            ids = rows["id"]
            if parts > summary["buckets"]:
                whole = ids if ids.dtype == pl.String else ids.cast(pl.Int64)
                rows = rows.filter(person_hash(whole) % parts == part)
            if as_text and ids.dtype != pl.String:
                rows = rows.with_columns(id_text(pl.col("id"), ids.dtype))
            found.append(rows)
    schema["id"] = pl.String() if as_text else pl.Int64()
    if not found:
        return pl.DataFrame(schema=schema)
    # Columns are put together while they are narrow, and so are copied at full width only once.
    rows = pl.concat(found, how="diagonal_relaxed", rechunk=True)
    return pl.DataFrame(
        [
            rows.get_column(name).cast(dtype)
            if name in rows.columns
            else pl.Series(name, dtype=dtype).clear(rows.height)
            for name, dtype in schema.items()
        ]
    )


def _buckets(folder: Path, first: int, step: int) -> Iterator[pl.DataFrame]:
    """The narrowed rows of every `step`-th bucket, in the order of the source's file."""
    index = read_json(folder / _INDEX)

    def stored() -> Iterator[pl.DataFrame]:
        for number, edges in enumerate(index["edges"]):
            with (folder / f"{number}{_BUCKETS}").open("rb") as handle:
                for start, end in islice(pairwise(edges), first, None, step):
                    if end > start:
                        handle.seek(start)
                        yield pl.read_ipc(handle.read(end - start))

    return with_codes(stored(), index["codes"])
