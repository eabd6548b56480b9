"""The operations of a data frame, done so that a Lexis stays a Lexis."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Scalar, Table, as_frame, require_free
from lexisflow.core.notes import warn
from lexisflow.core.options import listed
from lexisflow.followup.bands import running
from lexisflow.followup.base import AnyLexis, LexisBase
from lexisflow.followup.columns import (
    BIRTH,
    ENTERED,
    SLOPE,
    STATE_COLUMNS,
    are_numbered,
    arranged,
    as_levels,
    described_by,
    own_columns,
    recoded,
    united,
    with_entered,
)
from lexisflow.followup.dates import as_times
from lexisflow.followup.linking import comparable
from lexisflow.followup.methods.from_frame import checked_ids, common_states

#: What Polars takes for one column, for several, and for a condition.
Expression: TypeAlias = pl.Expr | pl.Series | np.ndarray | str | float | dt.date | None
Expressions: TypeAlias = Expression | Iterable[Expression]
Condition: TypeAlias = pl.Expr | pl.Series | np.ndarray | str | bool


def filter(lexis: AnyLexis, /, *conditions: Condition, **equals: Scalar | None) -> AnyLexis:
    """Keep the records that meet all conditions.

    Parameters
    ----------
    *conditions
        Polars expressions, or a truth value per record.
    **equals
        Values that columns must have, as in `sex="F"`.

    Returns
    -------
    Lexis
        Those records, in their order.

    See also
    --------
    Epi's `subset.Lexis` and `[.Lexis`.
    """
    for name in (x for x in conditions if isinstance(x, str)):
        require_known(name, lexis.frame.columns, "column of truth values named")
    rows = lexis.frame.with_row_index("lex_row").filter(*conditions, **equals)["lex_row"]
    return replace(lexis, frame=lexis.stored[rows])


def sort(
    lexis: AnyLexis, by: Expressions = None, *, descending: bool | Sequence[bool] = False
) -> AnyLexis:
    """Put the records in order.

    Parameters
    ----------
    by
        Columns or expressions. By default, the id and then time.
    descending
        Whether the order is reversed: for all of `by`, or for each.

    Returns
    -------
    Lexis
        The sorted records. Ties keep their order.

    See also
    --------
    Epi's `sortLexis` and `orderLexis`.
    """
    if by is None:
        rows = lexis.timeline.rows
        return replace(lexis, frame=lexis.stored[rows[::-1] if descending else rows])
    return replace(lexis, frame=lexis.stored.sort(by, descending=descending, maintain_order=True))


def with_columns(lexis: AnyLexis, /, *columns: Expressions, **named: Expression) -> AnyLexis:
    """Add or replace columns, as in Polars.

    Changes to the Lexis's own columns are checked. A drug's measure that is replaced becomes an
    ordinary column, and a scale that is replaced loses its breaks and no longer follows the
    calendar.

    Parameters
    ----------
    *columns
        Expressions or series.
    **named
        The same, by the name that each gets.

    Returns
    -------
    Lexis
        The same records with those columns.

    See also
    --------
    Epi's `transform.Lexis`.
    """
    frame = lexis.frame.with_columns(*columns, **named)
    written = set(lexis.frame.lazy().select(*columns, **named).collect_schema())
    frame = frame.hstack([x for x in lexis.hidden if described_by(x.name) not in written])
    if written.isdisjoint(lexis.own_columns):
        return replace(lexis, frame=frame)
    times = [
        pl.Series(name, as_times(frame[name], name), nan_to_null=True)
        for name in (*lexis.scales, "lex_dur")
    ]
    if wrong := (~(times[-1].is_finite() & (times[-1] > 0)).fill_null(False)).sum():
        raise LexisflowError(f"lex_dur is missing or not positive in {wrong:,} rows. Filter first.")
    states = common_states(*(as_levels(frame[name]) for name in STATE_COLUMNS))
    frame = frame.with_columns(checked_ids(frame["lex_id"]), *times, *states)
    if ENTERED not in written:
        frame = with_entered(lexis.frame, frame)
    breaks = {scale: values for scale, values in lexis.breaks.items() if scale not in written}
    on_calendar = tuple(scale for scale in lexis.calendar_scales if scale not in written)
    changed = replace(lexis, frame=frame, breaks=breaks, calendar_scales=on_calendar)
    if not written.issubset(STATE_COLUMNS):
        changed.timeline.require_disjoint()
    return changed


def hstack(lexis: AnyLexis, table: Table) -> AnyLexis:
    """Add the columns of another table, row by row.

    Parameters
    ----------
    table
        A row per record, in their order.

    Returns
    -------
    Lexis
        The same records with those columns.

    See also
    --------
    Epi's `cbind.Lexis`.
    """
    table = as_frame(table)
    require_free(table.columns, lexis.frame.columns)
    if table.height != lexis.frame.height:
        raise LexisflowError(
            f"The table has {table.height:,} rows for {lexis.frame.height:,} records. "
            "Give one per record, or use `join`."
        )
    return replace(lexis, frame=lexis.stored.hstack(table))


def select(lexis: AnyLexis, *columns: Expressions) -> AnyLexis:
    """Keep some columns, besides the Lexis's own.

    Parameters
    ----------
    *columns
        Names or Polars selectors.

    Returns
    -------
    Lexis
        The same records with fewer columns.

    See also
    --------
    Epi's `[.Lexis`.
    """
    kept = lexis.frame.lazy().select(*columns).collect_schema().names()
    for name in kept:
        require_known(name, lexis.frame.columns, "column")
    # Without lex_entered, recurrent events would be lost.
    kept = united(lexis.own_columns, kept, [ENTERED] * (ENTERED in lexis.frame.columns))
    frame = pl.DataFrame([*(lexis.frame[name] for name in kept), *lexis.hidden])
    return _with_scales(lexis, frame, {name: name for name in kept})


def drop(lexis: AnyLexis, *names: str) -> AnyLexis:
    """Remove columns.

    Parameters
    ----------
    *names
        The columns. They may be time scales, as long as one is left.

    Returns
    -------
    Lexis
        The same records without them.

    See also
    --------
    Epi's `[.Lexis`.
    """
    for name in names:
        require_known(name, lexis.frame.columns, "column")
    scales = tuple(scale for scale in lexis.scales if scale not in names)
    if not scales or set(names) & set(own_columns(())):
        raise LexisflowError("A Lexis needs its lex_ columns and a time scale. Drop from `frame`.")
    return _with_scales(
        lexis, lexis.stored.drop(names), {x: x for x in lexis.frame.columns if x not in names}
    )


def rename(lexis: AnyLexis, names: Mapping[str, str]) -> AnyLexis:
    """Rename columns or time scales.

    Parameters
    ----------
    names
        The new name by the old.

    Returns
    -------
    Lexis
        The same records. A scale keeps its breaks.

    See also
    --------
    R's `names<-`.
    """
    for name in names:
        require_known(name, lexis.frame.columns, "column")
    if set(names) & set(own_columns(())):
        raise LexisflowError("A Lexis needs its lex_ columns as they are. Rename in `frame`.")
    require_free(names.values(), set(lexis.frame.columns) - set(names))
    hidden = {x + old: x + new for old, new in names.items() for x in (SLOPE, BIRTH)}
    frame = lexis.stored.rename({**names, **hidden}, strict=False)
    return _with_scales(lexis, frame, {x: names.get(x, x) for x in lexis.frame.columns})


def _with_scales(lexis: AnyLexis, frame: pl.DataFrame, names: Mapping[str, str]) -> AnyLexis:
    return replace(
        lexis,
        frame=frame,
        scales=tuple(names[old] for old in lexis.scales if old in names),
        breaks={names[old]: values for old, values in lexis.breaks.items() if old in names},
        since={names[old]: state for old, state in lexis.since.items() if old in names},
        calendar_scales=tuple(names[old] for old in lexis.calendar_scales if old in names),
    )


def fill_scales(lexis: AnyLexis, *, all_scales: bool = False) -> AnyLexis:
    """Put 0 where a time since an event has not begun, for fitting a model.

    Do it last: the zeros run like any time if records are divided.

    Parameters
    ----------
    all_scales
        Whether to fill every scale that has missing values.

    Returns
    -------
    Lexis
        The same records.

    See also
    --------
    Epi's `tsNA20`.
    """
    scales = lexis.scales if all_scales else lexis.since
    columns = (lexis.frame[scale].fill_null(0) for scale in scales)
    filled = {scale for scale in scales if lexis.frame[scale].has_nulls()}
    breaks = {scale: values for scale, values in lexis.breaks.items() if scale not in filled}
    return replace(lexis, frame=lexis.stored.with_columns(columns), breaks=breaks)


def join(
    lexis: AnyLexis,
    table: Table,
    *,
    on: str | Sequence[str] | None = None,
    id: str | None = None,
    how: Literal["left", "inner"] = "left",
    suffix: str | None = None,
) -> AnyLexis:
    """Add the columns of another table, by matching keys.

    Parameters
    ----------
    table
        At most one row for each key.
    on
        Shared columns to match. Without it or `id`: `lex_id` if the table has that, and else all
        shared columns.
    id
        The table's column that matches `lex_id`.
    how
        "left" keeps records without a match, and "inner" drops them. A warning counts them.
    suffix
        Added to the table's columns whose names are taken.

    Returns
    -------
    Lexis
        The records, in their order, with those columns.

    See also
    --------
    Epi's `merge.Lexis`.
    """
    require_known(how, ("left", "inner"), "kind of join")
    frame, table = lexis.stored, as_frame(table)
    keys = {name: name for name in listed(on)} | ({"lex_id": id} if id else {})
    if not keys:
        shared = [name for name in table.columns if name in frame.columns]
        keys = {name: name for name in (["lex_id"] if "lex_id" in shared else shared)}
    if not keys:
        raise LexisflowError("The table shares no column with the Lexis. Name its `id` column.")
    ours, theirs = {}, {}
    for index, (left, right) in enumerate(keys.items()):
        require_known(left, frame.columns, "column in the Lexis named")
        require_known(right, table.columns, "column in the table named")
        ours[str(index)], theirs[str(index)] = comparable(frame[left], table[right], "the table")
    numbered = pl.DataFrame(theirs).with_row_index("row").drop_nulls()
    if repeats := numbered.height - numbered.n_unique(list(theirs)):
        raise LexisflowError(
            f"{repeats:,} rows of the table repeat a key, and would multiply follow-up. Keep one "
            "row per key; for values that change over time, use `add_covariates`."
        )
    rows = pl.DataFrame(ours).join(numbered, list(ours), "left", maintain_order="left")["row"]
    new = [
        column.gather(rows).alias(name + (suffix or "") if name in frame.columns else name)
        for name, column in table.to_dict().items()
        if name not in keys.values()
    ]
    require_free([column.name for column in new], frame.columns)
    frame = frame.hstack(new)
    if unmatched := rows.null_count():
        fate = "were dropped" if how == "inner" else "have missing values in its columns"
        warn(f"{unmatched:,} records match no row of the table, and {fate}.")
    return replace(lexis, frame=frame.filter(rows.is_not_null()) if how == "inner" else frame)


def concat(
    cls: type[AnyLexis], parts: Iterable[AnyLexis | None], *, allow_overlap: bool = False
) -> AnyLexis:
    """Stack the records of several Lexis objects. Equal ids are one person.

    Parameters
    ----------
    parts
        They must have one calendar. None is passed over.
    allow_overlap
        Whether a person's records may overlap.

    Returns
    -------
    Lexis
        It has the union of their scales, states and columns. A scale keeps its breaks if all parts
        that have it agree on them.

    See also
    --------
    Epi's `rbind.Lexis`.
    """
    present = [part for part in parts if part is not None]
    if not present or not all(isinstance(part, cls) for part in present):
        raise LexisflowError("concat takes a list of at least one Lexis, and nothing else.")
    if len({part.calendar for part in present}) > 1:
        raise LexisflowError("The parts have different calendars. Build all with the same.")
    on_calendar = tuple(united(*(part.calendar_scales for part in present)))
    scales = united(*(part.scales for part in present))
    numbered = all(are_numbered(part.states) for part in present)
    states = united(*(part.states for part in present), numbered=numbered)
    breaks, since = {}, {}
    for scale in united(*map(running, present)):
        having = [part for part in present if scale in part.frame.columns]
        if len({_meaning(part, scale) for part in having}) > 1:
            raise LexisflowError(f"'{scale}' means different things in the parts. Rename one.")
        if scale in having[0].since:
            since[scale] = having[0].since[scale]
        if len({part.breaks.get(scale) for part in having}) == 1 and scale in having[0].breaks:
            breaks[scale] = having[0].breaks[scale]
    frames = [
        part.stored.with_columns(recoded(part.frame[x], part.states, states) for x in STATE_COLUMNS)
        for part in present
    ]
    _require_alike(frames)
    frame = arranged(pl.concat(frames, how="diagonal_relaxed", rechunk=True), scales)
    lexis = cls(frame, tuple(scales), breaks, since, present[0].calendar, on_calendar)
    if not allow_overlap and lexis.n_persons < frame.height:
        lexis.timeline.require_disjoint(
            "If the parts hold different persons, give them different ids."
        )
    return lexis


def _meaning(lexis: LexisBase, name: str) -> tuple[object, ...]:
    is_age = BIRTH + name in lexis.hidden.columns
    return name in lexis.scales, lexis.since.get(name), name in lexis.calendar_scales, is_age


def _require_alike(frames: Sequence[pl.DataFrame]) -> None:
    """Polars would turn dates or numbers into text or day counts to stack them."""
    kinds: dict[str, object] = {}
    for column in (x for frame in frames for x in frame if x.dtype != pl.Null):
        dtype = column.dtype
        kind: object = "numbers" if dtype.is_numeric() else dtype.base_type()
        kind = "text" if dtype in (pl.String, pl.Enum, pl.Categorical) else kind
        if kinds.setdefault(column.name, kind) != kind:
            raise LexisflowError(
                f"'{column.name}' holds {kinds[column.name]} in one part and {kind} in another. "
                "Cast them to one type."
            )
