"""The tutorial and the README's study, as they are written. Their jobs run in this process."""

import re
import shlex
from contextlib import chdir
from unittest.mock import patch

import polars as pl
import pytest
from support.shown import assert_shows, table, without_drawing
from support.studies import CHECKOUT, run_here, write_study
from typer.testing import CliRunner

from lexisflow.cli.commands import app
from lexisflow.pipeline.run_job import run_job

TUTORIAL, README = CHECKOUT / "docs" / "tutorial.md", CHECKOUT / "README.md"


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def run_without_snakemake(study, results, *_, **__):
    graph = study.graph(results.absolute())
    for job in graph.pending():
        run_job(graph.layout, job.folder, graph.jobs.__getitem__)
    return []


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where a reader has done all that the tutorial says."""
    folder = tmp_path_factory.mktemp("tutorial")
    in_process = patch("lexisflow.pipeline.running.run_workflow", run_without_snakemake)
    with chdir(folder), in_process, without_drawing(report=True):
        for language, text in blocks(TUTORIAL):
            if language == "yaml":
                with (folder / "study.yaml").open("a", encoding="utf-8") as study:
                    study.write(text)
            elif language == "python":
                exec(text, {})
            else:
                for program, *arguments in map(shlex.split, text.splitlines()):
                    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
                    assert (program, done.exit_code) == ("lexisflow", 0), done.output
    return folder


def test_the_tutorial_shows_what_its_commands_give(folder):
    results = folder / "results"
    flow = pl.read_csv(results / "flow.csv")
    cells = pl.read_csv(results / "tables" / "main.csv").filter(age=70, period=2010, sex="F")
    cells = cells.with_columns(pl.col("person_years").round(1)).cast(pl.String)
    steps = [(step, f"{lost or 0:,}", f"{kept:,}") for step, lost, kept in flow.rows()]
    assert_shows(
        TUTORIAL,
        results,
        flow=table(["Step", "Left out", "Remaining"], steps),
        cells=table([f"`{column}`" for column in cells.columns], cells.rows()),
    )
    named = ["report.html", "report.docx", "release/report.html", "release/checklist.csv"]
    assert all((results / file).exists() for file in [*named, "../starter/results/report.html"])


def test_the_tutorial_finds_the_planted_effects(folder):
    compared = pl.read_csv(folder / "results/comparison/metformin/estimates.csv")
    main, long_grace = compared.filter(method="mantel_haenszel")["ratio"]
    assert main == pytest.approx(0.7, abs=0.04)
    assert main < long_grace < 1
    rates = pl.read_csv(folder / "results/analyses/mortality/estimates.csv").sort("period")
    women, men = (rates.filter(sex=sex)["estimate"] for sex in "FM")
    assert (men > women).all() and (men / women).mean() == pytest.approx(1.3, abs=0.1)
    assert men[-1] < men[0] and women[-1] < women[0]
    assert (rates["upper"] / rates["lower"]).max() < 1.3


def test_the_readme_shows_its_studys_finding(folder):
    (study,) = (text for language, text in blocks(README) if language == "yaml")
    with without_drawing():
        results = run_here(write_study(folder / "delivery", study), until="analysis")
    assert_shows(README, results)
