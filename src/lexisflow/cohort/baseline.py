"""The cohort at entry, from moments that combine across shards."""

from collections.abc import Iterable

import polars as pl

YEAR_OF_ENTRY, MISSING, OTHER = "Year of entry", "(missing)", "(other)"

_MOST_LEVELS = 12
#: Far fewer than are exact, so that the order of the shards does not show.
_DIGITS = 8
_TITLES = {
    "age": "Age at entry",
    "period": YEAR_OF_ENTRY,
    "person_years": "Years of follow-up",
    "state": "State at entry",
}
#: `m2` to `m4` are sums of powers of the distance from `mean`.
_SCHEMA = pl.Schema(
    {"place": pl.Int64(), "variable": pl.String(), "level": pl.String(), "persons": pl.Int64()}
    | dict.fromkeys(("mean", "m2", "m3", "m4"), pl.Float64())
)


def baseline_sums(persons: pl.DataFrame) -> pl.DataFrame:
    """For each column of `FollowUp.baseline`: persons by level, or a number's moments."""
    parts = [pl.DataFrame(schema=_SCHEMA)]
    for place, column in enumerate(persons.drop("lex_id")):
        if column.dtype.is_numeric():
            values = column.drop_nulls().cast(pl.Float64).to_numpy()
            mean = values.sum() / max(len(values), 1)
            distance = values - mean
            squares = distance**2
            moments = {"m2": squares.sum(), "m3": squares @ distance, "m4": squares @ squares}
            rows = pl.DataFrame(
                [
                    {"level": None, "persons": len(values), "mean": mean, **moments},
                    {"level": MISSING, "persons": column.null_count()},
                ]
            )
        else:
            rows = column.alias("level").value_counts(name="persons")
            rows = rows.with_columns(pl.col("level").cast(pl.String).fill_null(MISSING))
        parts.append(rows.with_columns(place=place, variable=pl.lit(column.name)))
    return pl.concat(parts, how="diagonal_relaxed").filter(pl.col("persons") > 0)


def baseline_table(parts: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """`variable`, `level` and `persons` and, where the level is null, `mean`, `sd` and `support`.

    `support` is the number of persons who in effect make up the spread: 2 if two differ from all
    others, and a third of all if the values are normal. Disclosure control goes by it.
    """
    keys, n = ["place", "variable", "level"], pl.col("persons")
    mean = (n * pl.col("mean")).sum() / n.sum()
    shift, m2, m3 = pl.col("mean") - mean, pl.col("m2"), pl.col("m3")
    squares = (m2 + n * shift**2).sum()
    fourths = (pl.col("m4") + 4 * shift * m3 + 6 * shift**2 * m2 + n * shift**4).sum()
    numbers = {
        "mean": mean,
        "sd": (squares / (n.sum() - 1)).sqrt(),
        "support": (squares**2 / fourths).fill_nan(n.sum()),
    }
    rows = pl.concat(parts).group_by(keys).agg(n.sum(), **numbers).sort("place", -n, "level")
    level = pl.col("level")
    is_rare = pl.int_range(pl.len()).over("place") >= _MOST_LEVELS
    shown = pl.when(level.is_null()).then(pl.col(*numbers).fill_nan(None).round_sig_figs(_DIGITS))
    return (
        # What nobody has, such as age without dates of birth, is not worth a row.
        rows.filter(level.ne_missing(MISSING).any().over("place"))
        .with_columns(level=pl.when(is_rare).then(pl.lit(OTHER)).otherwise(level))
        .group_by(keys)
        .agg(n.sum(), pl.col(*numbers).first())
        .sort("place", level.is_in([OTHER, MISSING]), level)
        .select(pl.col("variable").replace(_TITLES), level, n, shown)
    )
