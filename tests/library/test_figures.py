"""What journals ask of every figure: numbers at risk, embedded fonts, and axes that can be read."""

import warnings
from xml.etree import ElementTree

import polars as pl
import pytest

import lexisflow as lf
from lexisflow.plots.saving import save
from lexisflow.plots.style import new_figure


def rows_beneath(axes):
    lines = {}
    for text in axes.texts:
        lines.setdefault(text.xyann[1], []).append(text.get_text())
    return list(lines.values())[1:]


def test_curves_have_those_at_risk_in_any_state_beneath_them():
    persons = pl.DataFrame({"sex": [*"FFFMM"], "exit": [1.5, 2.5, 4, 0.5, 4], "ill": 1.2})
    dead = pl.when(pl.col("exit") < 4).then(pl.lit("Dead")).otherwise(pl.lit("Well"))
    lexis = lf.Lexis.from_frame(
        persons, entry={"t": pl.lit(0.0)}, exit={"t": "exit"}, entry_state="Well", exit_state=dead
    ).mcut({"Ill": "ill"}, scale="t")
    fit = lf.multistate.aalen_johansen(lexis, by="sex")
    axes = lf.plots.state_curves(fit, new_figure().subplots(), state="Dead")
    assert list(axes.get_xticks()) == [0, 1, 2, 3, 4]
    assert rows_beneath(axes) == [["F", *"33211"], ["M", *"21111"]]
    stack = lf.plots.stacked_states(fit, new_figure().subplots(), group={"sex": "M"})
    assert rows_beneath(stack) == [[*"21111"]]


def test_numbers_that_would_touch_are_thinned_and_a_hidden_one_is_a_dash():
    axes = new_figure(3, 3).subplots()
    axes.set_xlim(0, 10)
    counts = {"time": range(11), "at_risk": [1_200_000] * 10 + [None]}
    lf.plots.numbers_at_risk(counts, axes)
    assert rows_beneath(axes) == [["1,200,000", "1,200,000", "–"]]


def test_a_pdf_embeds_truetype_fonts_and_a_label_stays_text(tmp_path):
    import pypdfium2

    name, figure = "_a <b> $1 & $2", new_figure()
    rows = {"time": [0, 1], "state": "Dead", "estimate": [0, 0.5], "_g": f"{name}\a"}
    lf.plots.state_curves(rows, figure.subplots(), state="Dead", by="_g")
    save(figure, tmp_path / "figure")
    content = (tmp_path / "figure.pdf").read_bytes()
    assert b"/FontFile2" in content and b"/Type3" not in content
    assert name in pypdfium2.PdfDocument(content)[0].get_textpage().get_text_range()
    assert not ElementTree.parse(tmp_path / "figure.svg").findall(".//{*}b")


@pytest.mark.parametrize("plot", ["shaded_curves", "level_points", "forest_plot"])
def test_a_limit_without_bound_neither_overflows_nor_flattens_the_estimates(plot):
    rows = {"x": [1, 2], "estimate": [2, 3], "lower": [1e-300, 1], "upper": [1e307, 4]}
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        axes = getattr(lf.plots, plot)(rows, new_figure().subplots(), log=True)
        axes.figure.draw_without_rendering()
    low, high = axes.get_xlim() if plot == "forest_plot" else axes.get_ylim()
    assert 1e-4 < low < 1 and 4 < high < 1e4
