"""Lists, arrays and mappings become columns and tables with every value kept."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from lexisflow import LexisflowError, rates
from lexisflow.core.frames import as_frame, evaluate

DAY = dt.date(2020, 1, 1)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([1, 2.5], [1.0, 2.5]),
        ((1, None, 2.5), [1.0, None, 2.5]),
        ([1] * 200 + [2.5], [1.0] * 200 + [2.5]),
        ([np.int64(1), 2.5], [1.0, 2.5]),
        ([np.int8(1), 300], [1, 300]),
        ([np.float32(1), 2020.123456], [1.0, 2020.123456]),
        ([True, 2], [1, 2]),
        ([1, pd.NA], [1, None]),
        ([1, "a"], ["1", "a"]),
        (["a", np.nan], ["a", None]),
        ([DAY, np.nan, pd.NaT], [DAY, None, None]),
        ([np.datetime64(DAY, "ns"), np.nan], [dt.datetime(2020, 1, 1), None]),
        (np.array([1, 2.5], object), [1.0, 2.5]),
        (np.array(["a", np.nan], object), ["a", None]),
        (pd.Series([1, 2.5], dtype=object), [1.0, 2.5]),
        (pd.Series([1, "a"]), ["1", "a"]),
        (pa.array([1, None]), [1, None]),
        (range(2), [0, 1]),
    ],
)
def test_a_column_keeps_its_values(given, expected):
    rows = pl.DataFrame({"row": range(len(expected))})
    for column in (as_frame({"x": given, "one": 1})["x"], evaluate(rows, given, "x")):
        assert column.to_list() == expected
        assert column.dtype == pl.Series(expected).dtype


def test_a_late_fraction_in_a_list_of_rows_is_kept():
    assert as_frame([{"x": 1}] * 200 + [{"x": 2.5}])["x"][-1] == 2.5


def test_dates_among_numbers_are_refused():
    with pytest.raises(LexisflowError, match="'entry' mixes dates and numbers"):
        as_frame({"entry": [DAY, 2020.5]})


def test_a_pandas_categorical_keeps_its_order_however_it_comes():
    dose = pd.Series(pd.Categorical(["high", "low"], ["low", "high"]), name="dose")
    frame = as_frame(dose.to_frame())
    for column in (frame["dose"], as_frame({"dose": dose})["dose"], evaluate(frame, dose, "by")):
        assert (column.name, column.dtype) == ("dose", pl.Enum(["low", "high"]))


def test_methods_take_whole_numbers_among_fractions():
    table = {"x": [0, 0.5], "cases": [1, 5], "person_years": [1, 2.5]}
    assert rates.crude_rates(table, by="x").to_frame()["estimate"].to_list() == [1, 2]
    predicted = rates.predict(rates.fit_poisson(table, "x"), {"x": [np.int64(0), 0.5]})
    assert predicted.to_frame()["estimate"].to_list() == pytest.approx([1, 2])
