"""Joining short records."""

from dataclasses import replace

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Column, evaluate
from lexisflow.followup.base import AnyLexis
from lexisflow.followup.columns import ENTERED, ends_in_event, state_codes
from lexisflow.kernels.followup import cut


def coarsen(
    lexis: AnyLexis, shorter_than: float, *, joined_below: float | None = None, keep: Column = False
) -> AnyLexis:
    """Join short records to the next, but never across an event or a gap.

    Parameters
    ----------
    shorter_than
        A record shorter than this may be joined.
    joined_below
        The two together must be shorter than this: by default, three times `shorter_than`.
    keep
        A condition. A record that meets it is not joined to the one before.

    Returns
    -------
    Lexis
        A joined record has the columns of its first part. Drugs' measures become ordinary columns.

    See also
    --------
    Epi's `coarse.Lexis`.
    """
    limit = 3 * shorter_than if joined_below is None else joined_below
    if not (shorter_than > 0 and limit > 0):
        raise LexisflowError("shorter_than and joined_below must be positive lengths of time.")
    is_kept = evaluate(lexis.frame, keep, "keep")
    if is_kept.dtype != pl.Boolean:
        raise LexisflowError(f"keep must be true or false, not {is_kept.dtype}. Give a condition.")
    timeline = lexis.timeline
    timeline.require_disjoint()
    rows = timeline.rows
    before = state_codes(lexis.frame)[0][rows]
    may_join = timeline.is_continued() & ~ends_in_event(lexis.frame).to_numpy()[rows]
    may_join[:-1] &= (before[1:] == before[:-1]) & ~is_kept.fill_null(False).to_numpy()[rows[1:]]
    firsts, duration = cut.join_short(
        may_join, timeline.spans.duration, float(shorter_than), float(limit)
    )
    lasts = np.append(firsts, len(rows))[1:] - 1
    ends = [
        column.gather(rows[lasts]) for column in lexis.frame if column.name in ("lex_to", ENTERED)
    ]
    frame = lexis.stored.drop(lexis.slopes.columns)[rows[firsts]]
    frame = frame.with_columns(*ends, lex_dur=pl.Series(duration))
    breaks = {name: edges for name, edges in lexis.breaks.items() if name in lexis.scales}
    return replace(lexis, frame=frame, breaks=breaks)
