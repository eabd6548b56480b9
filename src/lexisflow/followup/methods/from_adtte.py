"""Follow-up from a clinical trial's time-to-event table (CDISC ADaM ADTTE)."""

from collections.abc import Sequence

import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Table, as_frame, numbers
from lexisflow.core.notes import warn
from lexisflow.core.options import listed
from lexisflow.followup.base import AnyLexis
from lexisflow.followup.columns import united
from lexisflow.followup.dates import decimal_years
from lexisflow.followup.methods.cut import rcut
from lexisflow.followup.methods.from_frame import from_frame

_COLUMNS = ("USUBJID", "STARTDT", "ADT", "AGE", "EVNTDESC", "CNSR")


def from_adtte(
    cls: type[AnyLexis],
    data: Table,
    *,
    entry_state: str,
    events: Sequence[str],
    censored_state: str | None = None,
) -> AnyLexis:
    """Follow each subject of a trial from the first STARTDT to the last ADT.

    Parameters
    ----------
    data
        A CDISC ADTTE table. A row with CNSR 0 is an event, named by EVNTDESC.
    entry_state
        The state in which all begin.
    events
        The values of EVNTDESC that are states.
    censored_state
        The state after follow-up that does not end with an event. By default there is no
        transition.

    Returns
    -------
    Lexis
        Its scales are `per`, `age`, `since_entry`, and `since_<event>` from the first such event.
        Other columns are not kept.

    See also
    --------
    Epi's `adtte2Lexis`.
    """
    data, events = as_frame(data), united(listed(events))
    for name in _COLUMNS:
        require_known(name, data.columns, "ADTTE column")
    rows = pl.DataFrame(
        {
            "lex_id": data["USUBJID"],
            "start": decimal_years(data["STARTDT"]),
            "per": decimal_years(data["ADT"]),
            "age": data["AGE"],
            "state": data["EVNTDESC"].cast(pl.String),
            "censored": numbers(data, "CNSR", "CNSR"),
        },
        nan_to_null=True,
    )
    is_usable = (pl.col("per") >= pl.col("start")) & pl.col("censored").is_not_null()
    if unusable := rows.height - rows.filter(is_usable).height:
        raise LexisflowError(
            f"{unusable:,} rows lack STARTDT, ADT or CNSR, or have ADT before STARTDT. "
            "Correct or remove them."
        )
    for name in events:
        require_known(name, rows["state"].drop_nulls().unique().sort(), "value of EVNTDESC")
    uncensored = rows.filter(pl.col("censored") == 0)
    happened = uncensored.filter(pl.col("state").is_in(events))
    if others := uncensored.height - happened.height:
        warn(f"{others:,} uncensored rows are not among `events`, and were passed over.")
    subjects = rows.group_by("lex_id", maintain_order=True).agg(
        pl.col("start").min(), pl.col("age").sort_by("start").first(), end=pl.col("per").max()
    )
    # One event is often listed under several parameters.
    happened = happened.unique(["lex_id", "per", "state"], maintain_order=True)
    at_exit = happened.join(subjects, left_on=["lex_id", "per"], right_on=["lex_id", "end"])
    if tied := at_exit.height - at_exit["lex_id"].n_unique():
        raise LexisflowError(
            f"{tied:,} events share a subject's last date with another. Keep the one that ends "
            "follow-up, or move the others earlier."
        )
    subjects = subjects.join(at_exit.select("lex_id", "state"), "lex_id", "left")
    lexis = from_frame(
        cls,
        subjects,
        id="lex_id",
        entry={"per": "start", "age": "age", "since_entry": 0},
        exit={"per": "end"},
        entry_state=pl.lit(entry_state),
        exit_state=pl.col("state").fill_null(censored_state or entry_state),
        states=united([entry_state], events, listed(censored_state)),
        keep_columns=False,
    )
    happened = happened.join(lexis.frame, "lex_id", "semi", maintain_order="left")
    return rcut(
        lexis, happened.cast({"state": pl.Enum(events)}), new_scales=True, precursors=entry_state
    )
