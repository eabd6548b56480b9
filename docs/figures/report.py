"""Takes the README's picture from the report of `make demo`. It needs Chromium."""

import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

HERE = Path(__file__).resolve().parent
KEEP_THE_HIGHLIGHTS = """() => {
    const all = [...document.querySelectorAll("figure")];
    const figure = (name) => all.find((x) => x.innerText.includes(name));
    const parts = ["h1", "#findings ul"].map((x) => document.querySelector(x));
    document.body.replaceChildren(...parts, figure("transitions.svg"), figure("trend/effects.svg"));
    document.querySelectorAll("figcaption").forEach((x) => x.remove());
    document.body.style.margin = "0";
}"""

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 940, "height": 400})
    page.goto((HERE.parents[1] / "results" / "report.html").as_uri())
    page.evaluate(KEEP_THE_HIGHLIGHTS)
    page.screenshot(path=HERE / "report.png", full_page=True)
