"""Aalen-Johansen, Fine-Gray and simulation beside R's Epi, and a million persons alone.

Usage: python benchmarks/multistate.py [SECONDS]

Each comparison is at about the largest cohort that R finishes in SECONDS, 60 by default. That size
is foreseen from small runs of R.
"""

import math
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl
from harness import best_of, run_r, show

import lexisflow as lf
from lexisflow import multistate

TIMES = [2, 5, 8]
RATES = {
    "Well": {"Ill": 0.06 * (0.4 * pl.col("x")).exp(), "Dead": 0.02 + 0.004 * pl.col("t")},
    "Ill": {"Dead": 0.1},
}
FORMULA = "ns(t, knots=[0, 2, 5, 9]) + x + z"
FITTED_ON = 2_000
#: About the power of the cohort's size by which R's time grows.
GROWTH = {"aalen_johansen": 2, "fine_gray": 3, "simulate": 1}

R_SCRIPT = """
suppressMessages({library(Epi); library(survival)})
given <- commandArgs(TRUE)
d <- read.csv(given[2])
states <- c("Well", "Ill", "Dead")
L <- Lexis(entry = list(t = t0), duration = dur, entry.status = factor(from, states),
           exit.status = factor(to, states), id = id, data = d, notes = FALSE)
times <- c(2, 5, 8)
if (given[1] == "aalen_johansen") {
  work <- function() with(summary(Epi:::AaJ.Lexis(L), times = times), c(t(pstate), t(std.err)))
} else if (given[1] == "fine_gray") {
  first <- subset(L, lex.Cst == "Well")
  work <- function() with(crr.Lexis(first, "Ill" ~ x + z, quiet = TRUE), c(coef, sqrt(diag(var))))
} else {
  S <- splitLexis(L, breaks = 0:20 / 2, time.scale = "t")
  model <- function(a, b) glm(
    (lex.Xst == b) ~ Ns(t, knots = c(0, 2, 5, 9)) + x + z, family = poisson,
    offset = log(lex.dur), data = S[S$lex.Cst == a, ])
  Tr <- list(Well = list(Ill = model("Well", "Ill"), Dead = model("Well", "Dead")),
             Ill = list(Dead = model("Ill", "Dead")))
  n <- as.integer(given[3])
  work <- function() {
    s <- simLexis(Tr, L[1, ], N = n, t.range = 10, n.int = 101)
    t(nState(s, at = times, from = 0, time.scale = "t")) / n
  }
}
set.seed(1)
invisible(capture.output(seconds <- system.time(values <- work())[["elapsed"]]))
cat(format(c(seconds, values), digits = 12))
"""


def cohort(persons: int) -> lf.Lexis:
    """An illness-death cohort in continuous time, each person censored at a random time."""
    rng = np.random.default_rng(1)
    start = pl.DataFrame({"x": rng.normal(size=persons), "z": rng.integers(2, size=persons)})
    start = start.with_columns(lex_from=pl.lit("Well"), t=0.0, end=rng.uniform(3, 10, persons))
    lexis = multistate.simulate(
        RATES, start, absorbing="Dead", scales=["t"], duration=10, intervals=10, seed=1
    )
    left = pl.col("end") - pl.col("t")
    return lexis.filter(left > 1e-4).with_columns(
        lex_dur=pl.min_horizontal("lex_dur", left),
        lex_to=pl.when(pl.col("lex_dur") > left).then("lex_from").otherwise("lex_to"),
    )


def aalen_johansen(lexis: lf.Lexis, persons: int) -> Callable[[], np.ndarray]:
    columns = ["estimate", "std_error"]
    return lambda: multistate.aalen_johansen(lexis).at(TIMES)[columns].to_numpy().T.ravel()


def fine_gray(lexis: lf.Lexis, persons: int) -> Callable[[], np.ndarray]:
    first = lexis.filter(pl.col("lex_from") == "Well")

    def work() -> np.ndarray:
        found = multistate.fit_fine_gray(first, "x + z", to="Ill").coefficients
        return np.append(found.values, np.sqrt(found.covariance.diagonal()))

    return work


def simulate(lexis: lf.Lexis, persons: int) -> Callable[[], np.ndarray]:
    split = lexis.split(t=np.arange(21) / 2)
    models = {
        a: {b: lf.rates.fit_poisson(split, FORMULA, from_states=a, to=b) for b in exits}
        for a, exits in RATES.items()
    }
    start = lexis.filter(pl.int_range(pl.len()) == 0)

    def work() -> np.ndarray:
        new = multistate.simulate(
            models, start, absorbing="Dead", copies=persons, duration=10, seed=1
        )
        return multistate.state_counts(new, TIMES).counts.ravel() / persons

    return work


def data_for(method: Callable, persons: int) -> lf.Lexis:
    return cohort(FITTED_ON if method is simulate else persons)


def in_r(method: Callable, persons: int, folder: Path) -> tuple[float, np.ndarray]:
    names = {"lex_id": "id", "t": "t0", "lex_dur": "dur", "lex_from": "from", "lex_to": "to"}
    data_for(method, persons).frame.rename(names).write_csv(folder / "cohort.csv")
    printed = run_r(folder / "peer.R", method.__name__, folder / "cohort.csv", persons)
    seconds, *values = map(float, printed.split())
    return seconds, np.array(values)


def largest_size(method: Callable, budget: float, folder: Path) -> int:
    """Double the cohort until R takes a twentieth of `budget`, and extrapolate from there."""
    persons = 500
    while (seconds := in_r(method, persons, folder)[0]) < budget / 20:
        persons *= 2
    return int(round(persons * (0.8 * budget / seconds) ** (1 / GROWTH[method.__name__]), -2))


def main(budget: float) -> None:
    peers = {aalen_johansen: "Epi AaJ", fine_gray: "Epi crr.Lexis", simulate: "Epi simLexis"}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "peer.R").write_text(R_SCRIPT)
        for method, peer in peers.items():
            persons = largest_size(method, budget, folder)
            peer_seconds, expected = in_r(method, persons, folder)
            seconds, found = best_of(method(data_for(method, persons), persons))
            # Two simulations differ by chance: this is four standard errors at the most.
            tolerance = 4 * math.sqrt(0.5 / persons) if method is simulate else 1e-5
            np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)
            show(f"`{method.__name__}`, {persons:,} persons", peer, peer_seconds, seconds, 10)
    million = cohort(1_000_000)
    for method in (aalen_johansen, fine_gray):
        seconds, _ = best_of(method(million, 1_000_000), repeats=1)
        print(f"`{method.__name__}` takes {seconds:.3g} s for 1,000,000 persons.")


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 60)
