"""Writing one file as Parquet buckets by person, and scanning a part of the persons back."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path

import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.files import read_json, write_json
from lexisflow.ingest.extracts import Extract
from lexisflow.ingest.readers import LINE, read_batches
from lexisflow.ingest.values import REMEDIES, typed

SUMMARY = "summary.json"
_ROWS_PER_FLUSH = 6_000_000


def bucket_of_id(buckets: int) -> pl.Expr:
    """A person's bucket. Polars' hash may change with its version, on which shards so depend."""
    return pl.col("id").hash() % buckets


def clean_batches(extract: Extract, most: int | None = None) -> Iterator[pl.DataFrame]:
    """The typed rows of the first `most` batches. Raises at the end if any row was bad."""
    file = Path(extract.file)
    counts: Counter[tuple[str, str]] = Counter()
    first_lines: dict[tuple[str, str], int] = {}
    for batch in islice(read_batches(file, [f.column for f in extract.fields.values()]), most):
        columns = {}
        for (name, field), raw in zip(extract.fields.items(), batch, strict=False):
            if raw.dtype == pl.String:
                raw = raw.set(raw == "", None)
            columns[name] = values = typed(raw, field.kind, extract.calendar)
            checks = {"unreadable": values.is_null() & raw.is_not_null()}
            if field.required:
                checks["empty"] = raw.is_null()
            for fault, is_bad in checks.items():
                if is_bad.any():
                    counts[name, fault] += int(is_bad.sum())
                    first_lines.setdefault((name, fault), batch[LINE].filter(is_bad)[0])
        if "id" not in columns:
            columns["id"] = f"{file}:" + batch[LINE].cast(pl.String)
        yield pl.DataFrame(columns)
    for (name, fault), count in counts.items():
        field = extract.fields[name]
        remedy = REMEDIES[field.kind] if fault == "unreadable" else "Fill in or remove those rows."
        raise LexisflowError(
            f"{file}, column '{field.column}': The {field.kind} is {fault} in {count:,} "
            f"row(s), first on line {first_lines[name, fault]:,}. {remedy}"
        )


def write_shards(extract: Extract, folder: Path) -> None:
    """Parse a file once, in bounded memory, into `folder`."""
    rows, flushes = 0, 0
    waiting: list[pl.DataFrame] = []

    def flush() -> None:
        frame = pl.concat(waiting).with_columns(bucket=bucket_of_id(extract.buckets))
        parts = frame.partition_by("bucket", as_dict=True, include_key=False)
        for (bucket,), part in parts.items():
            path = folder / f"{bucket}-{flushes}.parquet"
            part.write_parquet(path, compression="lz4", statistics=False)

    for index, batch in enumerate(clean_batches(extract)):
        if index == 0:
            batch.clear().write_parquet(folder / "empty.parquet")
        if sum(part.height for part in waiting) >= _ROWS_PER_FLUSH:
            flush()
            waiting, flushes = [], flushes + 1
        waiting.append(batch)
        rows += batch.height
    flush()
    with Path(extract.file).open("rb") as handle:
        checksum = hashlib.file_digest(handle, "sha256").hexdigest()
    summary = {"source": extract.name, "file": extract.file, "sha256": checksum, "rows": rows}
    write_json(folder / SUMMARY, {**summary, "buckets": extract.buckets})


def scan_sources(
    shards: Mapping[str, Sequence[Path]], part: int = 0, parts: int = 1
) -> dict[str, pl.LazyFrame]:
    """`scan_shards` of each source, with `id` of one type in all: text, or an integer form."""
    return {name: scan_shards(folders, part, parts) for name, folders in shards.items()}


def scan_shards(folders: Sequence[Path], part: int = 0, parts: int = 1) -> pl.LazyFrame:
    """A source's rows for one of `parts` groups of persons. `parts` is a power of two."""
    scans = []
    for folder in folders:
        buckets = read_json(folder / SUMMARY)["buckets"]
        wanted = range(part % buckets, buckets, parts)
        files = [file for bucket in wanted for file in sorted(folder.glob(f"{bucket}-*.parquet"))]
        scan = pl.scan_parquet([folder / "empty.parquet", *files], glob=False)
        scans.append(scan.filter(bucket_of_id(parts) == part) if parts > buckets else scan)
    return pl.concat(scans)
