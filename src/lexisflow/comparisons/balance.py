"""Table 1: how alike the arms are, before and after weighting or matching."""

import math
from collections.abc import Iterable

import numpy as np
import polars as pl

from lexisflow.comparisons.arms import COMPARATOR, EXPOSED, is_exposed, require_both_arms
from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Column, Columns, Table, as_frame, numbers, require_counts
from lexisflow.core.groups import key_frame
from lexisflow.followup.intervals.axes import FixedAxis
from lexisflow.rates.formula.encoding import ordered_levels

#: What names a row. A number's own row has no level, and is not the one that `is_missing`.
KEYS = ("place", "variable", "level", "is_missing")
#: Each is a list of terms that add up to it: the weights, and their sums of values and squares.
_SUMS = ("w", "wx", "wxx")
#: Sums of the squared weights times powers of the distance from `centre`, their weighted mean.
_POWERS = {"v0": 0, "v2": 2, "v3": 3, "v4": 4}
_SCHEMA = pl.Schema(
    dict(zip(KEYS, (pl.Int64(), pl.String(), pl.String(), pl.Boolean()), strict=True))
    | {"is_exposed": pl.Boolean(), "rows": pl.Int64(), "distinct": pl.Int64()}
    | dict.fromkeys(("low", "high", "centre", *_POWERS), pl.Float64())
    | {"most_rows": pl.Int64()}
    | dict.fromkeys(_SUMS, pl.List(pl.Float64))
)


def covariate_balance(
    data: Table, variables: Columns, *, exposed: Column, weight: Column = 1
) -> pl.DataFrame:
    """Compare the arms' means and shares, before and after weighting or matching.

    Parameters
    ----------
    data
        A row per person, including those who were trimmed or not matched.
    variables
        What to compare. A number gets one row, and anything else a row per level. Missing values
        get a row of their own.
    exposed
        True for the exposed and false for comparators, or a study's column `arm`.
    weight
        Each person's weight, which is missing for those who are left out.

    Returns
    -------
    polars.DataFrame
        `term`; for `exposed_` and `comparator_`, the unweighted `persons`, `mean` and `sd`, and the
        weighted mean, `adjusted`; and the standardised differences `smd` and `smd_adjusted`. Both
        are exposed minus comparator, over the root of the mean of the two unweighted variances.

    See also
    --------
    cobalt::bal.tab : With `s.d.denom = "pooled"` and `binary = "std"`, the same in R.

    Examples
    --------
    >>> persons = {"treated": [1, 1, 0, 0], "age": [60, 70, 50, 60], "w": [1, None, None, 1]}
    >>> table = covariate_balance(persons, "age", exposed="treated", weight="w")
    >>> table.select("term", pl.col("smd", "smd_adjusted").round(2)).rows()
    [('age', 1.41, 0.0)]
    """
    frame = as_frame(data)
    values, arm = key_frame(frame, variables, "variables"), is_exposed(frame, exposed)
    weights = numbers(frame, weight, "weight")
    kept = ~np.isnan(weights)
    require_counts(weights[kept], "weight")
    require_both_arms(arm[weights > 0], "among those with a weight", "Check `exposed`.")
    if not values.width:
        raise LexisflowError("There is nothing to compare. Name some variables.")
    after = balance_sums(values.filter(kept), arm[kept], weights[kept])
    return published(balance_table([balance_sums(values, arm)], [after]))


def balance_sums(
    values: pl.DataFrame,
    exposed: np.ndarray,
    weight: np.ndarray | None = None,
    person: np.ndarray | None = None,
) -> pl.DataFrame:
    """What some persons add to the table. With `person`, one may have several rows."""
    weight = np.ones(len(exposed)) if weight is None else weight
    most_rows = np.ones(2, np.int64)
    if person is not None:
        most_rows[:] = [np.bincount(person[arm]).max(initial=1) for arm in (~exposed, exposed)]
    parts = [pl.DataFrame(schema=_SCHEMA)]
    for place, column in enumerate(values):
        if is_number := column.dtype.is_numeric():
            x = column.cast(pl.Float64).to_numpy()
            if np.isinf(x).any():
                raise LexisflowError(f"Some values of {column.name} are infinite. Correct them.")
            levels, is_missing, code = pl.Series([None, None]), [False, True], np.isnan(x)
            x = np.nan_to_num(x)
        else:
            axis = FixedAxis.of_column(column)
            levels, code = axis.labels.values, axis.codes
            is_missing = levels.is_null().to_list()
        cell, cells = 2 * code.astype(np.int64) + exposed, 2 * len(levels)
        rows = np.bincount(cell, minlength=cells)
        sums = {
            "level": levels.cast(pl.String).gather(np.arange(cells) // 2),
            "is_missing": np.repeat(is_missing, 2),
            "is_exposed": np.arange(cells) % 2 == 1,
            "rows": rows,
            "distinct": rows if person is None else _distinct(cell, person, cells),
            "w": _terms(cell, weight, cells),
        }
        if is_number:
            sums |= {"wx": _terms(cell, weight * x, 4), "wxx": _terms(cell, weight * x * x, 4)}
            sums |= {"low": np.full(4, np.inf), "high": np.full(4, -np.inf)}
            np.minimum.at(sums["low"], cell, x)
            np.maximum.at(sums["high"], cell, x)
            sums |= {**_moments(cell, x, weight**2), "most_rows": np.tile(most_rows, 2)}
        part = pl.DataFrame(sums).with_columns(place=place, variable=pl.lit(column.name))
        parts.append(part.filter(pl.col("rows") > 0))
    return pl.concat(parts, how="diagonal_relaxed")


def balance_table(before: Iterable[pl.DataFrame], after: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """From unweighted and weighted `balance_sums`: KEYS, the table, and the persons behind it.

    Those are each arm's `distinct` persons before adjustment, and `kept` after it. A number also
    has each arm's `support` and `adjusted_support`: the persons who in effect make up its spread.
    """
    first, last = _means(pl.concat(before)), _means(pl.concat(after))
    last = last.select(
        *KEYS, "is_exposed", adjusted="mean", kept="distinct", adjusted_support="support"
    )
    arms = first.join(last, on=[*KEYS, "is_exposed"], how="left", nulls_equal=True)
    table = arms.select(KEYS).unique()
    for name, side in ((EXPOSED, True), (COMPARATOR, False)):
        own = arms.filter(is_exposed=side).drop("is_exposed")
        own = own.rename({x: f"{name}_{x}" for x in own.columns if x not in KEYS})
        table = table.join(own, on=KEYS, how="left", nulls_equal=True)
    is_share = pl.col("level").is_not_null() | pl.col("is_missing")
    shares, counts = pl.col("^.*_(mean|sd|adjusted)$"), pl.col("^.*_(persons|distinct|kept)$")
    table = table.with_columns(
        pl.when(is_share).then(shares.fill_null(0)).otherwise(shares), counts.fill_null(0)
    )
    spread = ((pl.col("exposed_sd") ** 2 + pl.col("comparator_sd") ** 2) / 2).sqrt()

    def standardised(mean: str) -> pl.Expr:
        difference = pl.col(f"{EXPOSED}_{mean}") - pl.col(f"{COMPARATOR}_{mean}")
        is_same = pl.col("exposed_mean") == pl.col("comparator_mean")
        ratio = pl.when(spread > 0).then(difference / spread).when(is_same & (spread == 0)).then(0)
        return ratio.round(10) + 0.0

    level = pl.when("is_missing").then(pl.lit("(missing)")).otherwise("level")
    term = pl.coalesce(pl.format("{}[{}]", "variable", level), "variable")
    groups = [
        part.sort("is_missing", pl.col("level").cast(pl.Enum(ordered_levels(part["level"]))))
        for part in table.sort("place").partition_by("place")
    ]
    return pl.concat(groups).with_columns(
        term=term, smd=standardised("mean"), smd_adjusted=standardised("adjusted")
    )


def published(table: pl.DataFrame) -> pl.DataFrame:
    """The columns of `balance_table` that users see."""
    measures = ("persons", "mean", "sd", "adjusted")
    columns = (f"{arm}_{name}" for arm in (EXPOSED, COMPARATOR) for name in measures)
    return table.select("term", *columns, "smd", "smd_adjusted")


def _terms(cell: np.ndarray, values: np.ndarray, cells: int) -> pl.Series:
    """Each cell's sum as an exact part and a tiny rest, so that no order of adding shows."""
    large = 2.0 ** math.ceil(math.log2(4 * np.abs(values).sum() or 1))
    coarse = (values + large) - large
    both = [np.bincount(cell, part, cells) for part in (coarse, values - coarse)]
    return pl.Series(np.column_stack(both), dtype=pl.Array(pl.Float64, 2)).arr.to_list()


def _moments(cell: np.ndarray, x: np.ndarray, weight: np.ndarray) -> dict[str, np.ndarray]:
    term, total = weight, np.bincount(cell, weight, 4)
    centre = np.bincount(cell, weight * x, 4) / np.where(total > 0, total, 1)
    distance, sums = x - centre[cell], [total]
    for _ in range(max(_POWERS.values())):
        term = term * distance
        sums.append(np.bincount(cell, term, 4))
    return {"centre": centre} | {name: sums[power] for name, power in _POWERS.items()}


def _distinct(cell: np.ndarray, person: np.ndarray, cells: int) -> np.ndarray:
    pairs = pl.Series(person.astype(np.int64) * cells + cell).unique().to_numpy()
    return np.bincount(pairs % cells, minlength=cells)


def _means(sums: pl.DataFrame) -> pl.DataFrame:
    """By KEYS and arm: `persons`, `distinct`, and the `mean` and `sd` of a number or a share."""

    shift = pl.col("centre") - pl.col("wx").list.sum().sum() / pl.col("w").list.sum().sum()
    v0, v2, v3, v4 = map(pl.col, _POWERS)
    fourths = (v4 + 4 * shift * v3 + 6 * shift**2 * v2 + shift**4 * v0).sum()

    def added(keys: list[str]) -> pl.DataFrame:
        rows = sums.group_by(keys).agg(
            pl.sum("rows", "distinct"),
            pl.col(_SUMS).explode().drop_nulls(),
            low=pl.min("low"),
            high=pl.max("high"),
            most_rows=pl.max("most_rows"),
            fourths=fourths,
            v0=v0.sum(),
        )
        totals = {x: [math.fsum(terms) for terms in rows[x].to_list()] for x in _SUMS}
        return rows.with_columns(pl.Series(x, totals[x], pl.Float64) for x in _SUMS)

    whole = ["place", "is_exposed"]
    rows = added([*KEYS, "is_exposed"]).join(added(whole).select(*whole, everyone="w"), on=whole)
    w, wx, share = pl.col("w"), pl.col("wx"), pl.col("w") / pl.col("everyone")
    is_constant = pl.col("low") == pl.col("high")
    mean = pl.when(is_constant).then("low").otherwise(wx / w)
    squares = pl.when(is_constant).then(0.0).otherwise((pl.col("wxx") - wx * wx / w).clip(0))
    is_number = pl.col("level").is_null() & ~pl.col("is_missing")
    variance = pl.when(is_number).then(squares / (w - 1)).otherwise(share * (1 - share))
    support = pl.when(is_constant).then("rows").otherwise(squares**2 / pl.col("fourths"))
    # A person with nearly all the weight lies at the mean, and so adds little to the spread.
    support = pl.min_horizontal(support.fill_nan(0), w * w / v0)
    return rows.select(
        *KEYS,
        "is_exposed",
        "distinct",
        persons="rows",
        mean=pl.when(is_number).then(mean).otherwise(share).fill_nan(None),
        sd=variance.sqrt().fill_nan(None),
        # Far fewer digits than are exact, so that the order of the parts does not show.
        support=(support / pl.col("most_rows")).fill_nan(0).round_sig_figs(5),
    )
