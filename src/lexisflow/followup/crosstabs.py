"""Tables of statistics and of percentages, with margins."""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import combinations

import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Column, Columns, Table, as_frame, counts
from lexisflow.core.groups import key_frame
from lexisflow.core.options import listed
from lexisflow.followup.columns import as_levels, levels_of, recoded
from lexisflow.followup.statistic import Percent

TOTAL = "Total"


def stat_table(
    data: Table,
    by: Columns,
    contents: Mapping[str, pl.Expr | Percent] | None = None,
    *,
    margins: bool | str | Sequence[str] = False,
) -> pl.DataFrame:
    """Statistics for each combination of some variables, with margins.

    Parameters
    ----------
    data
        A table or a Lexis.
    by
        The variables. A missing value is a level of its own.
    contents
        Statistics by name: Polars aggregations, or those of `followup.statistic`. By default, a
        `count`.
    margins
        The `by` columns that get a last level "Total", or True for all. They become enums.

    Returns
    -------
    polars.DataFrame
        A row per combination: the `by` columns, and a column per statistic.

    See also
    --------
    Epi's `stat.table`.

    Examples
    --------
    >>> stat_table({"sex": ["F", "M", "F"]}, "sex", margins=True).rows()
    [('F', 2), ('M', 1), ('Total', 3)]
    """
    contents = contents or {"count": pl.len()}
    frame, keys = _keyed(data, by, list(contents))
    names = [key.name for key in keys]
    totalled = names if margins is True else listed(margins or None)
    for name in totalled:
        require_known(name, names, "column of by named")
    for statistic in contents.values():
        _check(statistic, frame, names)
    keys = [_with_total(key) if key.name in totalled else key for key in keys]
    parts = []
    for count in range(len(totalled) + 1):
        for pooled in combinations(totalled, count):
            used = [_all_total(key) if key.name in pooled else key for key in keys]
            parts.append(_cells(frame, used, contents))
    cells = reduce(lambda a, b: a.join(b, how="cross"), (_levels(key).to_frame() for key in keys))
    table = cells.join(pl.concat(parts), names, "left", nulls_equal=True)
    tallies = [name for name in contents if table.schema[name] == pl.get_index_type()]
    shares = [name for name, statistic in contents.items() if isinstance(statistic, Percent)]
    for name in shares:
        table = table.with_columns(_percent(name, contents[name], names, totalled))
    table = table.with_columns(
        pl.col(x).fill_null(0).cast(pl.Int64) for x in tallies if x not in shares
    )
    return table.sort(names, nulls_last=True)


def percent_table(
    data: Table, by: Columns, *, over: str | None = None, count: Column = 1
) -> pl.DataFrame:
    """Counts for each combination of some variables, with percentages over one of them.

    Parameters
    ----------
    data
        A table or a Lexis.
    by
        The variables.
    over
        The one over which percentages sum to 100. By default, the last.
    count
        How many each row stands for.

    Returns
    -------
    polars.DataFrame
        The `by` columns, `count`, and its `percent` of the `total`.

    See also
    --------
    Epi's `pctab`.
    """
    frame, keys = _keyed(data, by, ["count", "percent", "total"])
    names = [key.name for key in keys]
    require_known(over := over or names[-1], names, "column of by named")
    weights = pl.Series("count", counts(frame, count, "count"))
    table = stat_table(pl.DataFrame([*keys, weights]), names, {"count": pl.col("count").sum()})
    counted = pl.col("count").fill_null(0)
    total = _sum_within(counted, [name for name in names if name != over])
    return table.with_columns(counted, percent=(100 * counted / total).fill_nan(None), total=total)


def _keyed(data: Table, by: Columns, taken: Sequence[str]) -> tuple[pl.DataFrame, list[pl.Series]]:
    frame = as_frame(data).fill_nan(None)
    if not (keys := key_frame(frame, by, taken=taken).get_columns()):
        raise LexisflowError("Name at least one column in by.")
    return frame, keys


def _check(statistic: pl.Expr | Percent, frame: pl.DataFrame, names: Sequence[str]) -> None:
    if isinstance(statistic, Percent):
        for name in statistic.over:
            require_known(name, names, "column of by named")
        return
    if isinstance(statistic, pl.Expr):
        for name in statistic.meta.root_names():
            require_known(name, frame.columns, "column")
        if (
            not frame.clear()
            .with_row_index("lex_cell")
            .group_by("lex_cell")
            .agg(statistic)
            .dtypes[-1]
            .is_nested()
        ):
            return
    raise LexisflowError('A statistic must give one value per cell, as pl.col("x").mean() does.')


def _with_total(key: pl.Series) -> pl.Series:
    key = as_levels(key)
    if TOTAL in (levels := levels_of(key)):
        raise LexisflowError(f"'{key.name}' has a level '{TOTAL}', as margins do. Rename it.")
    return recoded(key, levels, [*levels, TOTAL])


def _all_total(key: pl.Series) -> pl.Series:
    return pl.repeat(TOTAL, len(key), dtype=key.dtype, eager=True).alias(key.name)


def _levels(key: pl.Series) -> pl.Series:
    if not isinstance(key.dtype, pl.Enum):
        return key.unique()
    return pl.Series(key.name, levels_of(key) + [None] * key.has_nulls(), key.dtype)


def _cells(
    frame: pl.DataFrame, keys: Sequence[pl.Series], contents: Mapping[str, pl.Expr | Percent]
) -> pl.DataFrame:
    # Keys go by other names meanwhile, since a statistic may read a column that is also a key.
    hidden = {f"lex_key_{index}": key for index, key in enumerate(keys)}
    sums = [(pl.len() if isinstance(x, Percent) else x).alias(name) for name, x in contents.items()]
    cells = frame.with_columns(**hidden).group_by(list(hidden)).agg(sums)
    return cells.rename({name: key.name for name, key in hidden.items()})


def _sum_within(values: pl.Expr, strata: Sequence[str | pl.Expr]) -> pl.Expr:
    return values.sum().over(strata) if strata else values.sum()


def _percent(
    name: str, share: pl.Expr | Percent, names: Sequence[str], totalled: Sequence[str]
) -> pl.Expr:
    """Counts in the column `name` as percentages of the rows that have the columns `over`."""
    assert isinstance(share, Percent)
    over = share.over or names
    is_known = pl.all_horizontal(pl.col(column).is_not_null() for column in over)
    counted = pl.when(is_known).then(pl.col(name).fill_null(0))
    strata: list[str | pl.Expr] = [column for column in names if column not in over]
    strata += [pl.col(column).eq_missing(TOTAL) for column in over if column in totalled]
    return (100.0 * counted / _sum_within(counted, strata)).fill_nan(None).alias(name)
