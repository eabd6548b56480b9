import datetime as dt
import shutil
import zipfile
from xml.etree import ElementTree

import docx
import openpyxl
import polars as pl
import pypdfium2
import pytest
from playwright.sync_api import sync_playwright
from support.documents import word_paragraphs, word_tables, word_text
from support.registers import awkward_register, awkward_study
from support.studies import CHECKOUT, run_here, write_study

from lexisflow.report.blocks import Document, Figure, Section
from lexisflow.report.markup import as_html
from lexisflow.simulate import write_register

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
HOSTILE = ["<img src=x onerror=alert(1)>", "=1+1", r"$\frac{a}$", "@SUM(A1)", "{{ 7*7 }}"]
#: All that is shown and reaches past the window, or past the box that would scroll it.
CLIPPED = """[...document.querySelectorAll('html, .grid, td, th, p, figure')]
    .filter(x => x.checkVisibility() && x.scrollWidth > x.clientWidth + 1)
    .map(x => x.textContent.slice(0, 80))"""
DESIGN = """
sources: {persons: {path: persons.csv, id: id}}
cohort: {source: persons, birth: born, entry: 2010-01-01, exit: 2014-12-31, covariates: [sex]}
events: {Dead: {column: died, absorbing: true}}
design:
  exposed: {where: {drug: new}}
  comparator: {where: {drug: old}}
  follow_up: intention_to_treat
  propensity: sex + entry_age
  weights: ate
tables: {arms: {by: [arm]}}
analyses:
  zeta: {type: cox, scale: since_entry, to: Dead, formula: arm, subgroups: sex}
  alpha: {type: rates, table: arms, to: Dead, by: arm}
scenarios:
  per_hundred: {analyses.alpha.per: 100}
  narrower: {analyses.alpha.limits: log}
labels:
  zeta: Zeta first
  alpha: Alpha last
  narrower: limits on the log scale
  arm: {exposed: new drug, comparator: old drug}
  sex: {F: women, M: men}
"""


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


@pytest.fixture(scope="module")
def design(tmp_path_factory):
    n = pl.col("id")
    persons = pl.DataFrame({"id": range(600)}).with_columns(
        drug=pl.when(n < 300).then(pl.lit("new")).otherwise(pl.lit("old")),
        sex=pl.when(n % 5 < 3 - n // 300).then(pl.lit("M")).otherwise(pl.lit("F")),
        born=pl.date(1930 + n % 31, 1, 1),
        died=pl.when(n % 3 == 0).then(pl.date(2010 + n % 4, 1 + n % 11, 1 + n % 23)),
    )
    return run_here(write_study(tmp_path_factory.mktemp("design"), DESIGN, persons=persons))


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
    headings = ["What was found", "Analyses", "Scenarios", "Cohort", "Tables", "Data quality"]
    assert page.locator("h2").all_inner_texts() == [*headings, "Provenance"]
    assert folder / "figures/scenarios-metformin.svg" in figures


@pytest.mark.parametrize(("width", "media"), [(1280, "screen"), (360, "screen"), (657, "print")])
@pytest.mark.parametrize("part", [".", "release", "design"])
def test_nothing_is_clipped_on_a_desk_a_phone_or_a4(browser, demo, design, part, width, media):
    page = opened(
        browser, ((design if part == "design" else demo / part) / "report.html").resolve()
    )
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(media=media)
    if media == "screen":
        page.eval_on_selector_all("details", "all => all.forEach(x => x.open = true)")
    assert page.evaluate(CLIPPED) == []
    shown = page.eval_on_selector_all("table", "all => all.map(x => getComputedStyle(x).display)")
    assert "table" in shown and ("block" in shown) == (width == 360)
    page.close()


@pytest.mark.parametrize("part", [".", "release", "design"])
def test_figures_are_whole_and_can_be_read_on_a_phone(browser, demo, design, part):
    folder = (design if part == "design" else demo / part).resolve()
    page = opened(browser, folder / "report.html")
    page.set_viewport_size({"width": 390, "height": 800})
    shown = page.eval_on_selector_all(
        "figure",
        """all => all.map(x => [
            x.querySelector('code').textContent, x.querySelector('img').getBoundingClientRect()
        ])""",
    )
    assert len(shown) > 5
    for file, place in shown:
        assert 0 <= place["left"] < place["right"] <= 390, file
        content = (folder / file).read_bytes()
        assert b"/Type3" not in content
        drawing = pypdfium2.PdfDocument(content)[0]
        width, height = drawing.get_size()
        texts = list(drawing.get_objects([pypdfium2.raw.FPDF_PAGEOBJ_TEXT]))
        assert min(x.get_font_size() for x in texts) * place["width"] / width > 8.8, file
        for left, bottom, right, top in (x.get_bounds() for x in texts):
            assert 0 <= left <= right <= width and 0 <= bottom <= top <= height, file
    page.close()


def test_a_figure_too_wide_for_a_phone_is_whole_until_it_is_enlarged(browser, tmp_path):
    svg = (
        '<svg xmlns="http://www.w3.org/2000/svg" width="750pt" height="90pt" viewBox="0 0 750 90"/>'
    )
    (file := tmp_path / "wide.svg").write_text(svg)
    document = Document("A study", [], [Section("cohort", "Cohort", [Figure("States.", "wide")])])
    (tmp_path / "report.html").write_text(as_html(document, lambda _: file, 1000), encoding="utf-8")
    page = opened(browser, tmp_path / "report.html")
    assert not page.locator("input").is_visible()
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.locator("img").bounding_box()["width"] <= 390
    page.locator("img").click()
    assert page.locator("img").bounding_box()["width"] == 1000
    assert page.evaluate(CLIPPED) == []


@pytest.mark.parametrize("part", [".", "release", "design"])
def test_the_word_file_has_the_pages_words_tables_and_figures(browser, demo, design, part):
    folder = (design if part == "design" else demo / part).resolve()
    page, file = opened(browser, folder / "report.html"), folder / "report.docx"
    words = page.locator("h1, h2, section > p, .table > p, figcaption").all_text_contents()
    paragraphs = iter(word_paragraphs(file))
    assert [x for x in words if x not in paragraphs] == []
    tables = page.eval_on_selector_all(
        ".table table",
        "all => all.map(t => [...t.rows].map(r => [...r.cells].map(c => c.textContent)))",
    )
    assert word_tables(file) == tables
    assert len(docx.Document(file).inline_shapes) == page.locator("img").count()
    cells = [cell for table in tables for row in table for cell in row]
    assert "0.0" not in cells
    assert not [x for x in page.locator("thead th").all_text_contents() if "_" in x]


def test_the_word_files_properties_name_nobody_and_no_folder(demo):
    with zipfile.ZipFile(demo / "release/report.docx") as archive:
        parts = [archive.read(name) for name in archive.namelist()]
        assert {x.date_time[0] for x in archive.infolist()} == {2000}
    assert not any(demo.parents[1].name.encode() in part for part in parts)
    about = docx.Document(demo / "release/report.docx").core_properties
    assert (about.author, about.last_modified_by, about.comments) == ("", "", "")


def test_a_design_has_its_protocol_flow_and_table_one(design):
    text, tables = word_text(design / "report.docx"), word_tables(design / "report.docx")
    assert "Treatment strategies. " in text and "The propensity scores of each arm" in text
    assert text.index("Zeta first") < text.index("Alpha last")
    (table,) = (rows for rows in tables if rows[0] == ["", "Before weighting", "After weighting"])
    assert table[1] == ["", *["New drug", "Old drug", "SMD"] * 2]
    men = pl.read_csv(design / "design/balance.csv").row(by_predicate=pl.col("term") == "sex[M]")
    _, n1, p1, _, w1, n0, p0, _, w0, smd, _ = men
    (row,) = (row for row in table if row[0] == "men")
    assert row[1:4] == [f"{n1} ({p1:.1%})", f"{n0} ({p0:.1%})", f"{smd:.2f}"]
    assert row[4:6] == [f"{w1:.1%}", f"{w0:.1%}"]
    assert ["Followed", "", "300", "", "300"] in (row for rows in tables for row in rows)


def test_scenarios_share_a_table_and_a_plot_only_in_one_unit(design):
    tables = [x for x in word_tables(design / "report.docx") if x[1] == ["per_hundred"]]
    assert [x[0][-1] for x in tables] == ["Rate per 100 person-years (95% CI)"]
    text = word_text(design / "report.docx")
    assert "What differs in kind is not drawn: per_hundred." in text
    assert "Hazard ratio under each scenario, and in the main study's subgroups." in text


def test_a_scenario_goes_by_its_label_and_a_caption_gives_the_level(design):
    text = word_text(design / "report.docx")
    assert "Limits on the log scale (narrower)" in text
    assert text.count("narrower") == 1
    assert "with 95% confidence limits" in text
    assert "with confidence limits" not in text


def test_a_minus_sign_cannot_be_parted_from_its_number(demo):
    text = word_text(demo / "release" / "report.docx")
    assert "adjusted for age, is \u2212" in text
    assert "is -" not in text
    assert "Drawn from the released numbers" in text
    assert "Drawn from the released numbers" not in word_text(demo / "report.docx")


def test_the_demos_words_hold_its_numbers_and_settings(demo):
    text = (demo / "report.html").read_text()
    flow, states = pl.read_csv(demo / "flow.csv"), pl.read_csv(demo / "transitions.csv")
    assert f"{flow['kept'][-1]:,} persons were followed" in text
    assert f"{states['to_Dead'].sum():,} deaths" in text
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
    assert {HOSTILE[0], *HOSTILE} <= set(word_paragraphs(results / "report.docx"))
    for file in results.glob("**/*.csv"):
        assert not any(
            f",{text}" in file.read_text() or f"\n{text}" in file.read_text()
            for text in ("=1", "@S")
        )


def test_labels_stay_text_and_change_no_csv_file(browser, tmp_path):
    markup, formula, maths = "</w:t><b>&amp;</b>", "=1+1", r"$\frac{a$"
    persons = pl.DataFrame({"id": range(40), "sex": ["F", "M"] * 20, "died": "2011-01-01"})
    study = {
        "sources": {"p": {"path": "p.csv", "id": "id"}},
        "cohort": {"source": "p", "entry": "2010-01-01", "exit": "2012-01-01", "covariates": "sex"},
        "events": {"Dead": {"column": "died", "absorbing": True}},
        "tables": {"t": {"by": ["sex"]}},
        "analyses": {"a": {"type": "rates", "table": "t", "to": "Dead", "by": "sex"}},
        "labels": {"sex": {"label": formula, "levels": {"F": markup}}, "Dead": maths},
    }
    study["labels"]["a"], study["name"] = HOSTILE[0], "M\x07"
    results = run_here(write_study(tmp_path, study, p=persons))
    page = opened(browser, results / "report.html")
    assert {markup, formula, maths} <= set(page.locator("td, th").all_text_contents())
    assert page.locator("h3").first.text_content().startswith(HOSTILE[0])
    paragraphs = word_paragraphs(results / "report.docx")
    assert {markup, formula, maths, HOSTILE[0], "M\ufffd"} <= set(paragraphs)
    sheet = openpyxl.load_workbook(results / "tables.xlsx")["t"]
    assert [(x.value, x.data_type) for x in sheet["A"][:2]] == [(formula, "s"), (markup, "s")]
    assert sheet["D1"].value == f"Events: {maths}"
    drawn = (results / "figures/rates-t.svg").read_text(encoding="utf-8")
    assert "<b>" not in drawn and ElementTree.fromstring(drawn).tag.endswith("svg")
    assert (results / "tables/t.csv").read_text().startswith("sex,state,person_years,to_Dead\nF,")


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
