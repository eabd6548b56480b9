"""What a table does not tell, and a model of its rates is checked against."""

from typing import TYPE_CHECKING

import polars as pl

from lexisflow.cohort.band_sums import band_sums
from lexisflow.core.time import DAYS_PER_YEAR
from lexisflow.study.sections.tables import Table

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp


def table_checks(follow_up: "FollowUp", table: Table) -> dict[str, pl.DataFrame]:
    """The `band_sums` of all scales of `table`, and its cells on the day of entry."""
    return {
        "bands": band_sums(follow_up, table, table.split),
        "entry_day": _entry_day_cells(follow_up, table),
    }


def _entry_day_cells(follow_up: "FollowUp", table: Table) -> pl.DataFrame:
    """Person-years and events on the day of entry by `state`, if the table is split by period."""
    ends = {scale: [breaks[0], breaks[-1]] for scale, breaks in table.split.items()}
    if "period" not in ends or ends.get("since_entry", [0])[0] > 0:
        return pl.DataFrame(schema={"state": str, "person_years": float})
    ends["since_entry"] = [0, 1 / DAYS_PER_YEAR]
    return follow_up.tabulate(split=ends, outcome=table.outcome).drop(*ends)
