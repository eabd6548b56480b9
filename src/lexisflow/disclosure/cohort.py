"""The flow, the baseline and the data's quality, as a release may show them."""

import polars as pl

from lexisflow.cohort.baseline import MISSING, OTHER, YEAR_OF_ENTRY
from lexisflow.disclosure.rounding import coarse_counts, safe_digits, significant
from lexisflow.study.sections.disclosure import Disclosure

_LONGEST_LIFE = 120


def safe_counts(frame: pl.DataFrame, columns: list[str], rules: Disclosure) -> pl.DataFrame:
    """`frame` with `columns` rounded, or null."""
    return frame.with_columns(coarse_counts(frame[name], rules) for name in columns)


def safe_quality(quality: pl.DataFrame, rules: Disclosure) -> pl.DataFrame:
    """The counts rounded, and without person-time that too few persons could have lived."""
    count = pl.col("count")
    is_short = count.is_between(1, _LONGEST_LIFE * rules.min_count)
    shown = pl.when(~(pl.col("is_time") & is_short)).then(count)
    return safe_counts(quality, ["count"], rules).with_columns(shown).drop("is_time")


def safe_baseline(baseline: pl.DataFrame, rules: Disclosure) -> pl.DataFrame:
    """The baseline table with rare levels pooled, since a rare value may tell of a person."""
    is_rare = (pl.col("persons") < rules.min_count) & (pl.col("level") != MISSING)
    level = pl.when(is_rare).then(pl.lit(OTHER)).otherwise("level")
    pooled = baseline.group_by("variable", level=level, maintain_order=True).agg(
        pl.col("persons").sum(), pl.col("mean", "sd", "support").first()
    )
    digits = safe_digits(pl.col("support"), rules.min_count)
    # A year has its first two digits for nothing.
    more = pl.when(pl.col("variable") == YEAR_OF_ENTRY).then(2).otherwise(0)
    rounded = pooled.with_columns(significant("mean", digits + more), significant("sd", digits))
    return safe_counts(rounded.drop("support"), ["persons"], rules)
