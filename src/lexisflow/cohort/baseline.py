"""The cohort at entry, from moments that combine across shards."""

from collections.abc import Iterable

import numpy as np
import polars as pl

_MISSING, _OTHER = "(missing)", "(other)"
_MOST_LEVELS = 12
#: Far fewer than are exact, so that the order of the shards does not show.
_DIGITS = 8
_TITLES = {
    "age": "Age at entry",
    "period": "Year of entry",
    "person_years": "Years of follow-up",
    "state": "State at entry",
}
#: `m2` to `m4` are sums of powers of the distance from `mean`.
_SCHEMA = pl.Schema(
    {"place": pl.Int64(), "variable": pl.String(), "level": pl.String(), "persons": pl.Int64()}
    | {"is_missing": pl.Boolean(), "distinct": pl.Int64(), "most_sets": pl.Int64()}
    | dict.fromkeys(("mean", "m2", "m3", "m4"), pl.Float64())
)


def baseline_sums(persons: pl.DataFrame, person: np.ndarray | None = None) -> pl.DataFrame:
    """For each column of `FollowUp.baseline`: persons by level, or a number's moments.

    Under risk sets, `person` tells whose each row is.
    """
    most_sets = 1 if person is None else np.bincount(person).max(initial=1)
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
                    {"is_missing": False, "persons": len(values), "mean": mean, **moments},
                    {"is_missing": True, "persons": column.null_count()},
                ]
            )
        else:
            rows = column.alias("level").value_counts(name="persons")
            level = pl.col("level")
            rows = rows.with_columns(level.cast(pl.String), is_missing=level.is_null())
        rows = (
            rows.with_columns(distinct="persons")
            if person is None
            else _with_distinct(rows, column, person)
        )
        parts.append(
            rows.with_columns(place=place, variable=pl.lit(column.name), most_sets=most_sets)
        )
    return pl.concat(parts, how="diagonal_relaxed").filter(pl.col("persons") > 0)


def _with_distinct(rows: pl.DataFrame, column: pl.Series, person: np.ndarray) -> pl.DataFrame:
    keys = {"is_missing": column.is_null()}
    keys |= {} if column.dtype.is_numeric() else {"level": column.cast(pl.String)}
    pairs = pl.DataFrame({**keys, "person": person}).unique()
    return rows.join(pairs.group_by(*keys).len("distinct"), on=list(keys), nulls_equal=True)


def baseline_table(parts: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """`variable`, `level` and `persons` and, where the level is null, `mean`, `sd` and `support`.

    `support` is the number of persons who in effect make up the spread: 2 if two differ from all
    others, and a third of all if the values are normal. Disclosure control goes by it, by
    `is_missing` for the row of those without a value, and by `is_year` for the year of entry.
    `distinct` is at most the persons in a row, where `persons` counts one for each risk set.
    """
    keys, n = ["place", "variable", "level", "is_missing"], pl.col("persons")
    mean = (n * pl.col("mean")).sum() / n.sum()
    shift, m2, m3 = pl.col("mean") - mean, pl.col("m2"), pl.col("m3")
    squares = (m2 + n * shift**2).sum()
    fourths = (pl.col("m4") + 4 * shift * m3 + 6 * shift**2 * m2 + n * shift**4).sum()
    numbers = {
        "mean": mean,
        "sd": (squares / (n.sum() - 1)).sqrt(),
        "support": (squares**2 / fourths).fill_nan(n.sum()) / pl.max("most_sets"),
    }
    level, is_missing = pl.col("level"), pl.col("is_missing")
    rows = (
        pl.concat(parts)
        .group_by(keys)
        .agg(n.sum(), pl.sum("distinct"), pl.max("most_sets"), **numbers)
    )
    # A person may be in several of the levels that are merged, once for each of their sets.
    is_once = pl.max("most_sets") == 1
    distinct = pl.when(is_once).then(pl.sum("distinct")).otherwise(pl.max("distinct"))
    is_other = (pl.int_range(pl.len()).over("place") >= _MOST_LEVELS) & ~is_missing
    shown = pl.when(level.is_null()).then(pl.col(*numbers).fill_nan(None).round_sig_figs(_DIGITS))
    return (
        # What nobody has, such as age without dates of birth, is not worth a row.
        rows.filter(~is_missing.all().over("place"))
        .sort("place", -n, "level")
        .with_columns(is_other=is_other)
        .with_columns(
            level=pl.when(is_missing)
            .then(pl.lit(_MISSING))
            .when("is_other")
            .then(pl.lit(_OTHER))
            .otherwise(level)
        )
        .group_by(*keys, "is_other")
        .agg(n.sum(), distinct, pl.col(*numbers).first())
        .sort("place", "is_other", is_missing, level)
        .select(
            pl.col("variable").replace(_TITLES),
            level,
            n,
            shown,
            is_missing,
            "distinct",
            is_year=pl.col("variable") == "period",
        )
    )
