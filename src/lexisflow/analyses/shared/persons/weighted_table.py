"""A table's cases and person-years with a design's weights, from each person's follow-up."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from lexisflow.analyses.shared.bands import for_each_band
from lexisflow.analyses.shared.exposure import CASES, SIZE
from lexisflow.analyses.shared.in_effect import WeightedCases
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.persons.blocks import cluster_blocks, on_disk
from lexisflow.analyses.shared.persons.follow_up import COUNT, Usage, add_up
from lexisflow.analyses.shared.persons.noon import CASE
from lexisflow.analyses.shared.persons.weighted import (
    DISTINCT,
    cell_numbers,
    cluster_numbers,
    counted_once,
    member_columns,
)
from lexisflow.analyses.shared.settings.rates import RateAnalysis
from lexisflow.core.time import TICKS_PER_YEAR
from lexisflow.rates.weighted import WeightedRates, WeightedRows
from lexisflow.study.sections.design import CLUSTER, WEIGHT

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

_ROWS = "rows"


def table_part(
    settings: RateAnalysis, follow_up: "FollowUp", groups: Sequence[str]
) -> dict[str, pl.DataFrame]:
    """Each person's cases and ticks by cell and weight. A release counts cases in `groups`."""
    assert settings.table and settings.to
    study, cells = follow_up.study, list(settings.grouping())
    table, members = study.tables[settings.table], member_columns(study)
    by = [name for name in cells if name not in (*table.split, "state")]
    usage, frames, distinct = Usage(follow_up), [], []
    for lexis in follow_up.lexis_parts(
        split=table.split, by=[*by, *members], outcome=table.outcome, slopes=False, all_scales=False
    ):
        rows = lexis.stored.with_columns(state=pl.col("lex_from").cast(pl.String))
        if settings.from_states:
            rows = rows.filter(pl.col("state").is_in(settings.from_states))
        rows = rows.with_columns(
            *(for_each_band(rows[x], at, at[:-1]) for x, at in table.split.items() if x in cells),
            pl.col("lex_entered").is_in(settings.to).fill_null(False).alias(CASE),
            (pl.col("lex_dur") * TICKS_PER_YEAR).round().cast(pl.Int64).alias(SIZE),
        )
        cases = rows.filter(CASE).filter(counted_once(study, groups))
        usage.of(cases, cases.select("lex_id"))
        distinct.append(cases.select(pl.col(CASE), *cells))
        sums = rows.group_by(*members, *cells).agg(
            pl.col(CASE).cast(pl.Int64).sum().alias(CASES), pl.sum(SIZE)
        )
        frames.append(sums.select(CLUSTER, WEIGHT, *cells, CASES, SIZE))
    each = pl.concat(frames).with_columns(pl.lit(1, pl.Int64).alias(COUNT))
    return {_ROWS: each, DISTINCT: add_up(distinct), **usage.part()}


def _cases(rows: WeightedRows) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    cell, cluster, weight = (x[rows.cases > 0] for x in (rows.group, rows.cluster, rows.cases))
    return cell, cluster, weight, np.zeros(len(cell))


class WeightedTable:
    """The parts' rows in blocks, by their places in `cells`: the table's values of the grouping."""

    def __init__(self, inputs: Inputs, cells: pl.DataFrame, size: int) -> None:
        def block(rows: pl.DataFrame) -> WeightedRows:
            cell = cell_numbers(rows, cells)
            # Rounding may leave a few ticks in a cell that the table does not have.
            assert rows.filter(cell < 0).select(pl.sum(CASES) + (pl.sum(SIZE) > 1e6)).item() == 0
            rows, cell = rows.filter(cell >= 0), cell[cell >= 0]
            weight = rows[WEIGHT].to_numpy()
            years = rows[SIZE].to_numpy() / TICKS_PER_YEAR
            cases = rows[CASES].to_numpy()
            return WeightedRows(cell, cluster_numbers(rows), weight * cases, weight * years)

        self._store = on_disk(inputs)
        self.blocks = self._store(map(block, cluster_blocks(inputs, _ROWS)))
        self.cases = WeightedCases(list(map(_cases, self.blocks)))
        cases = add_up(inputs.parts.each(DISTINCT))
        #: The cases in each cell that a release counts, and the most of them that one person has.
        self.distinct = np.bincount(cell_numbers(cases, cells), cases[COUNT].to_numpy(), size)
        self.most_each = Usage.most_each(inputs.parts)

    def rates(self, group: np.ndarray, groups: int) -> WeightedRates:
        """The rates in groups of cells. A cell whose `group` is -1 is in none."""

        def blocks() -> Iterator[WeightedRows]:
            for rows in self.blocks:
                rows = replace(rows, group=group[rows.group])
                yield WeightedRows(*(values[rows.group >= 0] for values in vars(rows).values()))

        return WeightedRates.of(self._store(blocks()), groups)
