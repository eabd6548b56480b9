"""A shard's follow-up as a Lexis. All person-level analyses and exports start here."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from lexisflow.cohort.dates import is_new
from lexisflow.cohort.variables import Variables
from lexisflow.core.time import TOLERANCE
from lexisflow.followup.columns import BIRTH, ENTERED, SLOPE, arranged, united
from lexisflow.followup.intervals.axes import Axis, TimeVaryingAxis
from lexisflow.followup.intervals.calendar import years_to_days
from lexisflow.followup.intervals.cutting import last_passed
from lexisflow.followup.intervals.walking import Rows, Walk
from lexisflow.followup.lexis import Lexis
from lexisflow.study.sections.design import WEIGHT
from lexisflow.study.sections.tables import Table


def lexis_parts(
    variables: Variables,
    ids: pl.Series,
    table: Table,
    slopes: bool,
    most_rows: float,
    all_scales: bool,
) -> Iterator[Lexis]:
    """The rows that `table` would add up, as `FollowUp.lexis_parts` describes them."""
    study, spans = variables.study, variables.episodes.spans
    assert study.cohort is not None
    has_birth = bool(study.cohort.birth)
    on_calendar: tuple[str, ...] = ("age", "period") if has_birth else ("period",)
    on_calendar = tuple(x for x in on_calendar if all_scales or x in (*table.split, *table.by))
    names = united(on_calendar, ["since_entry"], table.split, table.by)
    since = {x: study.variables[x].of for x in names if variables.kind(x) == "since_event"}
    scales = (*on_calendar, "since_entry", *since)
    breaks = {name: tuple(edges) for name, edges in table.split.items() if name in scales}
    is_exact = study.calendar == "exact"
    measures = {
        name: measure
        for name in united(since, table.split if slopes else ())
        if (measure := variables.measure(name)) is not None
    }
    axes = [variables.banded(name, np.array(edges)) for name, edges in table.split.items()]
    axes += [measure.bends() for measure in measures.values()]
    walk = Walk(spans, [*axes, *_changes(variables, table)])
    states, state, enters = _states(variables, table)

    def stored(pieces: Rows) -> pl.DataFrame:
        record, offset, duration = pieces.record, pieces.offset, pieces.duration
        is_last = np.append(record[1:] != record[:-1], True)[: len(record)]
        bands: list[pl.Series] = []
        if table.split:
            bands, is_outside = walk.labels(pieces.cell)
            if is_outside.any():
                inside = np.flatnonzero(~is_outside)
                record, offset, duration = record[inside], offset[inside], duration[inside]
                is_last, bands = is_last[inside], [left.gather(inside) for left in bands]
        person, start = spans.person[record], spans.start[record] + offset
        values = {name: variables.values(name, person, start) for name in names}
        for (name, edges), left in zip(table.split.items(), bands, strict=False):
            if not variables.is_grouping(name):
                values[name] = _in_band(values[name], left.to_numpy(), edges)
        before, entered = state[record], enters[record] * is_last
        columns = [
            ids.gather(person).alias("lex_id"),
            pl.Series("lex_dur", duration),
            states.gather(pl.Series(before)).alias("lex_from"),
            states.gather(pl.Series(before * (entered == 0) + entered)).alias("lex_to"),
            *values.values(),
            states.cast(pl.String).gather(pl.Series(entered)).alias(ENTERED),
            pl.Series("lex_start", start),
            pl.repeat(True, len(start), eager=True).alias(SLOPE + "lex_start"),
        ]
        for name, measure in measures.items():
            if name not in since:
                step = last_passed(person, start, measure.bounds, measure.time)
                columns.append(pl.Series(SLOPE + name, measure.slope_at(step)))
        if has_birth and not all_scales:
            columns.append(pl.Series("lex_born", variables.periods.birth[person], nan_to_null=True))
        if is_exact and "age" in on_calendar:
            days = years_to_days(variables.periods.birth[person])
            columns.append(pl.Series(BIRTH + "age", days).cast(pl.Date))
        return arranged(pl.DataFrame(columns), scales)

    whose = variables.membership.person[spans.person] if variables.membership else spans.person
    for first, stop in _whole_persons(whose, walk.rows_before, most_rows):
        frame = stored(walk.rows(first, stop))
        yield Lexis(frame, scales, breaks, since, study.calendar, on_calendar if is_exact else ())


def _whole_persons(
    person: np.ndarray, rows_before: np.ndarray, most_rows: float
) -> Iterator[tuple[int, int]]:
    """At least one range of records. Each has one person, or several with at most `most_rows`."""
    edges = np.append(np.flatnonzero(is_new(person)), len(person))
    before, low, last = rows_before[edges], 0, len(edges) - 1
    while True:
        fitting = int(np.searchsorted(before, before[low] + most_rows, side="right")) - 1
        high = min(max(fitting, low + 1), last)
        yield int(edges[low]), int(edges[high])
        if (low := high) == last:
            return


def _changes(variables: Variables, table: Table) -> list[Axis]:
    """Axes that cut where a column of `by` changes. Its levels could be too many for cells."""
    names = [name for name in table.by if variables.kind(name) != "design" or name == WEIGHT]
    axes = (variables.grouping(name) for name in names if variables.is_grouping(name))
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


def _states(variables: Variables, table: Table) -> tuple[pl.Series, np.ndarray, np.ndarray]:
    """Null and then the states, and the places there of each record's state and of what it enters.

    States go from the first to those that end.
    """
    study, episodes = variables.study, variables.episodes
    assert study.cohort is not None and isinstance(episodes.state.dtype, pl.Enum)
    known: list[str] = ["", *episodes.state.dtype.categories]
    codes = [
        (x.to_physical().cast(pl.UInt32) + 1).fill_null(0).to_numpy()
        for x in (episodes.state, episodes.entered)
    ]
    counts = sum(np.bincount(own, minlength=len(known)) for own in codes)
    ending = [x for x, event in study.events.items() if event.absorbing or x in table.outcome]
    passing = sorted({known[code] for code in np.flatnonzero(counts) if code} - set(ending))
    names = united([study.cohort.state], passing, ending)
    places = {name: place for place, name in enumerate(names, 1)}
    place = np.array([places.get(name, 0) for name in known], np.uint32)
    return pl.Series([None, *names], dtype=pl.Enum(names)), place[codes[0]], place[codes[1]]
