"""Partial tables to tables."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl
from duckdb import DuckDBPyConnection

from lexisflow.cohort.baseline import baseline_table
from lexisflow.cohort.counts import Counts
from lexisflow.core.storage.csv import write_csv
from lexisflow.core.storage.database import connect
from lexisflow.core.storage.files import read_json, write_json
from lexisflow.core.time import TICKS_PER_YEAR
from lexisflow.followup.intervals import tally
from lexisflow.pipeline.task import Task


def run(task: Task) -> None:
    parts = [task.layout.folder(key) for key in task.settings["parts"]]
    counts = Counts()
    for part in [*map(task.layout.folder, task.settings["design"]), *parts]:
        counts.add(Counts.from_json(read_json(part / "counts.json")))
    counts.require_usable()
    (task.public / "tables").mkdir()

    def files(pattern: str) -> list[Path]:
        return [file for part in parts for file in part.glob(pattern)]

    with connect(task.private) as database:
        transitions = _table(_summed(database, files("*.parquet")))
        transitions.write_parquet(task.private / "transitions.parquet")
        for name in task.settings["tables"]:
            summed = _summed(database, files(f"tables/*/{name}.parquet"))
            table = _table(summed)
            write_csv(table, task.public / "tables" / f"{name}.csv")
            table.write_parquet(task.public / "tables" / f"{name}.parquet")
            left, key = tally.outside(summed, TICKS_PER_YEAR), f"tables.{name}"
            counts.count_time(key, "outside its breaks", left.person_years)
            counts.count(key, "events outside its breaks", left.events)
            counts.count(key, "occupied cells", table.height, "required", "Check its breaks.")
    sums = (pl.read_parquet(file, glob=False) for file in files("*.baseline"))
    baseline_table(sums).write_parquet(task.private / "baseline.parquet")
    write_json(task.private / "counts.json", counts.to_json())


def _table(summed: pl.DataFrame) -> pl.DataFrame:
    return tally.rate_table(summed, TICKS_PER_YEAR, tally.states_entered(summed)).rechunk()


def _summed(database: DuckDBPyConnection, files: Sequence[Path]) -> pl.DataFrame:
    """Add tallies up. DuckDB sums in 128 bits, and spills to disk if there are many cells."""
    schema = pl.read_parquet_schema(files[0])
    # Columns go by position, since SQL would take the user's `Age` and `age` for one name.
    keys = ", ".join(f"#{index}" for index in range(1, len(schema)))
    total = f"sum(#{len(schema)})::DECIMAL(38, 0)"
    query = f"SELECT {keys}, {total} FROM read_parquet(?) GROUP BY {keys}"
    summed = pl.DataFrame(database.sql(query, params=[list(map(str, files))]))
    summed.columns = list(schema)
    return summed.cast(pl.Schema({**schema, tally.COUNT: pl.Int128()}))
