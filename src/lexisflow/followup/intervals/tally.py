"""Person-time and events by cell, in integers that add up exactly across shards."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import polars as pl

from lexisflow.core.errors import LexisflowError

if TYPE_CHECKING:
    from lexisflow.followup.intervals.axes import Axis
    from lexisflow.followup.intervals.walking import Spans

#: A tally's own columns. `lex_to` is empty in rows of person-time, where `lex_count` is in ticks,
#: and else names the state that `lex_count` events entered.
TO, COUNT, OUTSIDE = "lex_to", "lex_count", "lex_outside"


@dataclass(frozen=True)
class Outside:
    """Follow-up that lies outside a table's breaks."""

    person_years: float
    events: int


def tally(
    spans: "Spans", axes: "Sequence[Axis]", entered: pl.Series, ticks_per_unit: float
) -> pl.DataFrame:
    """Sum follow-up by `axes`. `entered` is the state that each record ends by entering, if any."""
    # Jobs that only add tallies up should not pay for numba.
    from lexisflow.followup.intervals.walking import Walk

    if spans.duration.sum() * ticks_per_unit >= 2.0**63:
        raise LexisflowError("There is too much person-time for one shard. Use more shards.")
    walk = Walk(spans, axes)
    cells, last_cell = walk.cells(ticks_per_unit)
    events = walk.events(last_cell, entered).rename({"state": TO, "events": COUNT})
    rows = pl.concat([events, cells.rename({"ticks": COUNT})], how="diagonal")
    labels, is_outside = walk.labels(rows["cell"].to_numpy())
    return rows.select(*labels, pl.Series(OUTSIDE, is_outside), TO, COUNT)


def key_columns(columns: Sequence[str]) -> list[str]:
    """The columns of a tally that name its cells."""
    return [name for name in columns if name not in (TO, COUNT, OUTSIDE)]


def rate_table(summed: pl.DataFrame, ticks_per_unit: float, states: Sequence[str]) -> pl.DataFrame:
    """A tally as a sorted table: its keys, `person_years`, and a `to_<State>` per state."""
    keys = key_columns(summed.columns)
    counts = {f"to_{state}": pl.col(TO) == state for state in states}
    if clash := {"person_years", *counts} & set(keys):
        raise LexisflowError(f"The table writes its own column '{min(clash)}'. Rename yours.")
    return (
        summed.filter(~pl.col(OUTSIDE))
        .group_by(keys)
        .agg(
            pl.col(COUNT).filter(pl.col(TO).is_null()).sum().alias("person_years"),
            *(
                pl.col(COUNT).filter(is_state).sum().cast(pl.Int64).alias(name)
                for name, is_state in counts.items()
            ),
        )
        .with_columns(pl.col("person_years").cast(pl.Float64) / ticks_per_unit)
        .sort(keys)
    )


def states_entered(summed: pl.DataFrame) -> list[str]:
    """The states that anyone in a tally enters, sorted."""
    return sorted(summed[TO].drop_nulls().unique())


def outside(summed: pl.DataFrame, ticks_per_unit: float) -> Outside:
    """What `rate_table` leaves out."""
    rows = summed.filter(OUTSIDE)
    ticks = rows.filter(pl.col(TO).is_null())[COUNT].sum()
    return Outside(float(ticks) / ticks_per_unit, int(rows.drop_nulls(TO)[COUNT].sum()))
