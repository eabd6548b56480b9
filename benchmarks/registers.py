"""Simulated registers, kept between runs, and R's answers on them."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import polars as pl
from harness import run_r

LEXISFLOW = [sys.executable, "-m", "lexisflow.cli"]


def register(persons: int) -> Path:
    """A folder under LEXISFLOW_BENCHMARK_DATA, or the system's temporary one."""
    top = os.environ.get(
        "LEXISFLOW_BENCHMARK_DATA", f"{tempfile.gettempdir()}/lexisflow-benchmarks"
    )
    folder = Path(top, str(persons))
    if not (folder / "purchases.csv").exists():
        command = [*LEXISFLOW, "simulate", str(folder), "--persons", str(persons)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return folder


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
