"""Transitions and person-time by state."""

from dataclasses import dataclass

import polars as pl

from lexisflow.core.frames import Columns, require_free
from lexisflow.core.groups import key_frame
from lexisflow.core.options import require_per
from lexisflow.core.results import Result
from lexisflow.followup.base import LexisBase
from lexisflow.followup.columns import ends_in_event


@dataclass(frozen=True, repr=False)
class Summary(Result):
    """Records, events, person-time and persons by state."""

    #: The `by` columns, `state`, `to_<State>`, `records`, `events`, `person_years`, `persons`.
    table: pl.DataFrame
    #: The same over all states. A person counts once, whatever the number of states.
    totals: pl.DataFrame
    #: The `by` columns, `state`, then `to_<State>` and `events` per `per` person-years.
    rates: pl.DataFrame
    per: float

    @property
    def title(self) -> str:
        events, time = (self.table[name].sum() for name in ("events", "person_years"))
        return f"Follow-up by state: {events:,} events in {time:,.2f} person-years"

    def to_frame(self) -> pl.DataFrame:
        return self.table


def summary(
    lexis: LexisBase, *, by: Columns = (), per: float = 1, all_states: bool = False
) -> Summary:
    """Sum follow-up by state, within the groups of `by`. `all_states` adds those without any."""
    require_per(per)
    frame, is_event = (
        lexis.frame.with_columns(lex_event=ends_in_event(lexis.frame)),
        pl.col("lex_event"),
    )
    entered = lexis._occurring(frame["lex_to"].filter(frame["lex_event"]))
    events = {f"to_{state}": is_event & (pl.col("lex_to") == state) for state in entered}
    sums = {
        **{name: is_entry.sum().cast(pl.Int64) for name, is_entry in events.items()},
        "records": pl.len().cast(pl.Int64),
        "events": is_event.sum().cast(pl.Int64),
        "person_years": pl.col("lex_dur").sum(),
        "persons": pl.col("lex_id").n_unique().cast(pl.Int64),
    }
    keys = key_frame(lexis.frame, by, taken=["state", *sums]).get_columns()
    names = [key.name for key in keys]
    table = frame.group_by(*keys, state="lex_from").agg(**sums)
    totals = frame.group_by(keys).agg(**sums).sort(names) if keys else frame.select(**sums)
    if all_states:
        cells = pl.Series("state", lexis.states, frame.schema["lex_from"]).to_frame()
        cells = totals.select(names).join(cells, how="cross") if keys else cells
        table = cells.join(table, [*names, "state"], "left", nulls_equal=True)
        table = table.with_columns(pl.col(name).fill_null(0) for name in sums)
    table = table.sort(*names, "state")
    rates = table.filter(pl.col("records") > 0).select(
        *names, "state", *(pl.col(x) * per / pl.col("person_years") for x in (*events, "events"))
    )
    return Summary(table, totals, rates, per)


def transitions(lexis: LexisBase) -> pl.DataFrame:
    """`lex_from`, `lex_to` and the number of `events`, for each transition that occurs."""
    moves = lexis.frame.select("lex_from", "lex_to").filter(pl.col("lex_from") != pl.col("lex_to"))
    counts = moves.group_by("lex_from", "lex_to").agg(events=pl.len().cast(pl.Int64))
    return counts.sort("lex_from", "lex_to")


def transition_matrix(lexis: LexisBase, *, person_years: bool = False) -> pl.DataFrame:
    """Events from the state in `lex_from` to the state that names each column, or null.

    With `person_years`, the diagonal holds the time spent in each state.
    """
    states = lexis.states
    require_free(states, ["lex_from"])
    cells = {(before, after): count for before, after, count in transitions(lexis).iter_rows()}
    if person_years:
        times = lexis.frame.group_by("lex_from").agg(pl.col("lex_dur").sum())
        cells |= {(state, state): time for state, time in times.iter_rows()}
    dtype = pl.Float64 if person_years else pl.Int64
    return pl.DataFrame(
        [
            pl.Series("lex_from", states, lexis.frame.schema["lex_from"]),
            *(pl.Series(to, [cells.get((x, to)) for x in states], dtype) for to in states),
        ]
    )
