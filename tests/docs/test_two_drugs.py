"""docs/studies/two-drugs.md, and examples/two_drugs against the truth that it was made with."""

import json
import re
import shutil
from unittest.mock import patch

import polars as pl
import pytest
from matplotlib.figure import Figure
from support.studies import CHECKOUT, run_here

from lexisflow.simulate import write_register

EXAMPLE = CHECKOUT / "examples" / "two_drugs"
PAGE = (CHECKOUT / "docs" / "studies" / "two-drugs.md").read_text(encoding="utf-8")
FOLDERS = {
    "Weighted": ".",
    "Scenario `matched`": "scenarios/matched",
    "Scenario `crude`": "scenarios/crude",
    "Released": "release",
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two_drugs")
    shutil.copy(EXAMPLE / "study.yaml", folder)
    persons = int(re.search(r"--persons (\d+) --two-drugs", PAGE)[1])
    write_register(folder / "register", persons=persons, seed=1, two_drugs=True)
    # Drawing and the full report take most of the time, and show nothing that is checked here.
    with (
        patch("lexisflow.pipeline.steps.report.run"),
        patch.object(Figure, "savefig", Figure((1, 1)).savefig),
    ):
        return run_here(folder / "study.yaml", until="release")


def hazard_ratio(folder):
    sheet = pl.read_csv(folder / "analyses" / "hazard" / "coefficients.csv")
    return sheet.select("estimate", "lower", "upper").row(0)


def test_the_page_shows_the_examples_study_and_its_numbers(results):
    (study,) = re.findall(r"^```yaml\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)
    assert (EXAMPLE / "study.yaml").read_text(encoding="utf-8").endswith(study)
    flow = pl.read_csv(results / "flow.csv").filter(pl.col("lost") > 0)
    balance = pl.read_csv(results / "design" / "balance.csv")[[0, 3, 5]]
    risks = pl.read_csv(results / "analyses" / "risk" / "horizons.csv")
    shown = {
        "| {} | {:,} | {:,} |": flow.rows(),
        "| `{}` | {:.2f} | {:.2f} | {:.3f} | {:z.3f} |": balance[
            "term", "exposed_mean", "comparator_mean", "smd", "smd_adjusted"
        ].rows(),
        "| {} | {:.2f} | {:.2f} to {:.2f} |": [
            (name, *hazard_ratio(results / folder)) for name, folder in FOLDERS.items()
        ],
        "| {:g} | {:.1%} | {:.1%} | {:.1%} | {:.2f} |": risks[
            "horizon", "risk", "reference_risk", "difference", "ratio"
        ].rows(),
    }
    lines = [form.format(*row) for form, rows in shown.items() for row in rows]
    assert len(lines) == 11 and [line for line in lines if line not in PAGE] == []


def test_weighting_and_matching_recover_the_truth_and_the_crude_ratio_has_a_caution(results):
    truth = json.loads((results.parent / "register" / "truth.json").read_text())["two_drugs"]
    for name, folder in FOLDERS.items():
        _, lower, upper = hazard_ratio(results / folder)
        covers = lower < truth["kidney_injury_rate_ratio_on_sglt2"] < upper
        summary = (results / folder / "analyses/hazard/analysis.json").read_text(encoding="utf-8")
        assert covers == ("crude" not in name) == ("may be confounded" not in summary)


def test_the_released_page_states_the_protocol(results):
    page = (results / "release" / "report.html").read_text(encoding="utf-8")
    assert "The target was the effect of staying on treatment" in page
