"""Drawing persons, with all their records."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.frames import Column, Scalar, evaluate, require_free
from lexisflow.core.options import Seed
from lexisflow.followup.base import AnyLexis


def bootstrap(
    lexis: AnyLexis,
    *,
    size: int | Mapping[Scalar, int] | None = None,
    by: Column | None = None,
    replacement: bool = True,
    seed: Seed = None,
    old_id: str = "old_id",
) -> AnyLexis:
    """Draw a sample of persons, each with all their records.

    Parameters
    ----------
    size
        How many to draw from each group: by default, as many as it has. A mapping gives it by
        group.
    by
        A variable that makes the groups, and is the same in all of a person's records.
    replacement
        Whether a person may be drawn more than once.
    seed
        A number or NumPy generator that fixes the draws.
    old_id
        The name of a column for the former ids.

    Returns
    -------
    Lexis
        The persons drawn, numbered from 1.

    See also
    --------
    Epi's `bootLexis`.
    """
    require_free([old_id], lexis.frame.columns)
    timeline, generator = lexis.timeline, np.random.default_rng(seed)
    firsts = timeline.firsts
    group = evaluate(lexis.frame, 0 if by is None else by, "by").gather(timeline.rows)
    if group.ne_missing(group.gather(firsts[timeline.spans.person])).any():
        raise LexisflowError("by differs between a person's records. Group by something fixed.")
    persons = group.gather(firsts).to_frame("group").with_row_index("person")
    members = persons.group_by("group").agg("person").sort("group")
    if isinstance(size, Mapping) and (by is None or set(size) != set(members["group"])):
        raise LexisflowError("size must have an entry for each group of by, and no others.")
    samples = [np.empty(0, np.int64)]
    for key, candidates in zip(members["group"], members["person"], strict=True):
        wanted = size[key] if isinstance(size, Mapping) else size
        wanted = len(candidates) if wanted is None else wanted
        if wanted < 0 or wanted != int(wanted) or (not replacement and wanted > len(candidates)):
            raise LexisflowError(
                f"{wanted:,} persons cannot be drawn from {len(candidates):,}. Change size."
            )
        samples.append(generator.choice(candidates.to_numpy(), int(wanted), replacement))
    drawn = np.concatenate(samples)
    records = np.diff(firsts, append=len(timeline.rows))[drawn]
    shift = np.repeat(firsts[drawn] - (np.cumsum(records) - records), records)
    frame = lexis.stored[timeline.rows[np.arange(records.sum()) + shift]]
    new_ids = pl.Series("lex_id", np.repeat(np.arange(1, len(drawn) + 1), records))
    return replace(lexis, frame=frame.with_columns(new_ids, frame["lex_id"].alias(old_id)))
