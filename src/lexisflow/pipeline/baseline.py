"""The cohort at entry, from sums that add up exactly across shards."""

from collections.abc import Iterable

import polars as pl

_MILLIONTHS = 10**6
_MOST_LEVELS = 12
_KEYS = ["place", "variable", "level", "is_number"]
_TITLES = {
    "age": "Age at entry",
    "period": "Year of entry",
    "person_years": "Years of follow-up",
    "state": "State at entry",
}
_MISSING, _OTHER = "(missing)", "(other)"


def baseline_sums(persons: pl.DataFrame) -> pl.DataFrame:
    """For each column of `FollowUp.baseline`: persons by level, or the sums of a number."""
    parts = []
    for place, (name, dtype) in enumerate(persons.drop("lex_id").schema.items()):
        value = pl.col(name)
        if dtype.is_numeric():
            level: pl.Expr = pl.when(value.is_null()).then(pl.lit(_MISSING))
            number = value.cast(pl.Float64).fill_null(0)
        else:
            level, number = value.cast(pl.String).fill_null(_MISSING), pl.lit(0.0)
        sums = {
            key: (term * _MILLIONTHS).round().cast(pl.Int128, strict=False).sum()
            for key, term in (("sum", number), ("squares", number**2))
        }
        summed = persons.lazy().group_by(level=level).agg(persons=pl.len().cast(int), **sums)
        parts.append(
            summed.with_columns(place=place, variable=pl.lit(name), is_number=dtype.is_numeric())
        )
    return pl.concat(parts).collect()


def baseline_table(parts: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """`variable`, `level` and `persons`, with a `mean` and `sd` where the level is null."""
    sums = pl.concat(parts).group_by(_KEYS).sum().sort("place", -pl.col("persons"), "level")
    # A scale that nobody has, such as age without dates of birth, is not worth a row.
    is_void = pl.col("is_number") & (pl.col("level") == _MISSING).fill_null(False).all().over(
        "place"
    )
    is_rare = pl.int_range(pl.len()).over("place") >= _MOST_LEVELS
    persons = pl.col("persons")
    mean, square = (pl.col(name).cast(float) / _MILLIONTHS / persons for name in ("sum", "squares"))
    is_summary = pl.col("level").is_null()
    variance = (square - mean**2).clip(0) * persons / (persons - 1)
    return (
        sums.filter(~is_void)
        .with_columns(level=pl.when(is_rare).then(pl.lit(_OTHER)).otherwise("level"))
        .group_by(_KEYS)
        .sum()
        .sort("place", pl.col("level").is_in([_OTHER, _MISSING]), "level")
        .select(
            pl.col("variable").replace(_TITLES),
            "level",
            "persons",
            mean=pl.when(is_summary).then(mean),
            sd=pl.when(is_summary & (persons > 1)).then(variance.sqrt()),
        )
    )
