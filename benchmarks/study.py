"""Whole runs, from files to report: `python benchmarks/study.py [TASK [PERSONS]]...`.

Without a task, it does all but `largest`. Simulated registers are kept for the next time.
"""

import json
import math
import re
import shutil
import subprocess
import sys
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import yaml
from harness import asked_tasks, show
from polars.testing import assert_frame_equal
from registers import LEXISFLOW, data_folder, duckdb_peer, peer, pyears_cells, register

CHECKOUT = Path(__file__).parents[1]
STUDY = CHECKOUT / "tests" / "data" / "register" / "study.yaml"
SOURCES = ("persons", "diagnoses", "purchases")
PARSE = """
import sys, time, polars
started = time.perf_counter()
for file in sys.argv[1:]:
    polars.read_csv(file)
print(time.perf_counter() - started)
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    results: Path
    #: By step: each job's seconds and peak GB, as its log gives them.
    jobs: dict[str, list[tuple[float, float]]]

    @property
    def peaks(self) -> dict[str, float]:
        return {step: max(size for _, size in jobs) for step, jobs in self.jobs.items()}

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s and {max(self.peaks.values()):.2f} GB"

    def table(self, name: str = "main") -> pl.DataFrame:
        return pl.read_parquet(self.results / "tables" / f"{name}.parquet")

    def show_steps(self) -> None:
        for step, jobs in self.jobs.items():
            seconds = sum(seconds for seconds, _ in jobs)
            print(
                f"  {step}: {len(jobs)} job(s), {seconds:.1f} s, {self.peaks[step]:.2f} GB at most"
            )


def run(folder: Path, *overrides: str, study: Path = STUDY, is_rerun: bool = False) -> Run:
    """Time the whole command on the register in `folder`, from nothing unless it `is_rerun`."""
    results = folder / "results"
    shutil.rmtree(results / "logs" if is_rerun else results, ignore_errors=True)
    form = next(folder.glob("persons.*")).suffix
    paths = [f"sources.{name}.path={folder / name}*{form}" for name in SOURCES]
    command = [*LEXISFLOW, "run", str(study), *(f"--set={item}" for item in (*paths, *overrides))]
    started = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    seconds, jobs = time.perf_counter() - started, defaultdict(list)
    for log in sorted((results / "logs").rglob("*.log"), key=lambda log: log.stat().st_mtime):
        if found := re.search(r"Done in (\S+) s, with at most (\d+) MB", log.read_text()):
            step = log.stem if log.parent.name == "logs" else log.parent.name
            jobs[step].append((float(found[1]), int(found[2]) / 1024))
    return Run(seconds, results, jobs)


def gigabytes(files: list[Path]) -> float:
    return sum(file.stat().st_size for file in files) / 1e9


def inputs(folder: Path) -> list[Path]:
    return [file for name in SOURCES for file in folder.glob(f"{name}*")]


def cached(folder: Path) -> Path:
    """`folder`, with its files in the page cache, so that whoever reads first is not the slower."""
    for file in inputs(folder):
        with file.open("rb") as handle:
            while handle.read(1 << 24):
                pass
    return folder


def compile_kernels() -> None:
    """A register this large is read by the kernel for large files."""
    run(register(80_000))


def small(persons: int = 2_000) -> None:
    seconds = run(register(persons)).seconds
    print(f"A study of {persons:,} persons takes {seconds:.1f} s (target: under 10 s).")


def parquet(persons: int = 1_000_000) -> None:
    _delivery(persons, "parquet", 2)


def csv(persons: int = 1_000_000) -> None:
    _delivery(persons, "csv", 1.5)


def _delivery(persons: int, form: str, target: float) -> None:
    folder = cached(register(persons, form))
    peer_seconds, theirs = duckdb_peer(folder, form)
    first = run(folder)
    table = first.table()
    ours = table.select(theirs.columns)
    assert_frame_equal(ours, theirs, check_row_order=False, check_dtypes=False, abs_tol=1e-6)
    work = f"A delivery of {persons:,} persons, {gigabytes(inputs(folder)):.1f} GB of {form}"
    show(work, "peer.sql", peer_seconds, first.seconds, target)
    again = run(folder, "drugs.metformin.grace=60 days", is_rerun=True)
    assert not again.table().equals(table)
    show("The same, after a new `grace`", "peer.sql", peer_seconds, again.seconds, 3)
    first.show_steps()


def subcohort(persons: int = 1_000_000) -> None:
    folder = cached(register(persons, "parquet"))
    few = pl.read_parquet(folder / "persons.parquet").gather_every(100)
    few.write_parquet(cohort := folder / "subcohort.parquet")
    done = run(folder, f"sources.persons.path={cohort}")
    started = time.perf_counter()
    rows = pl.scan_parquet(folder / "purchases*").select("pnr", "dispensed", "atc", "ddd")
    rows.filter(pl.col("atc").str.contains("^(A10BA02|C10AA|N02BE01)")).collect()
    scan = time.perf_counter() - started
    print(
        f"A cohort of {few.height:,} in a Parquet delivery of {persons:,} persons takes "
        f"{done.seconds:.1f} s, or {done.seconds / scan:.1f}× the {scan:.1f} s of Polars' scan."
    )
    done.show_steps()


def million(persons: int = 1_000_000) -> None:
    folder = cached(register(persons))
    seconds = run(folder).seconds
    peer_seconds, answer = peer(folder, "study")
    # The peer counts time as Epi does, so its answer is checked in a run that does so too.
    as_epi = ("calendar=epi", "cohort.entry=[diagnosed, 2000]", "cohort.exit=[emigrated, 2020]")
    table = run(folder, *as_epi, is_rerun=True).table()
    exposures = ["metformin_exposed", "statin_exposed"]
    answer = answer.with_columns(pl.col("metformin", "statin").cast(bool).name.suffix("_exposed"))
    theirs = pyears_cells(answer, "sex", *exposures)
    ours = table.group_by(theirs.columns[:-2]).agg(pl.col("person_years", "to_Dead").sum())
    assert_frame_equal(ours, theirs, check_row_order=False, check_dtypes=False, abs_tol=1e-4)
    work = f"The register study, {persons:,} persons"
    show(work, "data.table, `tmerge` and `pyears`, main table only", peer_seconds, seconds, 15)


def national(persons: int = 5_000_000) -> None:
    tenth = run(cached(register(persons // 10)))
    folder = cached(register(persons))
    parsing = float(subprocess.check_output([sys.executable, "-c", PARSE, *inputs(folder)]))
    whole = run(folder)
    growth = {
        step: peak / tenth.peaks[step] for step, peak in whole.peaks.items() if step in tenth.peaks
    }
    step = max(growth, key=growth.__getitem__)
    _show_size(persons, folder, whole)
    print(
        f"That is {whole.seconds / parsing:.1f}× Polars' parsing, {parsing:.1f} s (target: at most "
        f"4×),\nand {whole.seconds / tenth.seconds:.1f}× the {tenth.seconds:.1f} s of "
        f"{persons // 10:,} persons (target: at most 11×).\n"
        f"Memory grew most in {step}: {growth[step]:.1f}× (target: at most 2×)."
    )


def export(persons: int = 5_000_000) -> None:
    keys = yaml.safe_load(STUDY.read_text())["tables"]["main"]
    done = run(cached(register(persons)), f"exports.main={json.dumps(keys)}")
    rows = pl.scan_parquet(done.results / "exports" / "main" / "*.parquet")
    count, years, deaths = rows.select(pl.len(), pl.sum("lex_dur", "to_Dead")).collect().row(0)
    assert deaths == done.table()["to_Dead"].sum()
    assert math.isclose(years, done.table()["person_years"].sum(), rel_tol=1e-9)
    print(f"{persons:,} persons and {count:,} exported rows take {done} (target: at most 2 GB).")
    done.show_steps()


def analyses(persons: int = 3_000_000) -> None:
    study = CHECKOUT / "examples" / "analyses" / "study.yaml"
    # Its own kernels are compiled first.
    run(register(80_000), study=study)
    folder = cached(register(persons))
    tables = run(folder, "analyses=null", "disclosure=null", study=study)
    whole = run(folder, study=study)
    print(
        f"Every analysis and the release, for {persons:,} persons, take {whole} (target: at most "
        f"2 GB).\nThat is {whole.seconds / tables.seconds:.1f}× the {tables.seconds:.1f} s of the "
        "tables alone (target: at most 4×)."
    )
    whole.show_steps()


def largest(persons: int = 25_000_000) -> None:
    folder = register(persons)
    _show_size(persons, folder, run(folder))


def _show_size(persons: int, folder: Path, done: Run) -> None:
    work = gigabytes(list((done.results / "work").rglob("*")))
    print(
        f"{persons:,} persons ({gigabytes(inputs(folder)):.1f} GB of CSV) take {done} (target: at "
        f"most 2 GB), and leave {work:.1f} GB in work/."
    )
    done.show_steps()


def extremes(persons: int = 200_000) -> None:
    folder = register(persons)
    usual = run(folder)
    days = pl.int_range(100_000, eager=True).shuffle(seed=1) % 25_000 - 6_000
    one = {"pnr": 1_000, "dispensed": days.cast(pl.Date), "atc": "A10BA02", "ddd": 0.2}
    pl.DataFrame(one).write_csv(extra := data_folder() / "one.csv")
    heavy = run(folder, f"sources.purchases.path=[{folder / 'purchases.csv'}, {extra}]")
    print(f"{persons:,} persons take {usual}; with 100,000 more purchases by one of them, {heavy}.")
    scales = {"age": (0, 120), "period": (1900, 2020), "cohort": (1880, 2000)}
    scales |= dict.fromkeys(("since_entry", "since_MI", "statin_since_first"), (0, 120))
    split = ", ".join(f"{name}: {{from: {a}, to: {b}, by: 2}}" for name, (a, b) in scales.items())
    sparse = run(folder, f"tables.sparse={{split: {{{split}}}}}")
    print(
        f"With a table on six scales, of which {sparse.table('sparse').height:,} of over "
        f"{60**6:.0e} cells are occupied, they take {sparse}."
    )


if __name__ == "__main__":
    usual = [small, parquet, csv, subcohort, million, national, export, analyses, extremes]
    asked = asked_tasks(usual, [largest])
    compile_kernels()
    for task, sizes in asked:
        task(*sizes)
