"""Adding follow-up straight into the cells of a table."""

import math
from collections.abc import Mapping

import polars as pl

from lexisflow.core.breaks import check_breaks
from lexisflow.core.frames import Columns, require_free
from lexisflow.core.groups import key_frame
from lexisflow.core.notes import warn
from lexisflow.followup.bands import Breaks, banded, read_breaks, require_running
from lexisflow.followup.base import LexisBase
from lexisflow.followup.columns import ends_in_event
from lexisflow.followup.intervals import tally
from lexisflow.followup.intervals.axes import FixedAxis


def tabulate(
    lexis: LexisBase,
    *,
    split: Mapping[str, Breaks] | None = None,
    by: Columns = (),
) -> pl.DataFrame:
    """Add up person-time and events by band, group and state, without building split rows.

    Parameters
    ----------
    split
        Breaks by time scale, or by a measure from `add_drug` such as `statin_dose`. Follow-up is
        divided at the instant when one is reached. Any other column of numbers or dates, such as
        the date of birth, puts each whole record into a band. Bands are [left, right), and
        follow-up outside them is left out, with a warning that says how much.
    by
        Variables whose values make further groups.

    Returns
    -------
    polars.DataFrame
        A row per occupied cell: each band's left edge (null if not begun), the `by` columns,
        `state`, `person_years`, and a count `to_<State>` per state entered.

    See also
    --------
    survival's `pyears`, or Epi's `splitLexis` and then `aggregate`.

    Examples
    --------
    >>> import lexisflow as lf
    >>> times = {"entry": {"age": 48}, "exit": {"age": 58}}
    >>> lx = lf.Lexis.from_frame({"id": [1]}, **times, entry_state="Well", exit_state="Dead")
    >>> lx.tabulate(split={"age": [40, 50, 60]}).rows()
    [(40.0, 'Well', 2.0, 0), (50.0, 'Well', 8.0, 1)]
    """
    frame, split = lexis.frame, split or {}
    edges = {}
    for name, given in split.items():
        if name not in frame.columns or name in lexis.own_columns:
            require_running(lexis, name)
        edges[name] = read_breaks(lexis, name, given)
        check_breaks(edges[name].tolist())
    spans, axes = banded(lexis, edges)
    require_free(split, ["state"])
    axes += map(FixedAxis.of_column, key_frame(frame, by, taken=["state", *split]).get_columns())
    axes.append(FixedAxis.of_column(frame["lex_from"].alias("state")))
    # The finest power of two at which the total cannot overflow, whatever the unit of time.
    ticks = 2.0 ** (62 - math.frexp(len(spans) * spans.duration.max(initial=1e-8))[1])
    entered = frame.select(pl.when(ends_in_event(frame)).then("lex_to"))
    summed = tally.tally(spans, axes, entered.to_series(), ticks)
    if (left := tally.outside(summed, ticks)).person_years:
        warn(
            f"{left.person_years:,.6g} person-years and {left.events:,} events lie outside "
            "the breaks, and are not in the table."
        )
    table = tally.rate_table(summed, ticks, tally.states_entered(summed))
    return table.with_columns(pl.col("state").cast(pl.String))
