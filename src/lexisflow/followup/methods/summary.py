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
    """Records, events, person-time and persons by state.

    Attributes
    ----------
    table
        The `by` columns, `state`, `to_<State>`, `records`, `events`, `person_years` and `persons`.
    totals
        The same over all states. A person counts once, whatever the number of states.
    rates
        The `by` columns, `state`, then `to_<State>` and `events` per `per` person-years.
    per
        The person-years that the rates are per.

    See also
    --------
    Epi's `print.summary.Lexis`.
    """

    table: pl.DataFrame
    totals: pl.DataFrame
    rates: pl.DataFrame
    per: float

    @property
    def title(self) -> str:
        """The events and person-years in all."""
        events, time = (self.table[name].sum() for name in ("events", "person_years"))
        return f"Follow-up by state: {events:,} events in {time:,.2f} person-years"

    def to_frame(self) -> pl.DataFrame:
        return self.table


def summary(
    lexis: LexisBase, *, by: Columns = (), per: float = 1, all_states: bool = False
) -> Summary:
    """Sum follow-up by state.

    Parameters
    ----------
    by
        Variables whose groups are summed apart.
    per
        Rates are per this many person-years.
    all_states
        Whether states in which nobody is followed get a row too.

    Returns
    -------
    Summary
        Counts, totals and rates.

    See also
    --------
    Epi's `summary.Lexis`.

    Examples
    --------
    >>> import lexisflow as lf
    >>> times = {"entry": {"age": 48}, "exit": {"age": 58}}
    >>> lx = lf.Lexis.from_frame({"id": [1]}, **times, entry_state="Well", exit_state="Dead")
    >>> lx.summary(per=1000).rates.rows()
    [('Well', 100.0, 100.0)]
    """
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
    """Count the moves between different states.

    Returns
    -------
    polars.DataFrame
        `lex_from`, `lex_to` and the number of `events`, for each transition that occurs.

    See also
    --------
    Epi's `tmat`, which gives them as `transition_matrix` does.
    """
    moves = lexis.frame.select("lex_from", "lex_to").filter(pl.col("lex_from") != pl.col("lex_to"))
    counts = moves.group_by("lex_from", "lex_to").agg(events=pl.len().cast(pl.Int64))
    return counts.sort("lex_from", "lex_to")


def transition_matrix(lexis: LexisBase, *, person_years: bool = False) -> pl.DataFrame:
    """Count the moves between different states, as a square table.

    Parameters
    ----------
    person_years
        Whether the diagonal holds the time spent in each state.

    Returns
    -------
    polars.DataFrame
        The events from the state in `lex_from` to the state that names each column, or null for
        none.

    See also
    --------
    Epi's `tmat`.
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
