"""A fit for each group, so that one without an estimate costs no other its own."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError, require_known
from lexisflow.core.labels import group_label
from lexisflow.rates.tabulated import matching_rows

Tables = Mapping[str, pl.DataFrame]


def fit_groups(
    rows: pl.DataFrame, by: Sequence[str], fit: Callable[[pl.DataFrame], Tables]
) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """The tables of all groups, each after the columns `by`, and a note on each group that failed.

    The table `failed` has those groups, and the `failure` of each. It is an error if all fail.
    """
    groups = rows.sort(by, nulls_last=True, maintain_order=True).partition_by(by) if by else [rows]
    failed = rows.select(by).clear().with_columns(failure=pl.Series([], dtype=pl.String))
    tables, notes = {"failed": [failed]}, []
    for group in groups:
        key = [group[name][:1] for name in by]
        try:
            found = fit(group)
        except EstimationError as error:
            if not by:
                raise
            found = {"failed": pl.DataFrame({"failure": str(error)})}
            name = group_label({column.name: column[0] for column in key})
            notes.append(f"There is no fit for {name}. {error}")
        for name, table in found.items():
            labels = [column.new_from_index(0, table.height) for column in key]
            tables.setdefault(name, []).append(pl.DataFrame([*labels, *table]))
    if len(notes) == len(groups):
        raise EstimationError(f"No group has a fit. {notes[0]}")
    return {name: pl.concat(parts) for name, parts in tables.items()}, notes


def group_places(
    fitted: pl.DataFrame, data: pl.DataFrame, by: Sequence[str]
) -> Iterator[tuple[pl.DataFrame, np.ndarray]]:
    """Each group's rows of `fitted`, and the positions of its rows in `data`."""
    if not by:
        yield fitted, np.arange(data.height)
        return
    for name in by:
        require_known(name, data.columns, "column, by which the fit is grouped, named")
    for own in fitted.partition_by(by):
        known = [name for name in by if own[name][0] is not None]
        is_own = data.select(
            pl.all_horizontal(pl.col(x).is_null() == (x not in known) for x in by)
        ).to_series()
        if known:
            is_own &= matching_rows(data, own[:1], known, "fit").is_not_null()
        yield own, np.flatnonzero(is_own.to_numpy())
