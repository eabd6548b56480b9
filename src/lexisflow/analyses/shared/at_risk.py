"""Who is counted as at risk, and which entries as cases."""

from collections.abc import Sequence

import polars as pl

from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.words import joined, names_of
from lexisflow.core.errors import LexisflowError, suggest
from lexisflow.core.rate_table import RateColumns, count_column
from lexisflow.study import Study
from lexisflow.study.states import events_of

#: The columns that `Inputs.rates` adds to an analysis's grouping.
CASES, PERSON_YEARS = "cases", "person_years"


def states_at_risk(
    table: pl.DataFrame,
    to: Sequence[str],
    from_states: Sequence[str] | None,
    study: Study | None = None,
) -> tuple[pl.DataFrame, list[Caution]]:
    """The rows of a table that are at risk, and cautions about counting its entries `to`.

    The `study` that made the table tells which events each of its states remembers.
    """
    columns = RateColumns.of(table.columns)
    _require_states("enters", to, sorted(columns.states))
    if from_states:
        _require_states("is in", from_states, table["state"].unique().sort().to_list())
        table = table.filter(pl.col("state").is_in(from_states))
    return table, _cautions(table, columns, to, bool(from_states), study)


def _require_states(verb: str, wanted: Sequence[str], known: Sequence[str]) -> None:
    """Raise unless each state `wanted` is among those that someone enters, or is in."""
    for state in wanted:
        if state not in known:
            raise LexisflowError(f"Nobody {verb} the state '{state}'. {suggest(state, known)}")


def _cautions(
    table: pl.DataFrame,
    columns: RateColumns,
    to: Sequence[str],
    states_chosen: bool,
    study: Study | None,
) -> list[Caution]:
    totals = table.group_by("state").agg(pl.col(columns.values).sum()).sort("state")
    leads_to = {
        row["state"]: {state for state in columns.states if row[count_column(state)]}
        for row in totals.iter_rows(named=True)
    }
    events = {x: events_of(study, x) if study else {x} for x in (*to, *leads_to, *columns.states)}
    holding = {state for state in events if any(events[x] <= events[state] for x in to)}
    after = set(to) | (holding & set(leads_to))
    while more := {later for state in after for later in leads_to.get(state, ())} - after:
        after |= more
    past = [state for state in leads_to if state in after and not leads_to[state] & set(to)]
    cautions, names = [], names_of(study)
    if past and not states_chosen:
        years = totals.filter(pl.col("state").is_in(past))["person_years"].sum()
        text = (
            f"The person-years include {years:,.0f} in the states "
            f"{joined([names.state(x) for x in past])}, which come after {names.outcome(to)} "
            "and give no cases, so these are not rates of a first event. "
            "Name the states at risk with `from`."
        )
        released = (
            "The person-years include time after the event that is counted, so these are not "
            "rates of a first event. Name the states at risk with `from`."
        )
        cautions.append(Caution(text, released, is_main=True))
    missed = {
        entered
        for state, targets in leads_to.items()
        for entered in targets
        if entered not in to and entered in holding and state not in holding
    }
    if missed:
        text = (
            f"Entries to {', '.join(sorted(missed))} are not counted as cases. Add them to `to` if "
            "they should be."
        )
        released = "Entries to some states that hold the event are not counted as cases."
        cautions.append(Caution(text, released, is_main=True))
    return cautions
