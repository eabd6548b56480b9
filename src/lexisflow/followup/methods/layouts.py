"""Follow-up laid out as models and other packages want it."""

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import require_free
from lexisflow.followup.base import LexisBase, advanced, chosen_scale
from lexisflow.followup.columns import STATE_COLUMNS, state_codes
from lexisflow.followup.methods.summary import transitions


def _at_risk(lexis: LexisBase) -> tuple[pl.DataFrame, np.ndarray, pl.Series, np.ndarray]:
    """Records repeated for each way out of their state: with its target, name and occurrence."""
    moves = transitions(lexis)
    names = [f"{before}->{after}" for before, after, _ in moves.iter_rows()]
    if len(set(names)) < len(names):
        raise LexisflowError("Two transitions get the same name. Take '->' out of the states.")
    (before, after), (sources, targets) = state_codes(lexis.frame), state_codes(moves)
    at_risk = [np.flatnonzero(before == source) for source in sources]
    rows = np.concatenate([np.empty(0, np.int64), *at_risk])
    move = np.repeat(np.arange(len(names)), np.array([len(x) for x in at_risk], np.int64))
    name = pl.Series(names, dtype=pl.Enum(names)).gather(move)
    return lexis.stored[rows], targets[move], name, after[rows] == targets[move]


def stack(lexis: LexisBase) -> pl.DataFrame:
    """Repeat each record for each transition out of its state, to model all together.

    Returns
    -------
    polars.DataFrame
        The records, with `lex_transition` to name the transition and `lex_fail` to say whether the
        record ends with it. Only transitions that occur are listed.

    See also
    --------
    Epi's `stack.Lexis`. For `subset.stacked.Lexis`, use the frame's `filter`.
    """
    require_free(["lex_transition", "lex_fail"], lexis.frame.columns)
    frame, _, name, fails = _at_risk(lexis)
    frame = frame.drop(lexis.hidden.columns)
    return frame.with_columns(lex_transition=name, lex_fail=pl.Series(fails))


def to_mstate(lexis: LexisBase, *, scale: str | None = None) -> pl.DataFrame:
    """The stacked records, in the layout of R's mstate.

    Parameters
    ----------
    scale
        The time scale of `Tstart` and `Tstop`. By default, the first.

    Returns
    -------
    polars.DataFrame
        mstate's columns, and then those that are not the Lexis's own. `from` and `to` number the
        states from 1, and `trans` the transitions in alphabetical order.

    See also
    --------
    Epi's `msdata`.
    """
    scale = chosen_scale(lexis, scale)
    frame, target, name, fails = _at_risk(lexis)
    columns = {
        "id": frame["lex_id"],
        "from": frame["lex_from"].to_physical().cast(pl.Int64) + 1,
        "to": target.astype(np.int64) + 1,
        "trans": name.cast(pl.String).rank("dense").cast(pl.Int64),
        "Tstart": frame[scale],
        "Tstop": lexis._scale(scale, frame).after(frame["lex_dur"]),
        "time": frame["lex_dur"],
        "status": fails.astype(np.int64),
    }
    others = frame.drop(*lexis.own_columns, *lexis.hidden.columns)
    if "id" in others.columns and others["id"].equals(frame["lex_id"]):
        others = others.drop("id")
    require_free(columns, others.columns)
    return pl.DataFrame({**columns, **others.to_dict()})


def to_msm(lexis: LexisBase, *, state: str = "state") -> pl.DataFrame:
    """The states as observations at instants, in the layout of R's msm.

    Parameters
    ----------
    state
        The name of the column for the state.

    Returns
    -------
    polars.DataFrame
        A row at the start of each record, and wherever follow-up ends or pauses.

    See also
    --------
    Epi's `Lexis2msm`.
    """
    require_free([state], lexis.frame.columns)
    timeline = lexis.timeline
    timeline.require_disjoint()
    record = np.repeat(np.arange(len(timeline.rows)), 2 - timeline.is_continued())
    is_end = pl.Series(np.diff(record, prepend=-1) == 0)
    frame = lexis.stored[timeline.rows[record]]
    frame = advanced(lexis, frame, frame["lex_dur"] * is_end)
    observed = frame["lex_to"].zip_with(is_end, frame["lex_from"]).alias(state)
    frame = frame.drop("lex_dur", *STATE_COLUMNS, *lexis.hidden.columns)
    return frame.insert_column(1 + len(lexis.scales), observed)
