import datetime as dt
import shutil

import openpyxl
import polars as pl
import pytest
from playwright.sync_api import sync_playwright
from support.registers import awkward_register, awkward_study
from support.studies import CHECKOUT, run_here, write_study

from lexisflow.simulate import write_register

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
HOSTILE = ["<img src=x onerror=alert(1)>", "=1+1", r"$\frac{a}$", "@SUM(A1)", "{{ 7*7 }}"]


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


def opened(browser, file):
    """The page, once it is seen to load with no request and no error."""
    page, noise = browser.new_page(), []
    page.on("request", lambda request: noise.append(request.url))
    page.on("console", lambda message: noise.append(message.text))
    page.on("pageerror", noise.append)
    page.goto(file.as_uri())
    assert [item for item in noise if not str(item).startswith("data:")] == [file.as_uri()]
    return page


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    write_register(folder / "data" / "demo", persons=10_000, seed=1)
    return run_here(shutil.copytree(CHECKOUT / "config", folder / "config") / "config.yaml")


@pytest.mark.parametrize("part", [".", "release"])
def test_the_demo_shows_every_figure(browser, demo, part):
    folder = (demo / part).resolve()
    page = opened(browser, folder / "report.html")
    figures = [*folder.glob("figures/*.svg"), *folder.glob("analyses/*/*.svg")]
    widths = page.eval_on_selector_all("img", "all => all.map(x => x.complete && x.naturalWidth)")
    assert len(widths) == len(figures) > 6
    assert min(widths) > 300
    assert all(figure.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for figure in figures)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    headings = ["What was found", "Cohort", "Data quality", "Tables", "Analyses", "Scenarios"]
    assert page.locator("h2").all_inner_texts() == [*headings, "Provenance"]


def test_the_demos_words_hold_its_numbers_and_settings(demo):
    text = (demo / "report.html").read_text()
    flow, states = pl.read_csv(demo / "flow.csv"), pl.read_csv(demo / "transitions.csv")
    assert f"{flow['kept'][-1]:,} persons were followed" in text
    assert f"{states['to_Dead'].sum():,} entries to Dead" in text
    assert "at 1 a day, plus a grace period of 30 days" in text


def test_the_baseline_and_the_rates_equal_a_direct_calculation(demo):
    persons = pl.read_csv(
        demo.parents[1] / "data/demo/persons.csv", try_parse_dates=True, infer_schema_length=None
    )
    entry = pl.max_horizontal("diagnosed", dt.date(2000, 1, 1))
    followed = persons.filter(pl.min_horizontal("died", "emigrated").fill_null(entry) >= entry)
    ages = followed.select((entry - pl.col("born")).dt.total_days() / 365.25).to_series()
    baseline = pl.read_csv(demo / "baseline.csv")
    age = baseline.row(0, named=True)
    assert (age["mean"], age["sd"]) == pytest.approx((ages.mean(), ages.std()), abs=0.005)
    assert (
        baseline.filter(variable="sex", level="F")["persons"].item()
        == followed.filter(sex="F").height
    )

    women = pl.read_csv(demo / "tables/main.csv").filter(sex="F")
    rate = pl.read_csv(demo / "rates/main.csv").filter(level="F").row(0, named=True)
    assert rate["rate"] == pytest.approx(
        1000 * women["to_Dead"].sum() / women["person_years"].sum()
    )
    assert rate["lower"] < rate["rate"] < rate["upper"]


def test_users_text_stays_text(browser, tmp_path):
    register, study = awkward_register(2, persons=200), awkward_study()
    register["persons"] = register["persons"].with_columns(sex=pl.Series(HOSTILE * 40))
    study["name"], study["cohort"]["state"] = HOSTILE[0], HOSTILE[2]
    study["tables"] = {"by_sex": {"by": ["sex"]}}
    results = run_here(write_study(tmp_path, study, **register))
    page = opened(browser, results / "report.html")
    assert page.locator("h1").inner_text() == HOSTILE[0]
    assert set(HOSTILE) <= set(page.locator("td").all_inner_texts())
    cells = [
        row[0]
        for row in openpyxl.load_workbook(results / "tables.xlsx")["by_sex"].iter_rows(min_row=2)
    ]
    assert {(cell.value, cell.data_type) for cell in cells} == {(text, "s") for text in HOSTILE}
    for file in results.glob("**/*.csv"):
        assert not any(
            f",{text}" in file.read_text() or f"\n{text}" in file.read_text()
            for text in ("=1", "@S")
        )


def test_the_page_stays_small_however_large_the_tables(tmp_path):
    register, study = awkward_register(2, persons=100), awkward_study()
    monthly = {
        "age": {"from": 55, "to": 70, "by": 0.02},
        "period": {"from": 2004, "to": 2009, "by": 0.02},
    }
    study["tables"] = {"fine": {"split": monthly}}
    results = run_here(write_study(tmp_path, study, **register))
    rows = pl.read_parquet(results / "tables/fine.parquet").height
    page = (results / "report.html").read_text()
    assert rows > 5000
    assert f"the first 200 of {rows:,} rows" in page
    assert len(page) < 2_000_000
