"""Who is counted as at risk, and which entries as cases."""

import re
from collections.abc import Sequence

import polars as pl

from lexisflow.core.errors import LexisflowError, suggest
from lexisflow.core.rate_table import RateColumns, count_column


def states_at_risk(
    table: pl.DataFrame, to: Sequence[str], from_states: Sequence[str] | None
) -> tuple[pl.DataFrame, list[str]]:
    """The rows of a table that are at risk, and cautions about counting its entries `to`."""
    columns = RateColumns.of(table.columns)
    _require_states("enters", to, sorted(columns.states))
    if from_states:
        _require_states("is in", from_states, table["state"].unique().sort().to_list())
        table = table.filter(pl.col("state").is_in(from_states))
    return table, _cautions(table, columns, to, bool(from_states))


def _require_states(verb: str, wanted: Sequence[str], known: Sequence[str]) -> None:
    """Raise unless each state `wanted` is among those that someone enters, or is in."""
    for state in wanted:
        if state not in known:
            raise LexisflowError(f"Nobody {verb} the state '{state}'. {suggest(state, known)}")


def _cautions(
    table: pl.DataFrame, columns: RateColumns, to: Sequence[str], states_chosen: bool
) -> list[str]:
    totals = table.group_by("state").agg(pl.col(columns.values).sum()).sort("state")
    leads_to = {
        row["state"]: {state for state in columns.states if row[count_column(state)]}
        for row in totals.iter_rows(named=True)
    }
    after = set(to) | {state for state in leads_to if _holds_any(state, to)}
    while more := {later for state in after for later in leads_to.get(state, ())} - after:
        after |= more
    past = [state for state in leads_to if state in after and not leads_to[state] & set(to)]
    cautions = []
    if past and not states_chosen:
        years = totals.filter(pl.col("state").is_in(past))["person_years"].sum()
        cautions.append(
            f"The person-years include {years:,.0f} in the states {', '.join(past)}, which come "
            f"after {' or '.join(to)} and give no cases, so these are not rates of a first "
            "event. Name the states at risk with `from`."
        )
    missed = {
        entered
        for state, targets in leads_to.items()
        for entered in targets
        if entered not in to and _holds_any(entered, to) and not _holds_any(state, to)
    }
    if missed:
        cautions.append(
            f"Entries to {', '.join(sorted(missed))} are not counted as cases. Add them to `to` if "
            "they should be."
        )
    return cautions


def _holds_any(state: str, targets: Sequence[str]) -> bool:
    """Whether the history that `state` names has all the events of one of `targets`."""
    events = set(re.split("[-+]", state))
    return any(set(re.split("[-+]", target)) <= events for target in targets)
