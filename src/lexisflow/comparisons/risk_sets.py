"""Matching the newly exposed with those who are not yet exposed on that day."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from lexisflow.comparisons.arms import MOST_COMPARATORS, arm_names, strata_of
from lexisflow.comparisons.matching import set_weights, stable_order
from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.frames import (
    Column,
    Columns,
    Table,
    as_frame,
    evaluate,
    nan_as_null,
    require_free,
)
from lexisflow.core.options import Seed, whole_number


@dataclass(frozen=True)
class Candidates:
    """Periods [start, stop) in which persons can be drawn. One person's do not overlap."""

    stratum: np.ndarray
    start: np.ndarray
    stop: np.ndarray


def match_risk_sets(
    data: Table,
    *,
    id: Column,
    start: Column,
    stop: Column,
    exposed_at: Column,
    exact: Columns = (),
    comparators: int = 1,
    seed: Seed = None,
) -> pl.DataFrame:
    """Give each newly exposed person comparators who are followed, and not yet exposed, just then.

    A comparator may serve in several sets, and be exposed later. Time and memory grow with the
    rows and the sets, and not with the number of pairs that could be formed.

    Parameters
    ----------
    data
        A row per person, or one for each period in which the values of `exact` stay the same.
    id
        The person.
    start, stop
        The row's period, in dates or numbers. It holds `start`, but not `stop`.
    exposed_at
        The person's first exposure ever, or missing. One inside a period opens a set.
    exact
        What the members of a set must share. A missing value is a level of its own.
    comparators
        The most comparators in a set, up to 100. If fewer are eligible, all are taken.
    seed
        A number or a NumPy generator. The order of the rows has no effect on the draws.
        Without one, they are fresh each time.

    Returns
    -------
    polars.DataFrame
        For each member of a set, their row of `data`, with `set` (numbered from 1, by time),
        `index_time`, `arm`, and `weight`: 1 for the exposed, and 1/m for each of m comparators. An
        exposed person without any comparator is not among them.

    See also
    --------
    heaven::exposureMatch : The same design in R.

    Examples
    --------
    >>> persons = {"id": ["a", "b", "c"], "leaves": [9, 9, 4], "vaccinated": [2, 5, None]}
    >>> sets = match_risk_sets(
    ...     persons, id="id", start=0, stop="leaves", exposed_at="vaccinated", comparators=2
    ... )
    >>> sets.select("set", "id", "arm", "weight").rows()
    [(1, 'a', 'exposed', 1.0), (1, 'b', 'comparator', 0.5), (1, 'c', 'comparator', 0.5)]
    """
    frame = as_frame(data)
    require_free(["set", "index_time", "arm", "weight"], frame.columns)
    whole_number(comparators, "comparators", 1, MOST_COMPARATORS)
    given = {"id": id, "start": start, "stop": stop, "exposed_at": exposed_at}
    rows = pl.DataFrame({x: nan_as_null(evaluate(frame, given[x], x)) for x in given})
    rows = rows.with_columns(stratum=strata_of(frame, exact)).with_row_index().sort("id", "start")
    _require_periods(rows)
    times = (rows[x].to_physical().cast(pl.Float64).to_numpy() for x in list(given)[1:])
    begins, ends, first = times
    opens, stratum = np.flatnonzero((begins <= first) & (first < ends)), rows["stratum"].to_numpy()
    opens = opens[stable_order(first[opens])]
    candidates = Candidates(stratum, begins, np.fmin(ends, first))
    drawn = draw_comparators(stratum[opens], first[opens], candidates, int(comparators), seed)
    members = np.column_stack([opens, np.sort(drawn)])[drawn[:, 0] >= 0]
    number, place = np.nonzero(members >= 0)
    return frame[rows["index"].gather(members[number, place])].with_columns(
        pl.Series("set", number + 1),
        rows["exposed_at"].gather(members[number, 0]).alias("index_time"),
        arm_names(place == 0),
        pl.Series("weight", set_weights(place == 0, number + 1)),
    )


def draw_comparators(
    stratum: np.ndarray, time: np.ndarray, candidates: Candidates, most: int, seed: Seed
) -> np.ndarray:
    """A row for each exposure in a `stratum` at a `time`: the candidates drawn, and then -1s."""
    from lexisflow.kernels.matching import draw_at_risk

    generator, drawn = np.random.default_rng(seed), np.full((len(time), most), -1, np.int32)
    takers, offered = (
        stable_order(stratum, time),
        stable_order(candidates.stratum, candidates.start),
    )
    strata, firsts = np.unique(stratum[takers], return_index=True)
    sorted_strata = candidates.stratum[offered]
    lows, highs = (np.searchsorted(sorted_strata, strata, side) for side in ("left", "right"))
    for rows, low, high in zip(np.split(takers, firsts[1:]), lows, highs, strict=False):
        periods, found = offered[low:high], drawn[rows]
        start, stop = (x[periods].astype(np.float64) for x in (candidates.start, candidates.stop))
        draw_at_risk(time[rows].astype(np.float64), start, stop, most, generator, found)
        drawn[rows] = np.append(periods.astype(np.int32), np.int32(-1))[found]
    if not (drawn[:, 0] >= 0).any():
        raise EstimationError(
            "No exposed person has a comparator who is followed and not yet exposed on that day. "
            "Match exactly on less, or widen the bands."
        )
    return drawn


def _require_periods(rows: pl.DataFrame) -> None:
    """Of rows that are sorted by `id` and `start`."""
    types = {rows[name].dtype for name in ("start", "stop", "exposed_at")} - {pl.Null()}
    if not all(x.is_numeric() for x in types) and not (
        len(types) == 1 and types.pop().is_temporal()
    ):
        raise LexisflowError("start, stop and exposed_at must be all numbers, or all dates.")
    start, stop, first = pl.col("start"), pl.col("stop"), pl.col("exposed_at")
    goes_on = pl.col("id") == pl.col("id").shift()
    faults = {
        "have no id, start or stop": pl.any_horizontal(pl.col("id", "start", "stop").is_null()),
        "stop before they start": stop < start,
        "overlap another of the same person": goes_on & (start < stop.shift()),
        "differ in exposed_at from another of the same person": (
            goes_on & first.ne_missing(first.shift())
        ),
    }
    for fault, applies in faults.items():
        if count := rows.select(applies.sum()).item():
            raise LexisflowError(f"{count:,} rows {fault}. Correct or remove them.")
    if not rows.select(((start <= first) & (first < stop)).any()).item():
        raise EstimationError("Nobody is first exposed while followed. Check exposed_at.")
