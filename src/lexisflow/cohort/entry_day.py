"""The events on the day of entry, which a table by age and period does not tell apart."""

from typing import TYPE_CHECKING

import polars as pl

from lexisflow.core.time import DAYS_PER_YEAR

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp


def entry_day_cells(follow_up: "FollowUp") -> pl.DataFrame:
    """For each `table` that is split by period, its person-years and events on the day of entry.

    It has rows by `state`. A count is null where a table's persons do not enter that state.
    """
    frames = [pl.DataFrame(schema={"table": str, "state": str, "person_years": float})]
    for name, table in follow_up.study.tables.items():
        ends = {scale: [breaks[0], breaks[-1]] for scale, breaks in table.split.items()}
        if "period" in ends and ends.get("since_entry", [0])[0] <= 0:
            ends["since_entry"] = [0, 1 / DAYS_PER_YEAR]
            cells = follow_up.tabulate(split=ends, outcome=table.outcome)
            frames.append(cells.drop(*ends).with_columns(table=pl.lit(name)))
    return pl.concat(frames, how="diagonal_relaxed")
