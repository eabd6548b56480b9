"""How rows at risk go into a Cox model's parts, and come out as blocks for its fit.

The partial likelihood needs only how many persons with each set of values come and go at each
time, and dates give few times. A sandwich needs each cluster's rows.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.analyses.shared.persons.blocks import CLUSTER, blocks_of, cluster_blocks
from lexisflow.analyses.shared.persons.follow_up import COUNT, TIME, add_up
from lexisflow.analyses.shared.persons.noon import CASE, START, STOP
from lexisflow.analyses.shared.persons.weighted import DISTINCT
from lexisflow.core.time import TICKS_PER_YEAR
from lexisflow.rates.fitting.model_data import ModelData
from lexisflow.study.sections.design import WEIGHT

ROWS = "rows"


def as_steps(rows: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    """The starts and the ends of `rows` apart, counted. CASE is null at a start."""
    starts = rows.select(*columns, pl.col(START).alias(TIME), pl.lit(None, pl.Boolean).alias(CASE))
    ends = rows.select(*columns, pl.col(STOP).alias(TIME), CASE)
    return add_up([starts, ends], is_sorted=False)


def as_rows(steps: pl.DataFrame) -> pl.DataFrame:
    """Counted rows with the same risk sets as the sorted, counted `steps`.

    Among those with the same values, the k-th to come is taken to be the k-th to go.
    """
    starts, ends = steps.filter(pl.col(CASE).is_null()), steps.drop_nulls(CASE)
    come, gone = (rows[COUNT].to_numpy().cumsum() for rows in (starts, ends))
    ranks = np.sort(np.append(come, gone), kind="stable")
    ranks = ranks[np.diff(ranks, prepend=0) > 0]
    return (
        ends[gone.searchsorted(ranks)]
        .rename({TIME: STOP})
        .with_columns(
            starts[TIME].gather(come.searchsorted(ranks)).alias(START),
            pl.Series(COUNT, np.diff(ranks, prepend=0)),
        )
    )


def row_blocks(inputs: Inputs, columns: Sequence[str], is_robust: bool) -> Iterator[pl.DataFrame]:
    """The counted rows of all parts, in blocks."""
    if inputs.study and inputs.study.is_weighted:
        return cluster_blocks(inputs, ROWS)
    if is_robust:
        return blocks_of(inputs, ROWS, [CLUSTER])
    return map(as_rows, blocks_of(inputs, ROWS, columns))


def model_data(rows: pl.DataFrame) -> ModelData:
    """Counted rows as the fitter takes them, with START in years."""
    counts, start, stop = (rows[name].to_numpy() for name in (COUNT, START, STOP))
    frame = rows.with_columns(
        pl.col(START) / TICKS_PER_YEAR, pl.col(f"^{DISTINCT}$") * pl.col(COUNT)
    )
    return ModelData(
        frame.drop(STOP, CASE, COUNT, WEIGHT, strict=False),
        events=1.0 * counts * rows[CASE].to_numpy(),
        time=(stop - start) / TICKS_PER_YEAR * counts,
        weights=rows[WEIGHT].to_numpy() if WEIGHT in rows else None,
        ends=stop / TICKS_PER_YEAR,
        counts=1.0 * counts,
    )
