"""Poisson and Cox models on split follow-up, beside Epi, and alone on ten million rows.

Usage: python benchmarks/rate_models.py [PERSONS BESIDE EPI] [ROWS ALONE]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from harness import best_of, run_r, show

import lexisflow as lf

POISSON = "ns(age, knots=[45, 58, 68, 78, 90]) + sex + exposed"
COX = "sex + exposed + bmi"
EPI = """
suppressMessages(library(Epi))
d <- read.csv(commandArgs(TRUE)[1])
L <- Lexis(entry = list(age = start), exit = list(age = end), data = d, notes = FALSE,
           entry.status = factor(0 * dead, 0:1), exit.status = factor(dead, 0:1))
S <- splitLexis(L, 0:120, "age")
timed <- function(fit) {
  seconds <- system.time(m <- fit)[["elapsed"]]
  cat(sprintf("%.12g", c(seconds, coef(m))), "\\n")
}
timed(glm.Lexis(S, ~ Ns(age, knots = c(45, 58, 68, 78, 90)) + sex + exposed, verbose = FALSE))
timed(coxph.Lexis(S, age ~ sex + exposed + bmi, verbose = FALSE))
"""


def persons(count: int) -> pl.DataFrame:
    """Up to 20 years of follow-up each, in whole days, with Gompertz mortality."""
    random = np.random.default_rng(1)
    start, bmi = random.uniform(35, 80, count), random.normal(26, 4, count).round(1)
    male, exposed = random.random((2, count)) < [[0.5], [0.3]]
    level = np.exp(-10.5 + 0.4 * male - 0.3 * exposed + 0.03 * (bmi - 26))
    death = np.log(np.exp(0.09 * start) + 0.09 * random.exponential(size=count) / level) / 0.09
    end = np.minimum(death, start + random.uniform(1, 20, count))
    return pl.DataFrame(
        {
            "start": np.floor(start * 365) / 365,
            "end": np.ceil(end * 365) / 365,
            "dead": (death == end).astype(int),
            "sex": pl.Series(["F", "M"], dtype=pl.Enum(["F", "M"])).gather(male.astype(int)),
            "exposed": exposed.astype(int),
            "bmi": bmi,
        }
    )


def split(data: pl.DataFrame) -> lf.Lexis:
    times = {"entry": {"age": "start"}, "exit": {"age": "end"}}
    return lf.Lexis.from_frame(data, exit_state=pl.col("dead"), **times).split(age=range(121))


def fits(lexis: lf.Lexis) -> dict:
    return {
        "Poisson": lambda: lf.rates.fit_poisson(lexis, POISSON),
        "Cox": lambda: lf.rates.fit_cox(lexis, COX, scale="age"),
    }


def main(beside: int = 100_000, alone: int = 10_000_000) -> None:
    data = persons(beside)
    with tempfile.TemporaryDirectory() as folder:
        data.write_csv(Path(folder) / "persons.csv")
        (Path(folder) / "epi.R").write_text(EPI)
        lines = run_r(Path(folder) / "epi.R", Path(folder) / "persons.csv").strip().splitlines()
    lexis = split(data)
    peers = ("Epi `glm.Lexis`", "Epi `coxph.Lexis`")
    for (name, fit), peer, line in zip(fits(lexis).items(), peers, lines, strict=True):
        peer_seconds, *expected = map(float, line.split())
        seconds, model = best_of(fit)
        np.testing.assert_allclose(model.coefficients.values, expected, rtol=1e-5)
        show(f"{name} model, {lexis.frame.height:,} split rows", peer, peer_seconds, seconds, 3)
    lexis = split(persons(round(alone * beside / lexis.frame.height)))
    for name, fit in fits(lexis).items():
        started = time.perf_counter()
        fit()
        seconds = time.perf_counter() - started
        print(f"| {name} model, {lexis.frame.height:,} split rows | none | | {seconds:.3g} s | | |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
