"""Many rows are added up in packed form, which must give what Polars gives."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from lexisflow.analyses.shared.persons import follow_up
from lexisflow.analyses.shared.persons.follow_up import COUNT, add_up

VALUES = [
    pl.Series("flag", [True, False]),
    pl.Series("unknown flag", [True, False, None]),
    pl.Series("sex", ["M", "F"]),
    pl.Series("rare text", ["b"] * 2000 + ["", "Å", "a", None]),
    pl.Series("much text", [*"qwertyuiop", None]),
    pl.Series("no text", [None], pl.String),
    pl.Series("level", ["low", "high", None], pl.Enum(["unused", "low", "high"])),
    pl.Series("small", [-128, 0, 127], pl.Int8),
    pl.Series("wide", [-(2**63), -1, 2**63 - 1, None]),
    pl.Series("hash", [0, 5, 2**64 - 1], pl.UInt64),
    pl.Series("ticks", [2**40, 2**40 + 1, 2**41]),
    pl.Series("number", [-np.inf, -1.5, -0.0, 0.0, 1e-300, 2, np.inf, np.nan, -np.nan, None]),
    pl.Series("single", [-1.5, 0.25, None], pl.Float32),
    pl.Series("day", [dt.date(1900, 1, 1), dt.date(2000, 1, 1), None]),
    pl.Series("constant", [7]),
    pl.Series("not packed", [dt.time(1), dt.time(2)]),
]


@pytest.mark.parametrize("seed", range(48))
def test_packed_rows_add_up_and_sort_as_in_polars(seed, monkeypatch):
    monkeypatch.setattr(follow_up, "_MANY_ROWS", 1)
    monkeypatch.setattr(follow_up, "_MOST_WAITING", 1000)
    rng = np.random.default_rng(seed)
    more = rng.choice(len(VALUES), seed // len(VALUES) * 3, replace=False)
    chosen = [VALUES[index] for index in dict.fromkeys([seed % len(VALUES), *more])]
    keys = pl.DataFrame([values[rng.integers(0, len(values), 4000)] for values in chosen])
    rows = keys.with_columns(pl.Series(COUNT, rng.integers(-9, 2**50, 4000)))
    expected = rows.group_by(keys.columns).sum().sort(keys.columns)
    assert_frame_equal(add_up(rows.iter_slices(1100)), expected, check_exact=True)
