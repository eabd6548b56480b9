"""Simulated registers, kept between runs, and the peers' answers on them."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import polars as pl
from harness import run_r

LEXISFLOW = [sys.executable, "-m", "lexisflow.cli"]


def data_folder() -> Path:
    """LEXISFLOW_BENCHMARK_DATA, or else a folder in the system's temporary one."""
    usual = f"{tempfile.gettempdir()}/lexisflow-benchmarks"
    return Path(os.environ.get("LEXISFLOW_BENCHMARK_DATA", usual)).absolute()


def register(persons: int, delivery: str | None = None, *, two_drugs: bool = False) -> Path:
    """The folder of a narrow register, or of a delivery in `csv` or `parquet`."""
    folder = data_folder() / "-".join(
        filter(None, [str(persons), delivery, "two-drugs" * two_drugs])
    )
    # The file that is written last.
    if not (folder / (f"purchases_2019.{delivery}" if delivery else "purchases.csv")).exists():
        command = [*LEXISFLOW, "simulate", str(folder), "--persons", str(persons)]
        command += ["--delivery", delivery] if delivery else []
        command += ["--two-drugs"] * two_drugs
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return folder


def duckdb_peer(folder: Path, form: str) -> tuple[float, pl.DataFrame]:
    """The time of peer.sql on a delivery, from its files to the table, and that table."""
    query = Path(__file__).with_name("peer.sql").read_text()
    with duckdb.connect(config={"temp_directory": str(folder / "spill")}) as database:
        database.execute("SET enable_progress_bar = false")
        read = database.read_csv if form == "csv" else database.read_parquet
        started = time.perf_counter()
        for name in ("persons", "diagnoses", "purchases"):
            read(str(folder / f"{name}*.{form}")).create_view(name)
        answer = database.sql(query).pl()
        return time.perf_counter() - started, answer


def peer(folder: Path, task: str, repeats: int = 1) -> tuple[float, pl.DataFrame]:
    """The shortest time of a task of peers.R, and its answer."""
    printed = run_r(Path(__file__).with_name("peers.R"), folder, *[task] * repeats)
    seconds = min(map(float, re.findall(r"seconds (\S+)", printed)))
    return seconds, pl.read_csv(folder / f"{task}.answer.csv", infer_schema_length=None)


def pyears_cells(answer: pl.DataFrame, *groups: str) -> pl.DataFrame:
    """A table from `survival::pyears`, whose first columns are age and period, in our terms."""
    edges = (pl.nth(index).str.extract(r"(\d+)").cast(float) for index in range(2))
    return (
        answer.group_by(*groups, **dict(zip(("age", "period"), edges, strict=True)))
        .agg(person_years=pl.col("pyears").sum(), to_Dead=pl.col("event").sum())
        .filter(pl.col("person_years") > 1e-8)
    )
