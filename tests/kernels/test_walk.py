"""The walk through breaks and steps, on records small enough to follow by hand."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

from lexisflow.followup.intervals import walking
from lexisflow.followup.intervals.axes import FixedAxis, Labels, TimeScaleAxis, TimeVaryingAxis
from lexisflow.followup.intervals.walking import Spans, Walk
from lexisflow.kernels.followup import walk


def spans(*records):
    """Records given as (person, start, duration)."""
    return Spans(*map(np.array, zip(*records, strict=True)))


def clock(values, breaks, births=None):
    breaks = np.array(breaks, float)
    return TimeScaleAxis(Labels.of_bands("clock", breaks), np.array(values, float), breaks, births)


def pieces(records, *axes):
    """Each piece as (record, offset, duration, a label per axis)."""
    rows = (made := Walk(records, axes)).rows()
    labels = made.labels(rows.cell)[0]
    return list(zip(rows.record, rows.offset, rows.duration, *labels, strict=True))


def instant(*day):
    return 1970 + (dt.date(*day) - dt.date(1970, 1, 1)).days / 365.25


def test_a_clock_cuts_at_its_breaks_but_not_at_the_ends_of_a_record():
    records = spans((0, 0, 12), (1, 0, 5), (2, 0, 1), (3, 0, 3))
    assert pieces(records, clock([48, 50 - 1e-9, np.nan, 99], [0, 50, 55, 100])) == [
        (0, 0, 2, 0),
        (0, 2, 5, 50),
        (0, 7, 5, 55),
        (1, 0, 5, 50),
        (2, 0, 1, None),
        (3, 0, 1, 55),
        (3, 1, 2, None),
    ]


def test_breaks_of_two_clocks_at_one_instant_make_one_cut():
    axes = clock([49], [0, 50, 99]), clock([2000 - 1e-9], [-np.inf, 2001, np.inf])
    assert pieces(spans((0, 0, 2)), *axes) == [(0, 0, 1, 0, -np.inf), (0, 1, 1, 50, 2001)]


def test_a_track_goes_on_over_a_gap_and_starts_anew_with_each_person():
    time, code = np.array([1.0, 3, 6]), np.array([1, 2, 1], np.int32)
    track = TimeVaryingAxis(Labels(pl.Series(list("abc"))), np.array([0, 3, 3]), time, code, 0)
    assert pieces(spans((0, 0, 2), (0, 4, 2), (1, 0, 9)), track) == [
        (0, 0, 1, "a"),
        (0, 1, 1, "b"),
        (1, 0, 2, "c"),
        (2, 0, 9, "a"),
    ]


def test_a_birthday_on_29_february_falls_on_1_march_in_other_years():
    birth, start = instant(1952, 2, 29), instant(2003, 1, 1)
    age = clock([start - birth], [0, 51, 52, 99], np.array([birth]))
    offsets = [piece[1] for piece in pieces(spans((0, start, 2)), age)]
    assert np.add(start, offsets[1:]) == pytest.approx(
        [instant(2003, 3, 1), instant(2004, 2, 29)], abs=1e-10
    )


@pytest.mark.parametrize("most_dense_cells", [10**6, 0])
def test_cells_hold_the_time_and_an_event_lies_in_the_last(monkeypatch, most_dense_cells):
    monkeypatch.setattr(walking, "_MOST_DENSE_CELLS", most_dense_cells)
    axes = clock([48, 51], [0, 50, 99]), clock([0, 0], [0, 3, 4, 9])
    cells, last = (made := Walk(spans((0, 0, 4), (1, 0, 1)), axes)).cells(10)
    found = zip(*made.labels(cells["cell"].to_numpy())[0], cells["ticks"], strict=True)
    assert sorted(found) == [(0, 0, 20), (50, 0, 20), (50, 3, 10)]
    assert list(zip(*made.labels(last)[0], strict=True)) == [(50, 3), (50, 0)]


@pytest.mark.parametrize("has_births", [False, True])
def test_one_fine_clock_fills_a_dense_table_as_it_does_a_sparse_one(monkeypatch, has_births):
    """The dense table takes a shorter way. Breaks, steps and ends tie, or all but tie."""
    rng = np.random.default_rng(1)

    def quarters(most, count=300):
        return rng.integers(1, 4 * most, count) / 4 + rng.choice([0, 0, 4e-9, -4e-9, 0.1], count)

    start, age = 2000 + quarters(9), quarters(20)
    records = Spans(np.arange(300), start, quarters(15))
    fine = clock(age, np.unique([*quarters(25, 60), np.inf]), start - age if has_births else None)
    steps = np.arange(301), start + quarters(9), np.ones(300, np.int32)
    axes = clock(start, [2003, 2010]), fine, TimeVaryingAxis(Labels(pl.Series([0, 1])), *steps, 0)
    dense, last = Walk(records, axes).cells(1e12)
    monkeypatch.setattr(walking, "_MOST_DENSE_CELLS", 0)
    sparse, last_too = Walk(records, axes).cells(1e12)
    assert sorted(dense.rows()) == sorted(sparse.rows())
    assert last.tolist() == last_too.tolist()


@pytest.mark.parametrize("last", ["F", "X", None])
def test_a_long_column_of_few_texts_keeps_a_value_that_comes_late(last):
    column = pl.Series("sex", ["F", "M", ""] * 4000 + [last])
    axis = FixedAxis.of_column(column)
    assert axis.labels.values.gather(axis.codes).equals(column, check_names=True)


@pytest.mark.parametrize("most_dense_cells", [10**6, 0])
def test_events_are_counted_by_cell_and_state(monkeypatch, most_dense_cells):
    monkeypatch.setattr(walking, "_MOST_DENSE_CELLS", most_dense_cells)
    entered = pl.Series(["b", None, "b", "a", "b"], dtype=pl.Enum(["a", "b"]))
    made = Walk(spans(*[(0, 0, 1)] * 5), [clock([0] * 5, [0, 1, 2])])
    found = made.events(np.array([1, 1, 1, 1, 2]), entered)
    assert sorted(found.rows()) == [(1, "a", 1), (1, "b", 2), (2, "b", 1)]


def test_a_larger_hash_table_keeps_every_cell():
    cells = np.array([[5, 70], [0, -1], [6, 3], [0, -1]])
    larger = np.tile([0, -1], (8, 1))
    walk.rehash(cells, larger)
    assert sorted(larger[larger[:, walk.CELL] >= 0].tolist()) == [[5, 70], [6, 3]]
