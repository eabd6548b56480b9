"""Partial tables to tables."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from lexisflow.cohort.baseline import baseline_table
from lexisflow.cohort.counts import Counts
from lexisflow.core.storage.csv import write_csv
from lexisflow.core.storage.files import read_json, write_json
from lexisflow.core.time import TICKS_PER_YEAR
from lexisflow.followup.intervals import tally
from lexisflow.pipeline.task import Task

_MOST_WAITING_ROWS = 2_000_000


def run(task: Task) -> None:
    parts = [task.layout.folder(key) for key in task.settings["parts"]]
    counts = Counts()
    for part in [*map(task.layout.folder, task.settings["design"]), *parts]:
        counts.add(Counts.from_json(read_json(part / "counts.json")))
    counts.require_usable()
    (task.public / "tables").mkdir()

    def files(pattern: str) -> list[Path]:
        return [file for part in parts for file in part.glob(pattern)]

    _table(_summed(files("*.parquet"))).write_parquet(task.private / "transitions.parquet")
    for name in task.settings["tables"]:
        summed = _summed(files(f"tables/*/{name}.parquet"))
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


def _summed(files: Sequence[Path]) -> pl.DataFrame:
    """Add tallies up in 128 bits, a few at a time, so that memory follows the table's cells."""
    frames: list[pl.DataFrame] = []
    waiting = 0
    for file in files:
        frames.append(pl.read_parquet(file, glob=False).cast({tally.COUNT: pl.Int128}))
        waiting += frames[-1].height
        if waiting >= _MOST_WAITING_ROWS:
            frames, waiting = [_added(frames)], 0
    return _added(frames)


def _added(tallies: Sequence[pl.DataFrame]) -> pl.DataFrame:
    rows = pl.concat(tallies, how="vertical_relaxed")
    return rows.group_by(pl.exclude(tally.COUNT)).agg(pl.sum(tally.COUNT))
