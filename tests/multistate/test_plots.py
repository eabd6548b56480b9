import numpy as np
import polars as pl
import pytest
from support.multistate import lexis_of, lexis_of_rows, wandering

import lexisflow as lf
from lexisflow import multistate as ms
from lexisflow.plots.shared.style import new_figure


def axes():
    return new_figure().subplots()


def legend(drawn):
    return [text.get_text() for text in drawn.get_legend().get_texts()]


def test_each_group_has_a_step_curve():
    fit = ms.aalen_johansen(lexis_of(wandering(50, 1)), by="g")
    drawn = lf.plots.state_curves(fit, axes(), state="Dead")
    assert legend(drawn)[:2] == ["g A", "g B"]
    expected = fit.to_frame().filter(g="A", state="Dead", gap=False)["estimate"].to_list()
    assert drawn.lines[0].get_ydata()[: len(expected)].tolist() == expected
    assert drawn.lines[0].get_drawstyle() == "steps-post"


def test_a_stack_needs_one_group_and_keeps_the_order_given():
    fit = ms.aalen_johansen(lexis_of(wandering(50, 1)), by="g")
    with pytest.raises(lf.LexisflowError, match="one group"):
        lf.plots.stacked_states(fit, axes())
    drawn = lf.plots.stacked_states(fit, axes(), group={"g": "A"}, order=["Dead", "Well", "Ill"])
    assert legend(drawn)[:3] == ["Ill", "Well", "Dead"]
    assert drawn.collections[-1].get_paths()[0].vertices[:, 1].max() == pytest.approx(1)


def test_a_gap_is_marked():
    rows = [(1, 0, 1, "Well", "Dead"), (2, 0, 2, "Well", "Well"), (3, 4, 5, "Well", "Dead")]
    fit = ms.aalen_johansen(lexis_of_rows(*rows))
    assert "After a gap in follow-up" in legend(lf.plots.stacked_states(fit, axes()))
    solid, dotted, _ = lf.plots.state_curves(fit, axes(), state="Dead").lines
    assert np.isnan(solid.get_ydata()[-1]) and dotted.get_ydata()[-1] == 1


def test_equivalence_classes_are_the_innermost_intervals():
    persons = pl.DataFrame({"well": [0, 1, 2, 5, 3], "ill": [4, 2, 7, 6, None]})
    drawn = lf.plots.event_intervals(persons, axes(), last_well="well", first_ill="ill")
    spans = [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in drawn.patches]
    assert spans == [(1, 2), (3, 4), (5, 6)]
    assert len(drawn.collections[0].get_segments()) == 4
