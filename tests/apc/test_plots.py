"""What the figures draw."""

import io

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from support.lexis_cells import planted_cells

from lexisflow import Lexis, LexisflowError, apc, plots
from lexisflow.plots.shared.style import new_figure

CELLS = planted_cells()


@pytest.fixture
def figure():
    made = new_figure()
    yield made
    made.savefig(io.BytesIO(), format="svg")


@pytest.fixture
def lexis():
    persons = {"id": ["$a", "b$"], "in": [2000.0, 2001.0], "out": [2004.0, 2002.5], "age": [40, 50]}
    return Lexis.from_frame(
        pl.DataFrame(persons).rename({"age": "years"}),
        id="id",
        entry={"per": "in", "age": "years"},
        exit={"per": "out"},
        entry_state="_Well",
        exit_state=pl.when(pl.col("id") == "$a").then(pl.lit(r"$\x$")).otherwise(pl.lit("_Well")),
    )


def test_the_frame_keeps_its_axes_linked(figure):
    ranges = {"ages": (30, 90), "dates": (1880, 2000), "rates": (1, 50)}
    rates, ratios = plots.apc_frame(figure.subplots(1, 2), **ranges, ref_rate=10)
    assert_allclose(ratios.get_ylim(), (0.1, 5))
    rates.set_ylim(2, 200)
    assert_allclose(ratios.get_ylim(), (0.2, 20))
    ratios.set_ylim(0.5, 2)
    assert_allclose(rates.get_ylim(), (5, 20))
    figure.draw_without_rendering()
    assert_allclose(ratios.get_position().width / rates.get_position().width, 2)


def test_moving_the_drift_turns_one_parametrisation_into_another(figure):
    references = {"ref_period": 1992.5, "ref_cohort": 1930}
    fit = apc.fit_apc(CELLS, **references)
    rates, ratios = plots.apc_effects(fit, figure.subplots(1, 2), knots=True)
    plots.apc_lines(
        fit, (rates, ratios), drift=fit.net_drift["estimate"][0], **references, ref_age=62.5
    )
    other = apc.fit_apc(CELLS, parametrisation="APC", **references)
    for line, curve in zip(
        [rates.lines[-1], *ratios.lines[-2:]], [other.age, other.cohort, other.period], strict=True
    ):
        assert_allclose(line.get_ydata(), curve["estimate"])


def test_local_drifts_are_in_percent(figure):
    fit = apc.fit_apc(CELLS)
    axes = plots.local_drifts({r"$\x$": fit}, figure.subplots())
    assert_allclose(axes.lines[0].get_ydata(), 100 * (fit.local_drift["estimate"] - 1))


@pytest.mark.parametrize(
    ("view", "lines"), [("ap", 8), ("ac", 15), ("pa", 8), ("ca", 8), ("apc", 8)]
)
def test_a_view_pools_triangles_into_squares(figure, view, lines):
    cells = planted_cells(triangles=True)
    axes = plots.rate_view(cells, figure.subplots(), view=view, width=5, per=1000)
    assert len(axes.collections[-2].get_paths()) == lines
    squares = cells.group_by(pl.col("age", "period") // 5).sum()
    rates = 1000 * squares["cases"] / squares["person_years"]
    assert_allclose(np.sort(axes.collections[-1].get_offsets()[:, 1]), rates.sort())


def test_a_heat_map_tells_no_cases_from_no_follow_up(figure, lexis):
    axes = plots.lexis_heat_map(lexis, figure.subplots(), period="per", cases=r"to_$\x$")
    mesh = axes.collections[0]
    values = mesh.get_array()
    assert values.shape == (12, 4)
    assert values.count() == 6
    assert values[3, 3] == pytest.approx(1)
    assert (values.compressed() < mesh.norm.vmin).sum() == 5


def test_a_lexis_diagram_has_lines_events_and_person_years(figure, lexis):
    axes = plots.lexis_diagram(lexis.split(per=[2002]), figure.subplots(), person_years=True)
    lives, events = axes.lines
    assert lives.get_xydata()[[0, 1, 3, 4]].tolist() == [
        [2000, 40],
        [2002, 42],
        [2002, 42],
        [2004, 44],
    ]
    assert events.get_xydata().tolist() == [[2004, 44]]
    assert [text.get_text() for text in axes.texts] == ["2.0", "2.0", "1.0", "0.5"]
    assert [line[0, 0] for line in axes.collections[0].get_segments()] == [2002]
    assert len(axes.get_legend().get_texts()) == 2


def test_one_scale_is_drawn_against_the_persons(figure, lexis):
    split = lexis.split(per=[2002])
    axes = plots.lexis_diagram(split, figure.subplots(), scales="age", events=False)
    plots.lexis_events(split, axes, scales="age", censored=True)
    assert axes.lines[-1].get_xydata().tolist() == [[51.5, 1]]
    with pytest.raises(LexisflowError, match="Did you mean 'age'"):
        plots.lexis_lines(lexis, axes, scales="ages")


def test_an_empty_diagram_has_a_grid(figure):
    ranges = {"x_range": (1990, 2000), "y_range": (0, 10)}
    axes = plots.lexis_diagram(axes=figure.subplots(), **ranges, cohort_grid=True)
    assert len(axes.collections[0].get_segments()) == 3 + 3 + 5


def test_lee_carter_panels_and_comparison(figure):
    comparison = apc.compare_models(CELLS, knots=3, starts=4)
    fit, axes = comparison.lee_carter["APa"], figure.subplots(2, 2).ravel()
    plots.lee_carter_effects(fit, axes[:3])
    assert [panel.get_yscale() for panel in axes[:3]] == ["log", "log", "linear"]
    plots.model_comparison(comparison, axes[3], to_scale=True)
    heights = [text.get_position()[1] for text in axes[3].texts[:9]]
    assert_allclose(heights, comparison.to_frame()["deviance"].clip(None, heights[0]))
