"""The pages of docs/studies/ show what their examples give, and those recover their truth."""

import json
import re
import runpy
import tomllib
from typing import get_args

import numpy as np
import polars as pl
import pytest
from support.shown import IS_REWRITING, assert_shows, summary, table, without_drawing
from support.studies import CHECKOUT, run_here
from typer.testing import CliRunner

from lexisflow import LexisflowError
from lexisflow.cli.commands import app
from lexisflow.cli.examples import MAKER, STUDY, Example


def sheet(results, analysis, name="estimates"):
    return pl.read_csv(results / "analyses" / analysis / f"{name}.csv")


def estimates(frame, column="estimate"):
    return frame.select(column, "lower", "upper").rows()


def with_limits(found, form="{:.2f}"):
    return "{} ({} to {})".format(*map(form.format, found))


def covers(found, true):
    return found[1] < true < found[2]


def is_near(found, true):
    """Within three standard errors of a ratio, since one pair of 95% limits in twenty misses."""
    estimate, lower, upper = np.log(found)
    return abs(estimate - np.log(true)) < 3 * (upper - lower) / 3.92


def smr(results, planted):
    found = estimates(sheet(results, "smr"))
    bands = ["0 to 1", "1 to 5", "5 to 20"]
    rows = list(zip(bands, planted["SMR"].values(), found, strict=True))
    assert all(is_near(estimate, true) for _, true, estimate in rows)
    shown = [(band, str(true), with_limits(estimate)) for band, true, estimate in rows]
    return {"truth": table(["Years since diagnosis", "True SMR", "Estimate (95% CI)"], shown)}


def dose_and_lag(results, planted):
    lagged, unlagged = (
        estimates(sheet(folder, "dose").filter(method="mantel_haenszel"), "ratio")
        for folder in (results, results / "scenarios" / "no_lag")
    )
    true = list(planted["RATIOS"].values())[1:]
    assert all(map(is_near, lagged, true)) and unlagged[0][1] > 1.5 * true[0]
    bands = ["1 to 365", "365 to 1,095", "1,095 or more"]
    columns = bands, map(str, true), map(with_limits, lagged), map(with_limits, unlagged)
    headings = ["Daily doses taken", "True rate ratio", "With the lag (95% CI)", "Without it"]
    return {"truth": table(headings, zip(*columns, strict=True))}


def two_drugs(results, _):
    planted = json.loads((results.parent / "register" / "truth.json").read_text())["two_drugs"]
    true, ratios = planted["kidney_injury_rate_ratio_on_sglt2"], []
    for name, folder in {
        "Weighted": results,
        "Scenario `matched`": results / "scenarios" / "matched",
        "Scenario `crude`": results / "scenarios" / "crude",
        "Weighted, as released": results / "release",
    }.items():
        (found,) = estimates(sheet(folder, "hazard", "coefficients"))
        is_cautioned = "may be confounded" in str(summary(folder / "analyses" / "hazard"))
        assert covers(found, true) == ("crude" not in name) == (not is_cautioned)
        ratios.append((name, str(true), with_limits(found)))

    released = (results / "release" / "report.html").read_text(encoding="utf-8")
    assert "The target was the effect of staying on treatment" in released

    def rows(frame, *forms):
        return [list(map(str.format, forms, row)) for row in frame.rows()]

    flow = pl.read_csv(results / "flow.csv").filter(pl.col("lost") > 0)
    balance = pl.read_csv(results / "design" / "balance.csv")[[0, 3, 5]]
    means = balance["term", "exposed_mean", "comparator_mean", "smd", "smd_adjusted"]
    risks = sheet(results, "risk", "horizons")
    risks = risks["horizon", "risk", "reference_risk", "difference", "ratio"]
    return {
        "flow": table(["Step", "Left out", "Remaining"], rows(flow, "{}", "{:,}", "{:,}")),
        "balance": table(
            ["Term", "sglt2", "dpp4", "Standardised difference", "After weighting"],
            rows(means, "`{}`", "{:.2f}", "{:.2f}", "{:.3f}", "{:z.3f}"),
        ),
        "truth": table(["Analysis", "True hazard ratio", "Estimate (95% CI)"], ratios),
        "risks": table(
            ["Years", "sglt2", "dpp4", "Difference", "Risk ratio"],
            rows(risks, "{:g}", "{:.1%}", "{:.1%}", "{:.1%}", "{:.2f}"),
        ),
    }


def vaccine(results, planted):
    true, rows = planted["PREVENTED_FRACTION"], []
    # Under risk sets there are no comparators before matching.
    page = (results / "release" / "report.html").read_text(encoding="utf-8")
    assert "matched comparators on the index date" in page and "After matching<" not in page
    for name, folder in {
        "Day, age and lung disease": results,
        "Day alone": results / "scenarios" / "day_only",
    }.items():
        ratio, lower, upper = found = estimates(sheet(folder, "protection"), "ratio")[0]
        assert is_near(found, 1 - true) if folder == results else lower > 1 - true
        rows.append((name, f"{true:.0%}", with_limits((1 - ratio, 1 - upper, 1 - lower), "{:.0%}")))
    return {"truth": table(["Matched on", "True prevented fraction", "Estimate (95% CI)"], rows)}


def apc(results, planted):
    curves = {
        "age": ("Rate per 100,000 at age {:.0f}", [25.5, 33.5, 50.5], planted["age_effect"]),
        "cohort": ("Rate ratio, born in {:.0f}", [1930, 1942, 1980], planted["cohort_effect"]),
        "period": ("Rate ratio, in {:.0f}", [1980.5, 2010.5], lambda _: 1),
    }
    rows = []
    for scale, (label, points, true) in curves.items():
        curve = sheet(results, "incidence", scale)
        for point in points:
            (found,) = estimates(curve.filter((pl.col(scale) - point).abs() < 0.01))
            assert is_near(found, true(point))
            rows.append((label.format(point // 1), f"{true(point):.2f}", with_limits(found)))
    return {"truth": table(["Point on a curve", "Truth", "Estimate (95% CI)"], rows)}


def cancer_register(results, planted):
    trends = sheet(results, "incidence_trend", "segments")
    assert trends.select("sex", "start").rows() == [("F", 1990), ("M", 1990), ("M", 2008)]
    # In the period approach, time t is lived by those diagnosed t years before the period.
    years = np.linspace(0, 5, 501)
    cured = pl.select(planted["cured"](pl.lit(pl.Series(2022.5 - years)))).to_series().to_numpy()
    ill = (1 - cured) * np.exp(-planted["EXCESS"] * years)
    survival = 100 * np.exp(-5 * np.mean(planted["EXCESS"] * ill / (cured + ill)))
    true = {
        "Yearly change, women": 1,
        "Yearly change, men until 2008": 3,
        "Yearly change, men from 2008": -2,
        "Five-year net survival, women": survival,
        "Five-year net survival, men": survival,
    }
    survivors = estimates(sheet(results, "net_survival").filter(time=5).sort("sex"))
    found = [*estimates(trends), *(100 * np.array(survivors))]
    assert all(map(covers, found, true.values()))

    released = list((results / "release" / "analyses").iterdir())
    assert len(released) == 6
    for folder in released:
        assert re.search(r" is [-−]?\d", " ".join(summary(folder)["findings"]))
        assert list(folder.glob("*.svg"))
    rows = [
        (name, f"{value:.1f}", with_limits(estimate, "{:.1f}"))
        for (name, value), estimate in zip(true.items(), found, strict=True)
    ]
    return {"truth": table(["In percent", "Truth", "Estimate (95% CI)"], rows)}


#: For each page, what checks its example against the truth and gives the page's tables.
PAGES = {
    "smr": smr,
    "dose-and-lag": dose_and_lag,
    "two-drugs": two_drugs,
    "vaccine": vaccine,
    "apc": apc,
    "yearly-report": cancer_register,
}


def init(*arguments):
    CliRunner().invoke(app, ["init", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize("name", PAGES)
def test_a_study_recovers_its_truth_and_its_page_shows_its_output(name, tmp_path):
    page, example = CHECKOUT / "docs" / "studies" / f"{name}.md", PAGES[name].__name__
    assert (
        f"lexisflow init {example} --example {example}\n"
        f"lexisflow run {example}/study.yaml --results {example}/results\n"
    ) in page.read_text(encoding="utf-8")
    init(tmp_path, "--example", example)
    with without_drawing():
        results = run_here(tmp_path / STUDY, until="finish" if IS_REWRITING else "release")
    tables = PAGES[name](results, runpy.run_path(str(tmp_path / MAKER)))
    study = (tmp_path / STUDY).read_text(encoding="utf-8")
    assert_shows(page, results, study=f"```yaml\n{study}```", **tables)


def test_every_example_has_a_page_and_is_in_the_wheel():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))
    shipped = project["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    assert {check.__name__ for check in PAGES.values()} == set(get_args(Example))
    assert {page.stem for page in CHECKOUT.glob("docs/studies/*.md")} == set(PAGES)
    for file in (f"examples/{x}/{name}" for x in get_args(Example) for name in (STUDY, MAKER)):
        assert shipped[file] == f"lexisflow/{file}"


@pytest.mark.parametrize("name", [STUDY, MAKER, "register/population.csv"])
def test_an_example_replaces_nothing(name, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(LexisflowError, match="exists already"):
        init(tmp_path, "--example", "apc")
    assert [file.read_text() for file in tmp_path.rglob("*.*")] == ["mine"]
