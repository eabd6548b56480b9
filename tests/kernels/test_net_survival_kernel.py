"""The sums of net survival, on persons few enough to follow by hand."""

import math
from fractions import Fraction

import numpy as np
import pytest

from lexisflow.followup.intervals.axes import Labels, TimeScaleAxis
from lexisflow.followup.intervals.walking import pack_clocks, pack_tracks
from lexisflow.kernels import net_survival as kernel

E = math.e


def grid(breaks, values):
    """A clock that reads 0 at entry, with a value before, between and after its breaks."""
    breaks = np.array(breaks, float)
    clock = TimeScaleAxis(Labels.of_bands("clock", breaks), np.zeros(1), breaks)
    return kernel.Grid(pack_clocks([clock], [1], 1), np.zeros(1), np.array([*values, values[0]]))


def follow(stays, edges, rates=([9], [1.0, 1.0]), windows=([9], [0, 0]), is_weighted=True):
    """One person's sums by name, and their report. The last stay ends in death."""
    start, stop = (np.array(ends, float) for ends in zip(*stays, strict=True))
    rates = grid(*rates)
    sums, report = kernel.survival_sums(
        kernel.Persons(np.array([0, len(stays)]), np.array([0])),
        kernel.Spells(start, stop, stop == stop[-1], np.zeros(len(stays), np.int64)),
        rates,
        np.arange(len(rates.values)),
        grid(*windows),
        pack_tracks([], []),
        np.array(edges, float),
        max(*windows[1], 0) + 1,
        is_weighted,
        1e-8,
    )
    values = sums[..., 0] + sums[..., 1] / 2**kernel.FRACTION_BITS
    return dict(zip(kernel.SUMS, values.T.tolist(), strict=True)), report[0].tolist()


def test_the_weight_is_integrated_exactly_and_a_rate_may_be_0():
    sums, _ = follow([(0, 3)], [0, 2, 4], rates=([1, 2], [1.0, 0.0, 2.0]))
    assert sums["weighted_time"] == pytest.approx([E - 1 + E, (E**3 - E) / 2])
    assert sums["weighted_expected"] == pytest.approx([E - 1, E**3 - E])
    assert sums["weighted_deaths"] == pytest.approx([0, E**3])
    assert sums["squared_deaths"] == pytest.approx([0, E**6])
    assert [sums[x] for x in ("time", "expected", "at_risk")] == [[2, 1], [1, 2], [1, 0]]


def test_without_weights_the_sums_are_plain():
    sums, _ = follow([(0, 3)], [0, 2, 4], is_weighted=False)
    assert sums["weighted_time"] == sums["weighted_expected"] == sums["time"] == [2, 1]
    assert sums["squared_deaths"] == sums["deaths"] == [0, 1]


@pytest.mark.parametrize(
    "later",
    [
        {"stays": [(2, 3)], "edges": [0, 4]},
        {"stays": [(0, 3)], "edges": [2, 4]},
        {"stays": [(0, 3)], "edges": [0, 4], "windows": ([2], [-1, 0])},
    ],
)
def test_the_weight_grows_from_entry_in_time_that_does_not_count(later):
    sums, _ = follow(**later)
    assert sums["time"] == [1]
    assert sums["weighted_time"] == pytest.approx([E**3 - E**2])


@pytest.mark.parametrize("slip", [-1e-9, 0, 1e-9])
def test_a_death_on_an_edge_ends_the_earlier_interval_and_window(slip):
    sums, _ = follow([(0, 2 + slip)], [0, 2, 4])
    assert sums["deaths"] == sums["at_risk"] == [1, 0] and sums["time"][1] == 0
    assert follow([(0, 2 + slip)], [0, 2])[0]["deaths"] == [1]
    assert follow([(0, 2 + slip)], [2, 4])[0]["deaths"] == [0]
    assert follow([(0, 2 + slip)], [0, 4], windows=([2], [0, 1]))[0]["deaths"] == [1, 0]


def test_a_death_after_the_last_edge_does_not_count():
    assert follow([(0, 1), (1, 5)], [0, 1])[0]["deaths"] == [0]
    assert follow([(0, 5)], [0, 1])[0]["deaths"] == [0]


def test_time_without_a_rate_is_set_apart_and_reported():
    sums, report = follow([(0, 1), (1, 3)], [0, 4], rates=([2], [1.0, np.nan]))
    names = ("time", "dropped_time", "deaths", "dropped_deaths", "weighted_deaths")
    assert [sums[x][0] for x in names] == [2, 1, 0, 1, 0]
    assert report == [1, 1, 1, 1]


@pytest.mark.parametrize(
    ("rates", "is_weighted", "lacking"),
    [([np.nan, 1, 1], True, 0), ([np.nan, 1, 1], False, -1), ([1, 1, np.nan], True, -1)],
)
def test_a_rate_outside_the_window_is_needed_only_for_a_later_weight(rates, is_weighted, lacking):
    rates, windows = ([1, 2], rates), ([1, 2], [-1, 0, -1])
    assert follow([(0, 3)], [0, 4], rates, windows, is_weighted)[1][kernel.LACKING_CELL] == lacking


def test_an_impossible_weight_is_flagged_and_overflows_nothing():
    sums, _ = follow([(0, 3)], [0, 1, 4], rates=([1], [1.0, 1e6]))
    assert sums["overweight"] == [0, 1] and sums["squared_deaths"] == [0, 0]


def test_sums_keep_small_values_beside_large_ones_in_any_order():
    values = np.array([1e15, 1 - 2.0**-52, 2.0**-40, 0.75, 3.5] * 20)
    for order in (values, np.sort(values)):
        sums = np.zeros((1, 1, 2), np.int64)
        for value in order:
            kernel.add(sums, 0, 0, value)
        whole, fraction = sums.ravel().tolist()
        assert whole + Fraction(fraction, 2**52) == sum(map(Fraction, values))
