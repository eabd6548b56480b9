"""Which rows a released table lists. That a row is there must not tell of a few persons."""

import math
from collections.abc import Mapping, Sequence

import polars as pl

from lexisflow.core.rate_table import RateColumns
from lexisflow.study import Study

#: A full grid may have this many rows, or this many times the rows of enough persons.
_SMALL_GRID, _MOST_GROWTH = 20_000, 5


def possible_states(study: Study) -> int:
    """The most states that any table or analysis of the study could have, whatever the data."""
    passing = [name for name, x in study.events.items() if x.changes_state and not x.absorbing]
    count = len(passing)
    histories = {
        "last": len({study.events[name].to or name for name in passing}),
        "set": 2**count - 1,
        "sequence": sum(math.perm(count, length) for length in range(1, count + 1)),
    }
    return 1 + histories[study.history] + len(study.events) - count


def common_levels(
    table: pl.DataFrame, persons: pl.DataFrame, split: Mapping[str, Sequence[float]], min_count: int
) -> dict[str, pl.Series]:
    """For each column that names cells, the levels that a release may list.

    Those are all the bands and states that the study defines, and the other values that enough
    persons have. `persons` has a sample of each `cell`'s persons.
    """
    levels = {}
    for column in table.select(RateColumns.of(table.columns).keys):
        if column.name == "state" or column.dtype == pl.Boolean:
            levels[column.name] = column.unique()
            continue
        holders = persons.with_columns(level=column.gather(persons["cell"])).group_by("level")
        common = holders.agg(pl.col("person").n_unique()).filter(pl.col("person") >= min_count)
        bands = pl.Series(split.get(column.name, ())[:-1], dtype=column.dtype)
        levels[column.name] = pl.concat([bands, common["level"]]).unique().alias(column.name)
    return levels


def listed(rows: pl.DataFrame, levels: Mapping[str, pl.Series]) -> pl.DataFrame:
    """`rows` on the grid of `levels`, where an empty cell looks like a hidden one.

    If the grid is too large, as with Lexis triangles, rows with hidden person-time are left out.
    """
    keys = [name for name in rows.columns if name in levels]
    size = math.prod(len(levels[name]) for name in keys)
    if size > max(_SMALL_GRID, _MOST_GROWTH * rows["person_years"].count()):
        return rows.drop_nulls("person_years")
    grid = levels[keys[0]].to_frame()
    for name in keys[1:]:
        grid = grid.join(levels[name].to_frame(), how="cross")
    return grid.join(rows, on=keys, how="left", nulls_equal=True).sort(keys)
