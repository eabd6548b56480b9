"""Reading a Lexis: times, states and persons."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import polars as pl

from lexisflow.core.errors import require_known
from lexisflow.core.frames import Columns
from lexisflow.core.groups import key_frame
from lexisflow.core.options import listed
from lexisflow.followup.base import LexisBase, chosen_scale
from lexisflow.followup.columns import States, known_states
from lexisflow.followup.methods.summary import transitions

Scales = str | Sequence[str] | None


def entry(lexis: LexisBase, *, scale: Scales = None, by_id: bool = False) -> pl.DataFrame:
    """Where records begin on the time scales.

    Parameters
    ----------
    scale
        One scale or several. By default, all.
    by_id
        Whether to give only each person's first record.

    Returns
    -------
    polars.DataFrame
        `lex_id` and the scales, in the order of the records or of the ids.

    See also
    --------
    Epi's `entry`.
    """
    frame = _ends(lexis, "entry", by_id)
    return pl.DataFrame([frame[name] for name in ("lex_id", *_scales(lexis, scale))])


def exit(lexis: LexisBase, *, scale: Scales = None, by_id: bool = False) -> pl.DataFrame:
    """Where records end on the time scales.

    Under the exact calendar, this is not quite the start plus `lex_dur`: a year of age or of
    calendar time has 365 or 366 days.

    Parameters
    ----------
    scale
        One scale or several. By default, all.
    by_id
        Whether to give only each person's last record.

    Returns
    -------
    polars.DataFrame
        `lex_id` and the scales, in the order of the records or of the ids.

    See also
    --------
    Epi's `exit`.
    """
    frame = _ends(lexis, "exit", by_id)
    ends = (lexis._scale(name, frame).after(frame["lex_dur"]) for name in _scales(lexis, scale))
    return frame.select("lex_id", *ends)


def status(
    lexis: LexisBase, *, at: Literal["entry", "exit"] = "exit", by_id: bool = False
) -> pl.DataFrame:
    """The state during each record, or after it.

    Parameters
    ----------
    at
        "entry" or "exit".
    by_id
        Whether to give only each person's first entry, or last exit.

    Returns
    -------
    polars.DataFrame
        `lex_id` and `state`.

    See also
    --------
    Epi's `status`.
    """
    require_known(at, ("entry", "exit"), "end of follow-up")
    return _ends(lexis, at, by_id).select("lex_id", state="lex_to" if at == "exit" else "lex_from")


def duration(lexis: LexisBase, *, by_id: bool = False) -> pl.DataFrame:
    """The length of each record.

    Parameters
    ----------
    by_id
        Whether to sum each person's records.

    Returns
    -------
    polars.DataFrame
        `lex_id` and `lex_dur`.

    See also
    --------
    Epi's `dur`.
    """
    frame = lexis.frame.select("lex_id", "lex_dur")
    return frame.group_by("lex_id").sum().sort("lex_id") if by_id else frame


def _scales(lexis: LexisBase, scale: Scales) -> Sequence[str]:
    return [chosen_scale(lexis, name) for name in listed(scale)] or lexis.scales


def _ends(lexis: LexisBase, at: str, by_id: bool) -> pl.DataFrame:
    if not by_id:
        return lexis.stored
    timeline = lexis.timeline
    return lexis.stored[timeline.rows[timeline.lasts if at == "exit" else timeline.firsts]]


def preceding(lexis: LexisBase, states: States) -> tuple[str, ...]:
    """The states from which someone moves directly to one of `states`.

    Parameters
    ----------
    states
        One state or several.

    Returns
    -------
    tuple of str
        In the order of the Lexis's states.

    See also
    --------
    Epi's `preceding`.
    """
    is_chosen = pl.col("lex_to").is_in(known_states(states, lexis.states))
    return lexis._occurring(transitions(lexis).filter(is_chosen)["lex_from"])


def succeeding(lexis: LexisBase, states: States) -> tuple[str, ...]:
    """The states to which someone moves directly from one of `states`.

    Parameters
    ----------
    states
        One state or several.

    Returns
    -------
    tuple of str
        In the order of the Lexis's states.

    See also
    --------
    Epi's `succeeding`.
    """
    is_chosen = pl.col("lex_from").is_in(known_states(states, lexis.states))
    return lexis._occurring(transitions(lexis).filter(is_chosen)["lex_to"])


def count_persons(lexis: LexisBase, *, by: Columns = ()) -> pl.DataFrame:
    """Count the persons who have a record in each group.

    Parameters
    ----------
    by
        The variables that make the groups. By default, all are one group.

    Returns
    -------
    polars.DataFrame
        The `by` columns and `persons`.

    See also
    --------
    Epi's `nid`.
    """
    keys = key_frame(lexis.frame, by, taken=["persons"]).get_columns()
    count = pl.col("lex_id").n_unique().cast(pl.Int64).alias("persons")
    if not keys:
        return lexis.frame.select(count)
    return lexis.frame.group_by(keys).agg(count).sort([key.name for key in keys])


def overlapping(lexis: LexisBase) -> pl.Series:
    """Find the persons whose records overlap, in a Lexis built with `allow_overlap=True`.

    Returns
    -------
    polars.Series
        Their ids, sorted.

    See also
    --------
    Epi's `overlap`.
    """
    timeline = lexis.timeline
    return timeline.ids.gather(np.unique(timeline.spans.person[timeline.overlaps()]))


def paths(lexis: LexisBase) -> pl.DataFrame:
    """The states that each person occupies in turn.

    Returns
    -------
    polars.DataFrame
        `lex_id` and `path`, such as "Well->MI->Dead".

    See also
    --------
    Epi's `paths`.
    """
    timeline = lexis.timeline
    timeline.require_disjoint()
    frame = lexis.frame.select("lex_id", "lex_from", "lex_to")[timeline.rows]
    visits = frame.select("lex_id", path=pl.concat_list("lex_from", "lex_to")).explode("path")
    is_new = pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))
    return (
        visits.filter(is_new)
        .group_by("lex_id", maintain_order=True)
        .agg(pl.col("path").cast(pl.String))
        .with_columns(pl.col("path").list.join("->"))
    )
