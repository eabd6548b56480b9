"""Reading a file's columns, untyped, in batches of bounded size."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from lexisflow.core.errors import LexisflowError, suggest

_BLOCK_BYTES = 32 << 20
#: Where each row stands in its file, for messages.
LINE = "line"


def read_batches(file: Path, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
    """At least one batch of `columns`, named by their positions in that list, and LINE."""
    is_parquet = file.suffix.lower() in (".parquet", ".pq")
    line = 1 if is_parquet else 2
    try:
        for batch in _parquet(file, columns) if is_parquet else _csv(file):
            _require_columns(file, columns, batch.columns)
            numbered = [pl.col(batch.columns[batch.columns.index(name)]) for name in columns]
            rows = batch.select(
                *(column.alias(str(index)) for index, column in enumerate(numbered)),
                pl.int_range(line, line + batch.height).alias(LINE),
            )
            line += batch.height
            if not is_parquet:
                rows = rows.filter(batch.select(pl.any_horizontal(pl.all().is_not_null()))[:, 0])
            yield rows
    except OSError as error:
        raise LexisflowError(f"{file}: It cannot be read ({error.strerror}).") from None
    except pl.exceptions.PolarsError:
        # Polars quotes the file's content in its messages, so they stay unshown.
        form = "Parquet" if is_parquet else "comma-separated UTF-8 with as many values as headers"
        raise LexisflowError(f"{file}: It is not {form}. Export it again in that form.") from None


def _require_columns(file: Path, wanted: Sequence[str], header: Sequence[str]) -> None:
    for name in wanted:
        if name not in header:
            raise LexisflowError(f"{file}: There is no column '{name}'. {suggest(name, header)}")


def _parquet(file: Path, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
    scan = pl.scan_parquet(file, glob=False)
    _require_columns(file, columns, scan.collect_schema().names())
    scan = scan.select(list(dict.fromkeys(columns)))
    yield scan.head(0).collect()
    yield from scan.collect_batches(chunk_size=1_000_000)


def _csv(file: Path) -> Iterator[pl.DataFrame]:
    with file.open("rb") as handle:
        header = handle.readline()
        yield pl.read_csv(header, infer_schema=False)
        while block := handle.read(_BLOCK_BYTES) + handle.readline():
            while block.count(b'"') % 2 and (more := handle.readline()):
                block += more
            yield pl.read_csv(header + block, infer_schema=False)
