import io
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from lexisflow.plots.saving import save
from lexisflow.report.word.pictures import picture_of


@pytest.mark.filterwarnings("ignore:Glyph")
def test_no_text_makes_an_svg_file_ill_formed(tmp_path):
    figure = Figure(figsize=(1, 1))
    figure.text(0, 0, "a\x07 --> <b>")
    save(figure, tmp_path / "x")
    assert ElementTree.parse(tmp_path / "x.svg").getroot().tag.endswith("svg")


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
