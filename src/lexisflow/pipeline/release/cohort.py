"""The flow, the baseline and the data's quality, as a release may show them."""

import polars as pl

from lexisflow.report.disclosure.rounding import coarse_counts, safe_digits, significant
from lexisflow.study.disclosure import Disclosure


def safe_counts(frame: pl.DataFrame, columns: list[str], rules: Disclosure) -> pl.DataFrame:
    """`frame` with `columns` rounded, or null."""
    return frame.with_columns(coarse_counts(frame[name], rules) for name in columns)


def safe_baseline(baseline: pl.DataFrame, rules: Disclosure) -> pl.DataFrame:
    """The baseline table with rare levels pooled, since a rare value may tell of a person."""
    is_rare = (pl.col("persons") < rules.min_count) & pl.col("level").is_not_null()
    level = (
        pl.when(is_rare & (pl.col("level") != "(missing)"))
        .then(pl.lit("(other)"))
        .otherwise("level")
    )
    pooled = baseline.group_by("variable", level=level, maintain_order=True).agg(
        pl.col("persons").sum(), pl.col("mean", "sd").first()
    )
    digits = safe_digits(pl.col("persons"), rules.min_count)
    # A year has its first two digits for nothing.
    more = pl.when(pl.col("variable") == "Year of entry").then(2).otherwise(0)
    rounded = pooled.with_columns(significant("mean", digits + more), significant("sd", digits))
    return safe_counts(rounded, ["persons"], rules)
