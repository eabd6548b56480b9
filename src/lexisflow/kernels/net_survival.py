"""The sums of net survival, from one walk through each person's time since entry.

The walk is cut where the population's rate, the window of follow-up or the interval changes, and
each piece is integrated exactly. A sum is kept in two whole numbers, its whole part and its
fraction, so that it does not depend on the order of the persons.
"""

import math
from typing import NamedTuple

import numpy as np

from lexisflow.kernels.compiling import borrowing, inline, kernel
from lexisflow.kernels.followup.walk import (
    Clocks,
    Cursor,
    Tracks,
    new_cursor,
    pass_breaks,
    set_clocks,
)

#: What is summed for each group and interval. Only the first interval has persons `at_start`.
SUMS = (
    *("time", "expected", "deaths", "at_risk"),
    *("weighted_time", "weighted_expected", "weighted_deaths", "squared_deaths"),
    *("dropped_time", "dropped_deaths", "overweight", "at_start"),
)
_TIME, _EXPECTED, _DEATHS, _AT_RISK, _Y, _E, _D, _V = range(8)
_DROPPED_TIME, _DROPPED_DEATHS, _OVERWEIGHT, _AT_START = range(8, 12)
#: What is reported of each person: whether any follow-up counts, the `borrowed` flags that it
#: needs, and the first cell that it needs and that has no rate, or -1, with the stay that met it.
USED, BORROWED, LACKING_CELL, LACKING_STAY = range(4)
FRACTION_BITS = 52
#: The square of a larger weight could overflow a sum. No real person outlives such odds.
MOST_WEIGHT = 1e8
#: Two fractions of less than this add up in 63 bits.
_LARGE = 512


class Persons(NamedTuple):
    """Person p has the stays `bounds[p]:bounds[p + 1]`, and is left out if `group` is -1."""

    bounds: np.ndarray
    group: np.ndarray


class Spells(NamedTuple):
    """Follow-up in (start, stop] since entry. `cell` is its part of the cell of the rates."""

    start: np.ndarray
    stop: np.ndarray
    dies: np.ndarray
    cell: np.ndarray


class Grid(NamedTuple):
    """A value for each cell of some clocks, which are read for each person at the instant `entry`.

    The rates are NaN where there is none. A window's value is added to the person's group, and is
    -1 where follow-up is left out.
    """

    clocks: Clocks
    entry: np.ndarray
    values: np.ndarray


@inline
def add(sums: np.ndarray, slot: int, column: int, value: float) -> None:
    """Add a `value` of 0 or more to the whole part and the fraction in `sums[slot, column]`.

    The fraction may exceed 1. It is carried over only when it might soon overflow.
    """
    row = np.uint64(slot)
    if value >= _LARGE:
        sums[row, column, 0] += int(value)
        value -= int(value)
    fraction = sums[row, column, 1] + int(value * (1 << FRACTION_BITS) + 0.5)
    if fraction >= _LARGE << FRACTION_BITS:
        sums[row, column, 0] += fraction >> FRACTION_BITS
        fraction &= (1 << FRACTION_BITS) - 1
    sums[row, column, 1] = fraction


@inline
def _mean_growth(x: float) -> float:
    """The mean of exp from 0 to x. For a month's x its series is exact, and far the quicker."""
    if x > 1 / 32:
        return math.expm1(x) / x
    tail = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320)))
    return 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * tail)))


@inline
def _grown(weight: float, hazard: float) -> tuple[float, float]:
    """The mean of a `weight` that grows by a cumulative `hazard`, and its last value."""
    growth = _mean_growth(hazard)
    return weight * growth, weight * (1 + hazard * growth)


@inline
def _add_piece(
    sums: np.ndarray, slot: int, length: float, rate: float, mean: float, last: float
) -> None:
    """Add a piece over which the weight has this `mean`, and grows to `last`."""
    add(sums, slot, _TIME, length)
    add(sums, slot, _EXPECTED, rate * length)
    if last > MOST_WEIGHT:
        add(sums, slot, _OVERWEIGHT, 1.0)
    else:
        add(sums, slot, _Y, mean * length)
        add(sums, slot, _E, mean * length * rate)


@inline
def _add_death(sums: np.ndarray, slot: int, rate: float, weight: float) -> None:
    add(sums, slot, _DROPPED_DEATHS if np.isnan(rate) else _DEATHS, 1.0)
    if weight <= MOST_WEIGHT and not np.isnan(rate):
        add(sums, slot, _D, weight)
        add(sums, slot, _V, weight * weight)


@kernel
def survival_sums(
    persons: Persons,
    stays: Spells,
    rates: Grid,
    borrowed: np.ndarray,
    windows: Grid,
    no_tracks: Tracks,
    edges: np.ndarray,
    groups: int,
    is_weighted: bool,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The sums, of shape (groups × intervals, SUMS, 2), and the report on each person.

    The intervals lie between `edges`. `borrowed` has flags for each cell of the rates. The weight
    grows from entry on, outside the stays, windows and intervals too, but not without a rate.
    """
    sums = np.zeros((groups * (len(edges) - 1), len(SUMS), 2), np.int64)
    report = np.zeros((len(persons.group), 4), np.int64)
    report[:, LACKING_CELL] = -1
    cursors = new_cursor(rates.clocks, no_tracks), new_cursor(windows.clocks, no_tracks)
    given = (persons, stays, rates, borrowed, windows, edges)
    for p in range(len(persons.group)):
        if persons.group[p] >= 0:
            _follow(p, given, cursors, is_weighted, tolerance, sums, report)
    return sums, report


@borrowing
def _follow(
    p: int,
    given: tuple[Persons, Spells, Grid, np.ndarray, Grid, np.ndarray],
    cursors: tuple[Cursor, Cursor],
    is_weighted: bool,
    tolerance: float,
    sums: np.ndarray,
    report: np.ndarray,
) -> None:
    persons, stays, rates, borrowed, windows, edges = given
    on_rates, on_windows = cursors
    cell = set_clocks(rates.clocks, on_rates, p, rates.entry[p], tolerance)
    window = set_clocks(windows.clocks, on_windows, p, windows.entry[p], tolerance)
    now, due, weight, passed, flags, lacking, lacking_stay = 0.0, 0.0, 1.0, 0, 0, -1, 0
    for r in range(persons.bounds[p], persons.bounds[p + 1]):
        until, slot, rate = min(stays.stop[r], edges[-1]), -1, 0.0
        while now < until - tolerance:
            reach = now + tolerance
            if due <= reach:
                change, due = pass_breaks(rates.clocks, on_rates, p, rates.entry[p], reach)
                move, leaves = pass_breaks(windows.clocks, on_windows, p, windows.entry[p], reach)
                cell, window, due = cell + change, window + move, min(due, leaves)
            while edges[passed] <= reach:
                passed += 1
            is_followed = stays.start[r] <= reach
            end = min(due, edges[passed], until if is_followed else stays.start[r])
            end = until if end >= until - tolerance else end
            here, slot = cell + stays.cell[r], -1
            rate = rates.values[here]
            if is_followed and passed > 0 and windows.values[window] >= 0:
                slot = (persons.group[p] + windows.values[window]) * (len(edges) - 1) + passed - 1
            if slot >= 0 or is_weighted:
                flags |= borrowed[here]
                if lacking < 0 and np.isnan(rate):
                    lacking, lacking_stay = here, r
            growing = rate if is_weighted and rate > 0 else 0.0
            mean, weight = _grown(weight, growing * (end - now))
            if slot >= 0:
                report[p, USED], report[p, BORROWED] = 1, flags
                report[p, LACKING_CELL], report[p, LACKING_STAY] = lacking, lacking_stay
                if np.isnan(rate):
                    add(sums, slot, _DROPPED_TIME, end - now)
                else:
                    _add_piece(sums, slot, end - now, rate, mean, weight)
                    sums[slot, _AT_RISK, 0] += end >= edges[passed] - tolerance
                    sums[slot, _AT_START, 0] += now <= edges[0] + tolerance
                    # Most pieces are whole intervals, in which nothing else changes.
                    limit = min(due, until) - tolerance
                    while end == edges[passed] and end < limit and edges[passed + 1] < limit:
                        now, end, passed, slot = end, edges[passed + 1], passed + 1, slot + 1
                        mean, weight = _grown(weight, growing * (end - now))
                        _add_piece(sums, slot, end - now, rate, mean, weight)
                        sums[slot, _AT_RISK, 0] += 1
            now = end
        if stays.dies[r] and slot >= 0 and stays.stop[r] <= edges[-1] + tolerance:
            _add_death(sums, slot, rate, weight)
