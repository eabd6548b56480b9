import io
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.image import imread

from lexisflow.plots.shared.saving import save
from lexisflow.report.word.pictures import picture_of


@pytest.mark.filterwarnings("ignore:Glyph")
def test_no_text_makes_an_svg_file_ill_formed(tmp_path):
    figure = Figure(figsize=(1, 1))
    figure.text(0, 0, "a\x07 --> <b>")
    save(figure, tmp_path / "x")
    assert ElementTree.parse(tmp_path / "x.svg").getroot().tag.endswith("svg")


def shapes(has_pixels):
    axes = (figure := Figure(figsize=(3, 2), layout="constrained")).subplots()
    axes.plot([-1, 0.5, 2], [0.2, 0.8, 0.2], "o--")
    axes.axvspan(0.1, 0.3, hatch="//", fill=False)
    axes.scatter([0.7, 0.9], [0.2, 0.3], c=["r", "g"], alpha=0.5, rasterized=has_pixels)
    axes.set(xlim=(0, 1), xticks=[], yticks=[], title="Title")
    return figure


@pytest.mark.parametrize("has_pixels", [False, True])
def test_a_figure_is_drawn_once_and_looks_as_matplotlib_saves_it(tmp_path, has_pixels):
    figure, draws = shapes(has_pixels), []
    figure.canvas.mpl_connect("draw_event", draws.append)
    save(figure, tmp_path / "ours")
    assert len(draws) == 1 + has_pixels
    with rc_context({"pdf.fonttype": 42}):
        shapes(has_pixels).savefig(tmp_path / "usual.pdf")
    ours, usual = (
        imread(io.BytesIO(picture_of(tmp_path / f"{name}.pdf").png)) for name in ("ours", "usual")
    )
    # Text may stand a fraction of a dot apart.
    assert (abs(ours - usual) > 0.5).sum() < 100 < (usual < 0.5).sum() / 100


def test_a_figure_becomes_a_picture_with_its_colours(tmp_path):
    figure = Figure(figsize=(1.01, 0.5), facecolor=(1, 0.4, 0))
    figure.savefig(tmp_path / "x.pdf")
    picture = picture_of(tmp_path / "x.pdf")
    pixels = imread(io.BytesIO(picture.png))
    assert picture.inches_wide == pytest.approx(1.01) and pixels.shape[0] == 110
    assert pixels[1:-1, 1:-1] == pytest.approx(
        np.broadcast_to([1, 0.4, 0], pixels.shape)[1:-1, 1:-1]
    )
    (tmp_path / "x.pdf").write_text("Cut short")
    assert picture_of(tmp_path / "x.pdf") is None
