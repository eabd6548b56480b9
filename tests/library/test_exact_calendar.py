"""Under the exact calendar, a record's end on a scale is not its start plus its length."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import lexisflow as lf
from lexisflow import multistate, plots
from lexisflow.plots.shared.style import new_figure


def from_2000(persons):
    """Follow-up for so many `days` from the start of a leap year."""
    lexis = lf.Lexis.from_frame(
        persons,
        entry={"period": 2000, "age": 60},
        duration=pl.col("days") / 365.25,
        exit_state=pl.col("dead"),
    )
    return replace(lexis, calendar="exact", calendar_scales=("period",))


def test_a_life_line_and_a_heat_map_end_with_the_year():
    lexis = from_2000({"days": [366], "dead": [1]})
    axes = plots.lexis_lines(lexis, new_figure().subplots())
    assert axes.lines[0].get_xdata()[:2] == pytest.approx([2000, 2001], abs=1e-9)
    axes = plots.lexis_heat_map(lexis, new_figure().subplots(), show="person_years")
    assert axes.get_xlim() == (2000, 2001)


def test_fine_gray_sees_no_gap_where_follow_up_is_split():
    rng = np.random.default_rng(1)
    columns = {"days": rng.integers(1, 1500, 60), "dead": rng.integers(3, size=60)}
    lexis = from_2000(columns | {"x": rng.normal(size=60)})
    whole, split = (
        multistate.fit_fine_gray(each, "x", to=1).coefficients.values
        for each in (lexis, lexis.split(period=range(2000, 2006)))
    )
    assert split == pytest.approx(whole)
