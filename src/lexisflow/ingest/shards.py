"""Writing rows as Parquet buckets by person, and scanning a part of the persons back."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.storage.files import read_json, remove, write_json
from lexisflow.ingest.extracts import Stage
from lexisflow.ingest.notes import ReadingNotes
from lexisflow.ingest.selection import HASHES, IdSample
from lexisflow.ingest.types.ids import IdForms, id_text, packed, padding_conflict, person_hash

SUMMARY = "summary.json"
#: A file of no rows, which gives the columns and their types.
EMPTY = "empty.parquet"
#: Ends the names of files whose ids are text. The others have the integer form.
_TEXT = "-text.parquet"
_ID_SAMPLE = "sampled_ids.parquet"
_BYTES_PER_FLUSH = 160 << 20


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


def _by_bucket(batch: pl.DataFrame, buckets: int) -> list[tuple[int, pl.DataFrame]]:
    if buckets == 1:
        return [(0, batch)]
    # NumPy's radix sort and one gather take a third of the time of Polars' partition_by.
    bucket = (person_hash(batch["id"]).to_numpy() & (buckets - 1)).astype(
        np.min_scalar_type(buckets - 1)
    )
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
