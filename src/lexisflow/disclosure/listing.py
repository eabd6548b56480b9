"""The rows and columns of a released table. That one is there must not tell of a few persons."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from lexisflow.core.rate_table import PERSON_YEARS, RateColumns, count_column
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


@dataclass(frozen=True)
class Listing:
    """What a table may name. A level or state of a few persons looks like one of nobody."""

    #: By column that names cells: all bands, true and false, and the values of enough persons.
    levels: Mapping[str, pl.Series]
    #: The states that enough persons enter.
    entered: Sequence[str]

    @classmethod
    def of_table(
        cls,
        table: pl.DataFrame,
        split: Mapping[str, Sequence[float]],
        in_rows: pl.DataFrame,
        with_events: pl.DataFrame,
        min_count: int,
    ) -> "Listing":
        """`in_rows` and `with_events` have a sample of each `cell`'s persons, from `Overlay`."""

        def common(persons: pl.DataFrame, level: pl.Series) -> pl.Series:
            holders = persons.with_columns(level=level).group_by("level").agg(pl.n_unique("person"))
            return holders.filter(pl.col("person") >= min_count)["level"]

        columns, levels = RateColumns.of(table.columns), {}
        for column in table.select(columns.keys):
            known = split.get(column.name, ())[:-1] or (False, True) * (column.dtype == pl.Boolean)
            held = common(in_rows, column.gather(in_rows["cell"]))
            both = pl.concat([pl.Series(known, dtype=column.dtype), held])
            levels[column.name] = both.unique().alias(column.name)
        places = common(with_events, with_events["cell"] % max(len(columns.states), 1))
        return cls(levels, [columns.states[place] for place in places.sort()])

    def of_common_states(self, table: pl.DataFrame) -> pl.DataFrame:
        """`table` without the rows and the counts of the states that may not be named."""
        rows = table.filter(pl.col("state").is_in(self.levels["state"].to_list()))
        return rows.select(*self.levels, PERSON_YEARS, *map(count_column, self.entered))

    def on_grid(self, rows: pl.DataFrame) -> pl.DataFrame:
        """`rows` on the grid of the levels, where an empty cell looks like a hidden one.

        If the grid is too large, as with Lexis triangles, rows with hidden time are left out.
        """
        keys = [name for name in rows.columns if name in self.levels]
        size = math.prod(len(self.levels[name]) for name in keys)
        if size > max(_SMALL_GRID, _MOST_GROWTH * rows[PERSON_YEARS].count()):
            return rows.drop_nulls(PERSON_YEARS)
        grid = self.levels[keys[0]].to_frame()
        for name in keys[1:]:
            grid = grid.join(self.levels[name].to_frame(), how="cross")
        return grid.join(rows, on=keys, how="left", nulls_equal=True).sort(keys)
