"""docs/yearly-report.md, and examples/cancer_register against the truth that it was made with."""

import re
import runpy
import shutil

import numpy as np
import polars as pl
import pytest
from support.studies import CHECKOUT, run_here

import lexisflow as lf

EXAMPLE = CHECKOUT / "examples" / "cancer_register"
PAGE = (CHECKOUT / "docs" / "yearly-report.md").read_text(encoding="utf-8")
MAKER = runpy.run_path(str(EXAMPLE / "make_register.py"))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cancer_register")
    shutil.copy(EXAMPLE / "study.yaml", folder)
    MAKER["write_register"](folder / "register")
    return run_here(folder / "study.yaml")


def test_the_page_shows_the_examples_study_and_its_findings(results):
    (study,) = re.findall(r"^```yaml\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)
    assert (EXAMPLE / "study.yaml").read_text(encoding="utf-8").endswith(study)
    shown = re.findall(r"^\| `(\w+)` \| (.*\.) \|$", PAGE, re.MULTILINE)
    assert len(dict(shown)) == 6
    for name, finding in shown:
        assert finding in lf.open_results(results).analysis(name).findings


def test_the_planted_trends_are_recovered(results):
    found = pl.read_csv(results / "analyses" / "incidence_trend" / "segments.csv")
    assert found.select("sex", "start").rows() == [("F", 1990), ("M", 1990), ("M", 2008)]
    assert pl.Series([1, 3, -2]).is_between(found["lower"], found["upper"]).all()


def test_the_planted_net_survival_is_recovered(results):
    """In the period approach, time t is lived by those diagnosed t years before the period."""
    years = np.linspace(0, 5, 501)
    cured = pl.select(MAKER["cured"](pl.lit(pl.Series(2022.5 - years)))).to_series().to_numpy()
    ill = (1 - cured) * np.exp(-MAKER["EXCESS"] * years)
    true = np.exp(-5 * np.mean(MAKER["EXCESS"] * ill / (cured + ill)))
    found = pl.read_csv(results / "analyses" / "net_survival" / "estimates.csv").filter(time=5)
    assert (found["lower"] < true).all() and (found["upper"] > true).all()


def test_every_analysis_is_released_with_an_estimate_and_a_figure(results):
    folders = list((results / "release" / "analyses").iterdir())
    assert len(folders) == 6
    for folder in folders:
        summary = (folder / "analysis.json").read_text(encoding="utf-8")
        assert re.search(r" is -?\d", summary)
        figures = [file.read_text(encoding="utf-8") for file in folder.glob("*.svg")]
        assert figures and "lex_" not in "".join(figures)
