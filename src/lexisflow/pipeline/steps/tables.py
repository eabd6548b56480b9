"""Partial tables to tables."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import polars as pl
from duckdb import DuckDBPyConnection

from lexisflow.core.csv import write_csv
from lexisflow.core.database import connect
from lexisflow.core.files import read_json, write_json
from lexisflow.core.time import TICKS_PER_YEAR
from lexisflow.followup import tally
from lexisflow.pipeline.cohort.counts import Counts
from lexisflow.pipeline.job import Task


def run(task: Task) -> None:
    parts = [task.layout.folder(key) for key in task.settings["parts"]]
    counts = Counts()
    for part in parts:
        counts.add(Counts.from_json(read_json(part / "counts.json")))
    counts.require_usable()
    public, private = task.public / "tables", task.private / "tallies"
    public.mkdir()
    private.mkdir()
    outside = {}
    with connect(task.private) as database:
        totals = _summed(database, [file for part in parts for file in part.glob("*.parquet")])
        totals.write_parquet(task.private / "totals.parquet")
        for name in task.settings["tables"]:
            files = [file for part in parts for file in part.glob(f"*/{name}.parquet")]
            summed = _summed(database, files)
            summed.write_parquet(private / f"{name}.parquet")
            table = tally.rate_table(summed, TICKS_PER_YEAR, tally.states_entered(summed))
            write_csv(table, public / f"{name}.csv")
            table.rechunk().write_parquet(public / f"{name}.parquet")
            outside[name] = asdict(tally.outside(summed, TICKS_PER_YEAR))
    write_json(task.private / "summary.json", {"counts": counts.to_json(), "outside": outside})


def _summed(database: DuckDBPyConnection, files: Sequence[Path]) -> pl.DataFrame:
    """Add tallies up. DuckDB sums in 128 bits, and spills to disk if there are many cells."""
    schema = pl.read_parquet_schema(files[0])
    # Columns go by position, since SQL would take the user's `Age` and `age` for one name.
    keys = [f"#{index}" for index in range(1, len(schema) - 1)]
    sums = [f"sum(#{index})::DECIMAL(38, 0)" for index in (len(schema) - 1, len(schema))]
    query = f"SELECT {', '.join(keys + sums)} FROM read_parquet(?) GROUP BY {', '.join(keys)}"
    summed = pl.DataFrame(database.sql(query, params=[list(map(str, files))]))
    summed.columns = list(schema)
    return summed.cast(pl.Schema({**schema, tally.COUNT: pl.Int128()}))
