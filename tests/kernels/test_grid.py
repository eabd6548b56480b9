"""Tables on up to two plain scales, which must have the very sums of the general walk."""

import numpy as np
import polars as pl
import pytest

from lexisflow.followup.intervals import walking
from lexisflow.followup.intervals.axes import FixedAxis, Labels, TimeScaleAxis
from lexisflow.followup.intervals.walking import Spans, Walk

YEARS, UNEVEN = range(25), [-np.inf, 0.1, 3, 3 + 5e-9, 3.25, 11, np.inf]


def scale(values, breaks):
    breaks = np.array(breaks, float)
    return TimeScaleAxis(Labels.of_bands("scale", breaks), np.array(values, float), breaks)


def test_a_life_line_crosses_the_squares_of_a_lexis_diagram():
    record = Spans(np.array([0]), np.zeros(1), np.array([2.0]))
    walk = Walk(record, [scale([50.75], [50, 51, 52, 53]), scale([0.5], [0, 1, 2, 3])])
    cells, last = walk.cells(4)
    found = zip(*walk.labels(cells["cell"].to_numpy())[0], cells["ticks"], strict=True)
    assert sorted(found) == [(50, 0, 1), (51, 0, 1), (51, 1, 3), (52, 1, 1), (52, 2, 2)]
    assert [labels.item() for labels in walk.labels(last)[0]] == [52, 2]


@pytest.mark.parametrize(
    "breaks", [[], [YEARS], [[-np.inf, np.inf]], [YEARS, YEARS], [UNEVEN, YEARS], [[5, 9], UNEVEN]]
)
def test_the_sums_are_those_of_the_walk(monkeypatch, breaks):
    """Breaks and ends tie, or all but tie. Records begin and end outside the breaks too."""
    rng, count = np.random.default_rng(1), 2000

    def quarters(low, high):
        near = rng.choice([0, 0, 4e-9, -4e-9, 1.2e-8, 0.1], count)
        return rng.integers(4 * low, 4 * high, count) / 4 + near

    records = Spans(np.arange(count), np.zeros(count), np.abs(quarters(0, 15)))
    axes = [FixedAxis.of_column(pl.Series(rng.random(count) < 0.5))]
    for edges in breaks:
        values = quarters(-3, 28)
        values[rng.choice(count, 60)] = [np.nan, np.inf, -np.inf] * 20
        axes.append(scale(values, edges))
    on_grid, last = Walk(records, axes).cells(1e12)
    monkeypatch.setattr(walking, "_MOST_DENSE_CELLS", 0)
    walked, last_too = Walk(records, axes).cells(1e12)
    assert sorted(on_grid.rows()) == sorted(walked.rows())
    assert last.tolist() == last_too.tolist()
