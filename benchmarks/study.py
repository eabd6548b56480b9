"""Whole runs of the register study, from CSV to report: `python benchmarks/study.py [TASK...]`."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
from harness import show
from polars.testing import assert_frame_equal
from registers import LEXISFLOW, peer, pyears_cells, register

STUDY = Path(__file__).parents[1] / "tests" / "data" / "register" / "study.yaml"
PARSE = """
import sys, time, polars
started = time.perf_counter()
for file in sys.argv[1:]:
    polars.read_csv(file)
print(time.perf_counter() - started)
"""


def run(folder: Path, *overrides: str) -> tuple[float, float]:
    """The seconds of a run from nothing, and the most GB that any of its processes held."""
    shutil.copyfile(STUDY, folder / "study.yaml")
    shutil.rmtree(folder / "results", ignore_errors=True)
    command = [*LEXISFLOW, "run", "study.yaml", *(f"--set={item}" for item in overrides)]
    started = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - started, usage.ru_maxrss / 1e6


def small() -> None:
    folder = register(2_000)
    run(folder)
    print(f"A study of 2,000 persons takes {run(folder)[0]:.1f} s (target: under 10 s).")


def million() -> None:
    folder = register(1_000_000)
    seconds = min(run(folder)[0] for _ in range(3))
    peer_seconds, answer = peer(folder, "study")
    # The peer counts time as Epi does, so its answer is checked in a run that does so too.
    run(folder, "calendar=epi", "cohort.entry=[diagnosed, 2000]", "cohort.exit=[emigrated, 2020]")
    exposures = ["metformin_exposed", "statin_exposed"]
    answer = answer.with_columns(pl.col("metformin", "statin").cast(bool).name.suffix("_exposed"))
    theirs = pyears_cells(answer, "sex", *exposures)
    table = pl.read_parquet(folder / "results" / "tables" / "main.parquet")
    ours = table.group_by(theirs.columns[:-2]).agg(pl.col("person_years", "to_Dead").sum())
    assert_frame_equal(ours, theirs, check_row_order=False, check_dtypes=False, abs_tol=1e-4)
    work = "The register study, 1 million persons"
    show(work, "data.table, `tmerge` and `pyears`, main table only", peer_seconds, seconds, 10)


def national() -> None:
    smaller_seconds, _ = run(register(500_000))
    folder = register(5_000_000)
    files = [folder / f"{name}.csv" for name in ("persons", "diagnoses", "purchases")]
    parse = [sys.executable, "-c", PARSE, *map(str, files)]
    parsing = min(float(subprocess.check_output(parse)) for _ in range(2))
    seconds, gigabytes = run(folder)
    work = sum(file.stat().st_size for file in (folder / "results" / "work").rglob("*"))
    print(
        f"5 million persons ({sum(file.stat().st_size for file in files) / 1e9:.1f} GB of CSV) "
        f"take {seconds:.1f} s, and leave {work / 1e9:.1f} GB in work/.\n"
        f"That is {seconds / parsing:.1f}× Polars' parsing, {parsing:.1f} s (target: at most 8×),\n"
        f"and {seconds / smaller_seconds:.1f}× the {smaller_seconds:.1f} s of 500,000 persons "
        "(target: at most 11×).\n"
        f"The largest process held {gigabytes:.2f} GB (target: at most 2 GB)."
    )


def extremes() -> None:
    folder = register(200_000)
    usual = "{:.1f} s and {:.2f} GB".format(*run(folder))
    days = pl.int_range(100_000, eager=True).shuffle(seed=1) % 25_000 - 6_000
    one = {"pnr": 1_000, "dispensed": days.cast(pl.Date), "atc": "A10BA02", "ddd": 0.2}
    pl.DataFrame(one).write_csv(folder / "one.csv")
    heavy = run(folder, "sources.purchases.path=[purchases.csv, one.csv]")
    print(f"200,000 persons take {usual}; with 100,000 more purchases by one of them,", end=" ")
    print("{:.1f} s and {:.2f} GB.".format(*heavy))
    scales = {"age": (0, 120), "period": (1900, 2020), "cohort": (1880, 2000)}
    scales |= dict.fromkeys(("since_entry", "since_MI", "statin_since_first"), (0, 120))
    split = ", ".join(f"{name}: {{from: {a}, to: {b}, by: 2}}" for name, (a, b) in scales.items())
    seconds, gigabytes = run(folder, f"tables.sparse={{split: {{{split}}}}}")
    cells = pl.read_parquet(folder / "results" / "tables" / "sparse.parquet").height
    print(
        f"With a table on six scales, of which {cells:,} of over {60**6:.0e} cells are occupied, "
        f"they take {seconds:.1f} s and {gigabytes:.2f} GB."
    )


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (small, million, national, extremes)}
    for name in sys.argv[1:] or tasks:
        tasks[name]()
