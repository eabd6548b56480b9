"""Bias and coverage, with their Monte Carlo errors."""

import math
from typing import Any

import polars as pl
from scipy.stats import binom

#: 95% limits must cover the truth at least this often in the runs that have no main caution.
LEAST_COVERAGE = 0.93
#: How seldom limits that cover just that often may be called too narrow.
CHANCE = 0.025
KEYS = ("type", "estimand", "register")
_HEADER = (
    *("Type", "Estimate", "Register", "Truth", "Bias", "Coverage, %"),
    *("No limits, %", "Caution, %", "Coverage without a caution, %"),
)


def summarise(runs: pl.DataFrame) -> pl.DataFrame:
    """A row for each estimand in each register.

    `error` is the mean difference from the truth, of the logarithms for a ratio. The counts are of
    the runs with limits, and the `silent` ones among them have no main caution.
    """
    estimate, truth = pl.col("estimate"), pl.col("truth")
    error = pl.when("is_ratio").then((estimate / truth).log()).otherwise(estimate - truth)
    error = error.filter(error.is_finite())
    covers = truth.is_between("lower", "upper")
    has_limits = pl.col("lower").is_not_null() & pl.col("upper").is_not_null()
    is_silent = has_limits & pl.col("caution").is_null()
    return runs.group_by(KEYS, maintain_order=True).agg(
        pl.first("truth", "is_ratio"),
        runs=pl.len(),
        estimates=error.len(),
        error=error.mean(),
        spread=error.std(),
        with_limits=has_limits.sum(),
        covered=(has_limits & covers).sum(),
        silent=is_silent.sum(),
        silent_covered=(is_silent & covers).sum(),
    )


def covers_too_seldom(covered: int, runs: int, chance: float = CHANCE) -> bool:
    """Whether the coverage is below LEAST_COVERAGE beyond chance, by the exact binomial test."""
    return bool(binom.cdf(covered, runs, LEAST_COVERAGE) < chance)


def misleading(summary: pl.DataFrame) -> list[str]:
    """The rows whose limits cover too seldom in the runs that have no main caution."""
    return [
        " / ".join(row[key] for key in KEYS)
        for row in summary.rows(named=True)
        if covers_too_seldom(row["silent_covered"], row["silent"])
    ]


def markdown(summary: pl.DataFrame) -> str:
    """The table of docs/calibration.md."""
    lines = [_HEADER, ["---"] * 3 + ["--:"] * 6, *map(_cells, summary.rows(named=True))]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cells(row: dict[str, Any]) -> list[str]:
    limited = row["with_limits"]
    return [
        f"`{row['type']}`",
        row["estimand"],
        row["register"],
        f"{row['truth']:.3g}",
        _bias(row),
        _coverage(row["covered"], limited),
        _share(row["runs"] - limited, row["runs"]),
        _share(limited - row["silent"], limited),
        _coverage(row["silent_covered"], row["silent"]) if row["silent"] < limited else "",
    ]


def _bias(row: dict[str, Any]) -> str:
    """In percent of the truth, unless that is 0."""
    if row["spread"] is None:
        return ""
    bias, error = row["error"], row["spread"] / row["estimates"] ** 0.5
    if not row["truth"]:
        return f"{bias:+.2f} ± {error:.2f}"
    if row["is_ratio"]:
        bias, error = math.expm1(bias), math.exp(bias) * error
    else:
        bias, error = bias / abs(row["truth"]), error / abs(row["truth"])
    return f"{bias:+.1%} ± {100 * error:.1f}" if max(abs(bias), error) < 10 else "erratic"


def _coverage(covered: int, runs: int) -> str:
    if not runs:
        return "–"
    share = covered / runs
    text = f"{100 * share:.1f} ± {100 * (share * (1 - share) / runs) ** 0.5:.1f}"
    return f"**{text}**" if covers_too_seldom(covered, runs) else text


def _share(count: int, runs: int) -> str:
    return f"{100 * count / runs:.1f}" if count else ""
