"""Each case's time by risk window and band, as frames without ids that add up across shards."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from lexisflow.comparisons.sccs_windows import DAYS_BEFORE, DAYS_SOON, check_model
from lexisflow.core.instants import reached
from lexisflow.core.time import DAYS_PER_YEAR, TICKS_PER_YEAR, TOLERANCE
from lexisflow.followup.intervals.cutting import Events, cut_spans, last_passed
from lexisflow.followup.intervals.walking import Spans

#: The frames of `case_series`, of which all but the first add up by their first column.
SERIES, LEVELS, SUPPORT, CHECKS = "series", "levels", "support", "checks"
#: Expected cases are summed in whole parts of this size.
EXPECTED_UNIT = 1e-6
_SOON = DAYS_SOON / DAYS_PER_YEAR


@dataclass(frozen=True)
class Factors:
    """The risk windows, in days since a record, and each scale's bands.

    The levels of the first factor are the baseline, each window, and then the part of the baseline
    that lies just before a record. Only a check tells that part from the rest.
    """

    windows: Sequence[float]
    split: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_model(self.windows, self.split)

    @property
    def just_before(self) -> int:
        """The last level of the first factor."""
        return len(self.windows)

    @property
    def sizes(self) -> np.ndarray:
        """Each factor's number of levels."""
        return np.array([len(self.windows) + 1, *(len(edges) - 1 for edges in self.split.values())])


def holding(spans: Spans, events: Events) -> np.ndarray:
    """The record in which each event lies, or which it ends. It is -1 if there is none."""
    bounds = np.searchsorted(spans.person, np.arange(len(events.bounds)))
    record = last_passed(events.person, events.time - 2 * TOLERANCE, bounds, spans.start)
    ends = np.append(spans.start + spans.duration, -np.inf)
    return np.where(events.time <= ends[record] + TOLERANCE, record, -1)


def case_series(
    factors: Factors,
    spans: Spans,
    scales: Sequence[np.ndarray],
    events: Events,
    records: Events,
    deaths: np.ndarray,
) -> dict[str, pl.DataFrame]:
    """The frames that `fit_series` needs, for the persons of `spans`.

    `spans` are split at the bands, and `scales` has each one's values as they start. `records` are
    the starts of the days of exposure, and `deaths` each person's instant, or infinity.
    """
    bands = np.zeros(len(spans), np.int64)
    is_inside = np.ones(len(spans), np.bool_)
    for values, edges in reversed(list(zip(scales, factors.split.values(), strict=True))):
        band = reached(np.array(edges, float), values) - 1
        is_inside &= (band >= 0) & (band < len(edges) - 1)
        bands = bands * (len(edges) - 1) + band
    events = events.where(np.append(is_inside, False)[holding(spans, events)])
    cases = np.diff(events.bounds)
    kept = np.flatnonzero(is_inside & (cases[spans.person] > 0))
    spans = spans.take(kept)
    records = records.where(np.bincount(spans.person, minlength=len(cases))[records.person] > 0)

    first = min(factors.windows[0], 0)
    pieces, record, window = _in_windows(spans, records, factors.windows)
    pieces, piece, before = _in_windows(pieces, records, [first - DAYS_BEFORE, first])
    window = np.where(window[piece] > 0, window[piece], before * factors.just_before)
    cell = window + factors.sizes[0] * bands[kept][record][piece]
    # The pieces are in order of person already, which a stable sort makes use of.
    key = pieces.person.astype(np.int64) * factors.sizes.prod() + cell
    order = np.argsort(key, kind="stable")
    firsts = np.flatnonzero(np.diff(key[order], prepend=-1))
    ticks = np.rint(pieces.duration * TICKS_PER_YEAR).astype(np.int64)
    held = np.bincount(holding(pieces, events), minlength=len(pieces))
    cells = pl.DataFrame(
        {
            "person": pieces.person[order[firsts]],
            "cell": cell[order[firsts]].astype(np.uint32),
            "ticks": np.add.reduceat(ticks[order], firsts),
            "cases": np.add.reduceat(held[order], firsts),
        }
    ).set_sorted("person")
    return {
        SERIES: _series(cells),
        LEVELS: _levels(factors, cells),
        SUPPORT: _support(factors, cells),
        CHECKS: _checks(spans, events, deaths),
    }


def _in_windows(
    spans: Spans, records: Events, breaks: Sequence[float]
) -> tuple[Spans, np.ndarray, np.ndarray]:
    """The pieces of `spans`, the span that each is of, and its window, from 1, or else 0."""
    edges = records.time[:, None] + np.array(breaks) / DAYS_PER_YEAR
    # A record's windows end where the first of the next record begins.
    has_next = np.diff(records.person, append=-1) == 0
    holds = edges < np.where(has_next, np.roll(edges[:, 0], -1), math.inf)[:, None] - TOLERANCE
    window = np.append((np.nonzero(holds)[1] + 1) % len(breaks), 0)
    bounds = np.append(0, holds.sum(axis=1).cumsum())[records.bounds]
    cut = cut_spans(spans, bounds, edges[holds])
    return cut.of(spans), cut.record, window[cut.at_start]


def _series(cells: pl.DataFrame) -> pl.DataFrame:
    """The `cases` of all persons who have the same `days` in each `cell`.

    Single precision holds whole and half days exactly, and makes the largest frame a third smaller.
    """
    days = (pl.col("ticks") / (TICKS_PER_YEAR / DAYS_PER_YEAR)).cast(pl.Float32).alias("days")
    persons = cells.with_columns(days).group_by("person").agg("cell", "days", pl.sum("cases"))
    return persons.group_by("cell", "days").agg(pl.sum("cases")).sort("cell", "days")


def _levels(factors: Factors, cells: pl.DataFrame) -> pl.DataFrame:
    """The `cases` and `ticks` at each `level` of all factors."""
    sums = cells.cast({"ticks": pl.Int128}).group_by("cell").agg(pl.sum("cases", "ticks"))
    cell, frames, first = pl.col("cell").cast(pl.Int64), [], 0
    for size in map(int, factors.sizes):
        frames.append(sums.select((first + cell % size).alias("level"), "cases", "ticks"))
        cell, first = cell // size, first + size
    return pl.concat(frames).group_by("level").sum().sort("level")


def _support(factors: Factors, cells: pl.DataFrame) -> pl.DataFrame:
    """By `window`, the cases and persons, in it and at baseline, of those with time in both."""
    window = cells["cell"].to_numpy().astype(np.int64) % factors.sizes[0] % factors.just_before
    place = cells["person"].rle_id().to_numpy().astype(np.int64) * factors.just_before + window
    size = cells["person"].n_unique() * factors.just_before
    has_time, cases = (
        np.bincount(place, values, size).astype(np.int64).reshape(-1, factors.just_before)
        for values in (None, cells["cases"].to_numpy())
    )
    in_both = (has_time > 0) & (has_time[:, :1] > 0)
    sums = {"window": np.arange(factors.just_before)}
    for side, own in (("compared", cases * in_both), ("baseline", cases[:, :1] * in_both)):
        sums |= {f"{side}_cases": own.sum(axis=0), f"{side}_persons": (own > 0).sum(axis=0)}
    return pl.DataFrame(sums).filter(in_both.sum(axis=0) > 0)


def _checks(spans: Spans, events: Events, deaths: np.ndarray) -> pl.DataFrame:
    """The `observed` counts, and those `expected` if each person's cases came at an even rate."""
    cases, ends = np.diff(events.bounds), spans.start + spans.duration
    last = np.full(len(cases), -np.inf)
    np.maximum.at(last, spans.person, ends)
    late = np.clip(ends - last[spans.person] + _SOON, 0, spans.duration)
    time = np.bincount(spans.person, spans.duration, len(cases)).clip(TOLERANCE)
    by_chance = cases * np.bincount(spans.person, late, len(cases)) / time
    is_late = events.time > last[events.person] - _SOON
    died = np.abs(deaths - last) <= TOLERANCE
    is_repeat = (np.diff(events.person) == 0) & (np.diff(events.time) < _SOON + TOLERANCE)
    repeats = (cases - 1).clip(0) * (1 - (1 - _SOON / time).clip(0) ** cases)
    counts = {
        "persons": (cases > 0, np.zeros(0)),
        "death": (is_late & died[events.person], by_chance[died]),
        "exit": (is_late, by_chance),
        "repeat": (is_repeat, repeats),
    }
    rows = [
        (name, np.count_nonzero(seen), int(np.rint(expected / EXPECTED_UNIT).sum()))
        for name, (seen, expected) in counts.items()
    ]
    return pl.DataFrame(rows, ["check", "observed", "expected"], orient="row")
