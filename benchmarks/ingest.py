"""Sharding purchases beside merely parsing them: `python benchmarks/ingest.py [PERSONS]`."""

import resource
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
from harness import best_of, show
from registers import register

from lexisflow.ingest.extracts import cohort_extracts
from lexisflow.ingest.shards import scan_sources, write_shards
from lexisflow.study import load_study

STUDY = Path(__file__).parents[1] / "tests" / "data" / "register" / "study.yaml"


def totals(rows: pl.LazyFrame, date: str, amount: str) -> tuple[int, ...]:
    days = pl.col(date).cast(pl.Int64).sum()
    return rows.select(pl.len(), days, pl.col(amount).sum().round()).collect().row(0)


def main(persons: int) -> None:
    folder = register(persons)
    (extract,) = cohort_extracts(load_study(STUDY), folder)["purchases"]
    with TemporaryDirectory(dir=folder) as scratch:
        seconds, _ = best_of(lambda: write_shards(extract, Path(scratch)), repeats=2)
        gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        ours = totals(scan_sources({"": [Path(scratch)]})[""], "date", "amount")
    scan = pl.scan_csv(extract.file, try_parse_dates=True)
    peer_seconds, _ = best_of(scan.select(pl.all().null_count()).collect, repeats=2)
    assert ours == totals(scan, "dispensed", "ddd")
    work = f"Checksum, check and shard {ours[0]:,} purchases"
    show(work, "Polars, parsing only", peer_seconds, seconds, 0.33)
    print(f"The process held at most {gigabytes:.2f} GB (target: under 1.5 GB).")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
