"""A shard's follow-up as a Lexis. All person-level analyses and exports start here."""

import numpy as np
import polars as pl

from lexisflow.cohort.variables import Variables
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.columns import BIRTH, ENTERED, SLOPE, arranged, united
from lexisflow.followup.intervals.axes import Axis, TimeVaryingAxis
from lexisflow.followup.intervals.calendar import years_to_days
from lexisflow.followup.intervals.cutting import last_passed
from lexisflow.followup.intervals.walking import Walk
from lexisflow.followup.lexis import Lexis
from lexisflow.study.sections.tables import Table


def as_lexis(variables: Variables, ids: pl.Series, table: Table, *, slopes: bool) -> Lexis:
    """The rows that `table` would add up, as `FollowUp.lexis` describes them."""
    study, spans = variables.study, variables.episodes.spans
    assert study.cohort is not None
    on_calendar = ["age", "period"] if study.cohort.birth else ["period"]
    names = united(on_calendar, ["since_entry"], table.split, table.by)
    since = {x: study.variables[x].of for x in names if variables.kind(x) == "since_event"}
    scales = (*on_calendar, "since_entry", *since)
    measures = {
        name: measure
        for name in united(since, table.split if slopes else ())
        if (measure := variables.measure(name)) is not None
    }
    axes = [variables.banded(name, np.array(breaks)) for name, breaks in table.split.items()]
    axes += [measure.bends() for measure in measures.values()]
    walk = Walk(spans, [*axes, *_changes(variables, table)])
    pieces = walk.rows()
    bands, is_outside = walk.labels(pieces.cell)
    inside = np.flatnonzero(~is_outside)
    record, ends_record = pieces.record[inside], (np.diff(pieces.record, append=-1) != 0)[inside]
    person, start = spans.person[record], spans.start[record] + pieces.offset[inside]

    columns = {name: variables.values(name, person, start) for name in names}
    for (name, breaks), left in zip(table.split.items(), bands, strict=False):
        if not variables.is_grouping(name):
            columns[name] = _in_band(columns[name], left.gather(inside).to_numpy(), breaks)
    hidden = [pl.repeat(True, len(start), eager=True).alias(SLOPE + "lex_start")]
    for name, measure in measures.items():
        if name not in since:
            step = last_passed(person, start, measure.bounds, measure.time)
            hidden.append(pl.Series(SLOPE + name, measure.slope_at(step)))
    if study.calendar == "exact" and study.cohort.birth:
        days = years_to_days(variables.periods.birth[person])
        hidden.append(pl.Series(BIRTH + "age", days).cast(pl.Date))
    frame = pl.DataFrame(
        [
            ids.gather(person).alias("lex_id"),
            pl.Series("lex_dur", pieces.duration[inside]),
            *columns.values(),
            *_states(variables, table, record, ends_record),
            pl.Series("lex_start", start),
            *hidden,
        ]
    )
    return Lexis(
        arranged(frame, scales),
        scales,
        {name: tuple(breaks) for name, breaks in table.split.items() if name in scales},
        since,
        study.calendar,
        tuple(on_calendar) if study.calendar == "exact" else (),
    )


def _changes(variables: Variables, table: Table) -> list[Axis]:
    """Axes that cut where a column of `by` changes. Its levels could be too many for cells."""
    axes = (variables.grouping(name) for name in table.by if variables.is_grouping(name))
    return [
        TimeVaryingAxis.of_cuts(axis.bounds, axis.time)
        for axis in axes
        if isinstance(axis, TimeVaryingAxis)
    ]


def _in_band(values: pl.Series, left: np.ndarray, breaks: list[float]) -> pl.Series:
    """`values` without the rounding errors that would put them beside their band or its edge."""
    right = np.append(breaks, np.nan)[np.searchsorted(breaks[:-1], left, side="right")]
    numbers = np.minimum(values.to_numpy(), np.nextafter(right, -np.inf))
    numbers = np.where(numbers <= left + TOLERANCE, left, numbers)
    return pl.Series(values.name, np.where(np.isnan(left), np.nan, numbers), nan_to_null=True)


def _states(
    variables: Variables, table: Table, record: np.ndarray, ends_record: np.ndarray
) -> list[pl.Series]:
    """`lex_from`, `lex_to` and `lex_entered`. States go from the first to those that end."""
    study, episodes = variables.study, variables.episodes
    assert study.cohort is not None
    ending = [x for x, event in study.events.items() if event.absorbing or x in table.outcome]
    occurring = pl.concat([episodes.state, episodes.entered]).unique().drop_nulls()
    passing = sorted(set(occurring) - set(ending))
    states = pl.Enum(united([study.cohort.state], passing, ending))
    before = episodes.state.cast(pl.String).cast(states).gather(record)
    entered = episodes.entered.gather(record).set(pl.Series(~ends_record), None).cast(pl.String)
    after = entered.cast(states).zip_with(entered.is_not_null(), before)
    return [before.alias("lex_from"), after.alias("lex_to"), entered.alias(ENTERED)]
