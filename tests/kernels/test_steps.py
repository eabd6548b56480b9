"""The instants at which a code changes."""

import numpy as np

from lexisflow.kernels.followup import steps


def bands(bounds, rows, breaks, initial, room=9):
    """The bounds and the (time, band) of a measure with the rows (time, value, slope)."""
    columns = (np.array(column, float) for column in zip(*rows, strict=True))
    arguments = (np.array(breaks, float), initial, 1e-8, room)
    bounds, time, band = steps.band_steps(np.array(bounds), *columns, *arguments)
    return bounds.tolist(), list(zip(time, band, strict=True))


def test_a_step_to_the_same_code_is_dropped():
    code = np.array([0, 1, 1, 0, 1], np.int32)
    found = steps.drop_repeats(np.array([0, 3, 3, 5]), np.array([1.0, 2, 3, 1, 2]), code, 0)
    assert [column.tolist() for column in found] == [[0, 1, 1, 2], [2, 2], [1, 1]]


def test_a_dose_changes_band_when_it_reaches_a_break():
    rows = [(0, 0, 10), (3, 30, 0), (5, 30, 20), (6, 50, 0)]
    assert bands([0, 4], rows, [0, 20, 40, 99], 1) == ([0, 2], [(2, 2), (5.5, 3)])


def test_a_dose_that_stops_on_a_break_has_reached_it():
    assert bands([0, 2], [(0, 0, 10), (2, 20 - 1e-12, 0)], [0, 20, 99], 1) == ([0, 1], [(2, 2)])


def test_a_clock_may_restart_and_stop():
    rows = [(0, 0, 1), (3, 0, 1), (4, np.nan, 0)]
    assert bands([0, 3], rows, [0, 2, 9], 4)[1] == [(0, 1), (2, 2), (3, 1), (4, 4)]


def test_the_bounds_tell_how_much_room_is_needed():
    assert bands([0, 1], [(0, 0, 1)], [0, 1, 2, 3], 1, room=1) == ([0, 3], [(1, 2)])
