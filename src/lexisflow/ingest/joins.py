"""Joining a source's parsed files to other sources. DuckDB spills to disk when it must."""

import os
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import cast

import duckdb
import polars as pl

from lexisflow.core.storage.database import MEMORY_VARIABLE, connect
from lexisflow.core.storage.files import remove
from lexisflow.ingest.extracts import PASSED, Joining, Link
from lexisflow.ingest.notes import LINE, ReadingNotes, Remark
from lexisflow.ingest.rows import Batch, count_unasked
from lexisflow.ingest.selection import CodeSieve
from lexisflow.ingest.shards import EMPTY, read_summaries, write_buckets, write_summary
from lexisflow.ingest.types.values import Values
from lexisflow.study.fields import Kind
from lexisflow.study.needs import earliest_name, field_name, latest_name

_ROWS_PER_BATCH = 250_000
_DEFAULT_MEMORY_MB = 2000
#: Which of the source's files a row is from.
_FILE = "file"


def write_joined(
    joining: Joining, own: Sequence[Path], others: Sequence[Sequence[Path]], folder: Path
) -> None:
    """Shard the rows in the folders `own`, each joined to those of every link's folders."""
    names = ", ".join(link.join.source for link in joining.links)
    notes = ReadingNotes(f"sources.{joining.name}", joining.name)
    # A third, since the rows that wait to be written are held beside DuckDB's share.
    megabytes = int(os.environ.get(MEMORY_VARIABLE, _DEFAULT_MEMORY_MB)) // 3
    try:
        with connect(folder, memory_mb=megabytes) as database:
            join = _Join(joining, own, database, notes)
            written = write_buckets(joining, join.batches(others), folder)
    except duckdb.OutOfMemoryException:
        raise MemoryError from None
    remove(folder / "spill")
    notes.rows = join.rows_read
    write_summary(
        folder, {"file": f"joined to {names}", "sha256": None, **written}, notes, join.excluded()
    )


class _Join:
    """Columns get made-up names in SQL, so that no text of the user's ever stands in it."""

    def __init__(
        self,
        joining: Joining,
        own: Sequence[Path],
        database: duckdb.DuckDBPyConnection,
        notes: ReadingNotes,
    ) -> None:
        self._joining, self._database, self._notes = joining, database, notes
        self._files = list(read_summaries(own).values())
        #: The rows of the source's files, and any more that repeated keys have made of them.
        self.rows_read = sum(file["rows_read"] - file["rows"] for file in self._files)
        #: Selects by codes that only the join brings. The files' jobs have seen to their own.
        self.sieve = CodeSieve(joining.codes, joining.source) if joining.codes else None
        self._schema = self._view("own", own)
        #: The SQL of each column, by its name in shards.
        self._columns = {name: f"own.c{index}" for index, name in enumerate(self._schema)}
        self._columns[_FILE] = "own.file"

    def excluded(self) -> set[str]:
        """The codes that were met and that a list excludes, before the join or after it."""
        before = {code for file in self._files for code in file["excluded_codes"]}
        return before | (self.sieve.excluded if self.sieve else set())

    def _view(self, view: str, folders: Sequence[Path]) -> dict[str, pl.DataType]:
        """Make the rows of `folders` a view, whose columns are c0, c1 and so on, and `file`."""
        schema = dict(pl.read_parquet(folders[0] / EMPTY, glob=False).schema)
        columns = ", ".join(f"#{index + 1} AS c{index}" for index in range(len(schema)))
        parts = []
        for number, folder in enumerate(folders):
            # DuckDB takes every path for a pattern.
            files = [_escaped(file) for file in sorted(folder.glob("*.parquet"))]
            relation = self._database.read_parquet(files, hive_partitioning=False)
            relation.create_view(f"{view}_{number}")
            parts.append(f"SELECT {columns}, {number} AS file FROM {view}_{number}")
        self._database.execute(f"SET max_expression_depth = {1000 + 4 * len(parts)}")
        self._database.execute(f"CREATE VIEW {view} AS {' UNION ALL '.join(parts)}")
        return schema

    def batches(self, others: Sequence[Sequence[Path]]) -> Iterator[pl.DataFrame]:
        self._database.execute("SET preserve_insertion_order = false")
        pairs = zip(self._joining.links, others, strict=True)
        joins = " ".join(self._join(index, *pair) for index, pair in enumerate(pairs))
        columns = ", ".join(f"{sql} AS c{i}" for i, sql in enumerate(self._columns.values()))
        result = self._database.sql(f"SELECT {columns} FROM own {joins}")
        reader = result.to_arrow_reader(_ROWS_PER_BATCH)
        yield self._refined(cast(pl.DataFrame, pl.from_arrow(reader.schema.empty_table())))
        for batch in reader:
            yield self._refined(cast(pl.DataFrame, pl.from_arrow(batch)))
        self._require_matches()
        self._notes.refuse_bad_rows(self._joining.source.bad_rows == "set_aside")

    def _join(self, index: int, link: Link, folders: Sequence[Path]) -> str:
        """Make a table of the other source's distinct rows. Returns the clause that joins it."""
        schema = self._view(f"all{index}", folders)
        theirs = {name: f"c{position}" for position, name in enumerate(schema)}
        keys = ", ".join(dict.fromkeys(theirs[name] for name in link.keys.values()))
        passed, table = theirs[PASSED], f"other{index}"
        taken = {theirs[name] for name in link.columns.values()}
        has_key = " AND ".join(f"{theirs[name]} IS NOT NULL" for name in link.keys.values())
        # Rows that fail their `where` keep only their key, which so is known but gives nothing.
        values = "".join(f", CASE WHEN {passed} THEN {c} END AS v{c}" for c in sorted(taken))
        self._database.execute(
            f"CREATE TABLE {table} AS SELECT {keys}, {passed} AS passed{values}, "
            f"count(*) AS copies FROM all{index} WHERE {has_key} GROUP BY ALL"
        )
        if not self._row(f"SELECT bool_and(passed) FROM {table}")[0]:
            same = " AND ".join(f"a.{key} = b.{key}" for key in keys.split(", "))
            self._database.execute(
                f"DELETE FROM {table} a WHERE NOT passed AND "
                f"EXISTS (FROM {table} b WHERE b.passed AND {same})"
            )
        self._count_repeats(link, table, keys)
        on = " AND ".join(
            f"{self._columns[here]} = {table}.{theirs[there]}" for here, there in link.keys.items()
        )
        for here, there in link.columns.items():
            self._columns[here], self._schema[here] = f"{table}.v{theirs[there]}", schema[there]
        self._columns[f"match {index}"] = f"{table}.passed"
        return f"LEFT JOIN {table} ON {on}"

    def _row(self, query: str) -> tuple[int, ...]:
        return cast(tuple[int, ...], self._database.execute(query).fetchall()[0])

    def _count_repeats(self, link: Link, table: str, keys: str) -> None:
        other, key = link.join.source, ", ".join(link.join.by.values())
        copies = self._row(f"SELECT coalesce(sum(copies - 1), 0) FROM {table} WHERE passed")[0]
        what = f"a row of {other} repeats another in all that is taken, and is used once"
        self._notes.count(Remark(what), copies)
        repeated, rows = self._row(
            "SELECT count(*), coalesce(sum(n), 0) FROM "
            f"(SELECT count(*) AS n FROM {table} GROUP BY {keys} HAVING n > 1)"
        )
        if repeated and link.join.repeated == "stop":
            raise self._notes.error(
                f"In sources.{other}, {repeated:,} value(s) of the key '{key}' are in several "
                "rows that differ. Add columns to the join's `by`, give that source a `where`, "
                "or set `repeated: all` in the join to get a row for each."
            )
        self._notes.count(Remark(f"a row of {other} shares its key, and each gives a row"), rows)

    def _refined(self, rows: pl.DataFrame) -> pl.DataFrame:
        joining = self._joining
        self.rows_read += rows.height
        rows.columns = list(self._columns)
        rows = pl.DataFrame([s.cast(self._schema.get(s.name, s.dtype)) for s in rows])
        failed = []
        if joining.is_looked_up:
            failed, rows = [rows.filter(~pl.col(PASSED))], rows.filter(PASSED)
        for index, link in enumerate(joining.links):
            matched = self._matched(rows, rows[f"match {index}"], link)
            failed.append(rows.filter(~matched))
            rows = rows.filter(matched)
        ready = [
            rows[name] for name in joining.fields if name in self._schema and self._is_own(name)
        ]
        dates = {field.column for field in joining.fields.values() if field.kind == "date"}
        bounds = [bound(date) for date in sorted(dates) for bound in (earliest_name, latest_name)]
        ready += [rows[name] for name in bounds if name in rows.columns]
        if "id" not in joining.fields and not joining.is_joined_later:
            names = pl.Series([f"{summary['file']}:" for summary in self._files])
            ready.append((names.gather(rows[_FILE]) + rows[LINE].cast(pl.String)).alias("id"))

        def supply(column: str, kind: Kind, chosen: pl.Series | None) -> list[tuple[str, Values]]:
            return [(column, Values(rows[field_name(column, kind)]))]

        batch = Batch(joining, supply, rows.height)
        refined = batch.refined(self._notes, partial(self._place, rows), ready)
        if self.sieve:
            is_asked = self.sieve.takes_codes(refined["code"])
            count_unasked(self._notes, int((~is_asked).sum()))
            refined = refined.filter(is_asked)
        if not joining.is_looked_up:
            return refined
        # The keys of the rows that are left out stay known to the join that looks them up.
        known = [series.name for series in ready]
        left_out = pl.concat(failed).select(*known, pl.lit(False).alias(PASSED))
        return pl.concat([refined, left_out], how="diagonal")

    def _is_own(self, name: str) -> bool:
        return self._columns[name].startswith("own.")

    def _matched(self, rows: pl.DataFrame, match: pl.Series, link: Link) -> pl.Series:
        """The rows that a join keeps. `match` is false if the match fails its `where`."""
        other, is_kept = link.join.source, link.join.unmatched == "keep"
        fate = "is kept without its columns" if is_kept else "is left out"
        self._notes.count(
            Remark(f"the match in {other} does not meet its `where`, and so the row {fate}"),
            int((~match).sum()),
        )
        if count := match.null_count():
            first = self._place(rows, match.is_null().arg_max() or 0)
            self._notes.count(self._unmatched(link), count, first)
        return pl.repeat(True, rows.height, eager=True) if is_kept else match.fill_null(False)

    @staticmethod
    def _unmatched(link: Link) -> Remark:
        what = f"the key '{', '.join(link.join.by)}' has no match in {link.join.source}"
        if link.join.unmatched == "keep":
            return Remark(f"{what}, and the row is kept without its columns")
        return Remark(f"{what}, and so the row is left out", "warning")

    def _require_matches(self) -> None:
        for link in self._joining.links:
            count, first = self._notes.counted(self._unmatched(link))
            if count and link.join.unmatched == "stop":
                raise self._notes.error(
                    f"The key '{', '.join(link.join.by)}' has no match in sources."
                    f"{link.join.source} in {count:,} row(s), such as on {first}. Check that both "
                    "spell it alike, or set `unmatched: drop` or `unmatched: keep` in the join."
                )

    def _place(self, rows: pl.DataFrame, index: int) -> str:
        summary = self._files[rows[_FILE][index]]
        return f"{summary['place']} {rows[LINE][index]:,} of {summary['file']}"


def _escaped(file: Path) -> str:
    return "".join(f"[{sign}]" if sign in "*?[" else sign for sign in str(file))
