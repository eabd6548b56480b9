"""Net survival beside R's popEpi, and in a national study.

Usage: python benchmarks/net_survival.py [TASK[=PERSONS]...]

The tasks are `peer`, on 100,000 persons, and `national`, on 5 million.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from harness import best_of, run_r, show
from registers import LEXISFLOW

import lexisflow as lf

FIRST, END, YEARS = 1993, 2013, 10
#: popEpi has one rate and one weight for a person's month. See docs/survival.md. These are shares
#: of its values, since a standard error shrinks with the number of persons.
DIFFERENCE = {"estimate": 0.002, "std_error": 0.02}

R_SCRIPT = """
suppressMessages({library(Epi); library(popEpi)})
given <- commandArgs(TRUE)
d <- read.csv(given[1])
life <- read.csv(given[2])
names(life) <- c("age", "per", "sex", "haz")
years <- as.integer(given[3])
seconds <- system.time({
  L <- Lexis(entry = list(fot = 0, age = entry_age, per = entered), duration = years, data = d,
             entry.status = 0L, exit.status = dead, notes = FALSE)
  s <- survtab(Surv(fot, lex.Xst) ~ 1, data = L, pophaz = life, surv.type = "surv.rel",
               relsurv.method = "pp", breaks = list(fot = seq(0, 12 * years) / 12))
})[["elapsed"]]
rows <- 12 * seq_len(years)
cat(format(c(seconds, s$r.pp[rows], s$SE.r.pp[rows]), digits = 12))
"""

STUDY = f"""
sources:
  patients: {{path: patients.csv, id: id}}
  life: {{path: life.csv}}
cohort: {{source: patients, birth: born, entry: diagnosed, exit: {END - 1}-12-31, covariates: sex}}
events:
  Dead: {{column: died, absorbing: true}}
analyses:
  survival:
    type: net_survival
    death: Dead
    times: {{from: 0, to: {YEARS}, by: 1}}
    standard: icss1
    by: sex
    match: [age, period, sex]
    reference_rates: {{source: life, rate: rate}}
  prevalence:
    type: prevalence
    times: {{from: {END - YEARS}, to: {END}, by: 1}}
    within: [1, 5, 10]
    by: sex
"""


def mortality(age: np.ndarray, period: np.ndarray, sex: np.ndarray) -> np.ndarray:
    return 0.015 * np.exp(0.1 * (age - 70) - 0.02 * (period - 2000) + 0.5 * sex)


def life_table() -> pl.DataFrame:
    age, period, sex = (x.ravel() for x in np.mgrid[:111, FIRST:END, :2])
    rate = mortality(age.clip(max=100) + 0.5, period + 0.5, sex)
    return pl.DataFrame({"age": age, "period": period, "sex": sex, "rate": rate})


def patients(persons: int) -> pl.DataFrame:
    """Half are cured. The others have an excess rate of 0.4 a year."""
    rng = np.random.default_rng(1)
    age, entered = 20 + 75 * rng.beta(5, 2.7, persons), rng.uniform(FIRST, END - 0.01, persons)
    sex = rng.integers(2, size=persons)
    other = np.log1p(0.08 * rng.exponential(size=persons) / mortality(age, entered, sex)) / 0.08
    own = np.where(rng.random(persons) < 0.5, np.inf, rng.exponential(1 / 0.4, persons))
    death = np.minimum(own, other).clip(0.001)
    rows = {"entry_age": age, "entered": entered, "sex": sex}
    rows |= {"years": np.minimum(death, END - entered), "dead": 1 * (death < END - entered)}
    return pl.DataFrame(rows)


def estimates(rows: pl.DataFrame, life: pl.DataFrame) -> pl.DataFrame:
    entry = {"period": "entered", "age": "entry_age"}
    lexis = lf.Lexis.from_frame(rows, entry=entry, duration="years", exit_state=pl.col("dead"))
    on = ["age", "period", "sex"]
    return lf.surveillance.net_survival(lexis, life, death=1, times=range(YEARS + 1), on=on).frame


def peer(folder: Path, persons: int = 100_000) -> None:
    rows, life = patients(persons), life_table()
    files = [folder / name for name in ("peer.R", "patients.csv", "life.csv")]
    files[0].write_text(R_SCRIPT)
    rows.write_csv(files[1])
    life.write_csv(files[2])
    peer_seconds, *values = map(float, run_r(*files, YEARS).split())
    seconds, found = best_of(lambda: estimates(rows, life))
    for (name, most), theirs in zip(DIFFERENCE.items(), np.reshape(values, (2, -1)), strict=True):
        difference = np.abs(found[name].to_numpy() / theirs - 1).max()
        print(f"`{name}` differs from popEpi's by at most {difference:.3%} (allowed: {most:.1%}).")
        assert difference <= most
    work = f"Pohar Perme's net survival, {persons:,} persons"
    show(work, "popEpi `survtab`", peer_seconds, seconds, 50)


def national(folder: Path, persons: int = 5_000_000) -> None:
    def date(years: pl.Expr) -> pl.Expr:
        return ((years - 1970) * 365.25 + 1).cast(pl.Int32).cast(pl.Date)

    entered = pl.col("entered")
    patients(persons).with_row_index("id").select(
        "id",
        "sex",
        born=date(entered - pl.col("entry_age")),
        diagnosed=date(entered),
        died=pl.when(dead=1).then(date(entered + pl.col("years"))),
    ).write_csv(folder / "patients.csv")
    life_table().write_csv(folder / "life.csv")
    (folder / "study.yaml").write_text(STUDY)
    started = time.perf_counter()
    subprocess.run(
        [*LEXISFLOW, "run", "study.yaml"], cwd=folder, check=True, stdout=subprocess.PIPE
    )
    seconds = time.perf_counter() - started
    # Each job logs its own peak. A child's usage would count the memory of this process too.
    logs = "".join(log.read_text() for log in (folder / "results" / "logs").rglob("*.log"))
    gigabytes = max(map(int, re.findall(r"at most (\d+) MB", logs))) * 2**20 / 1e9
    print(
        f"Net survival and prevalence of {persons:,} persons take {seconds:.1f} s from CSV to "
        f"report.\nThe largest job held {gigabytes:.2f} GB (target: at most 2 GB)."
    )


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (peer, national)}
    for given in sys.argv[1:] or tasks:
        name, *size = given.split("=")
        with tempfile.TemporaryDirectory() as scratch:
            tasks[name](Path(scratch), *map(int, size))
