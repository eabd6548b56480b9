"""Types of analysis that other packages add, with examples/restricted_mean as the package."""

import json
import shutil
import sys

import numpy as np
import polars as pl
import pytest
from support.studies import CHECKOUT, pending_jobs, published, run_here, write_study

from lexisflow import LexisflowError, open_results
from lexisflow.pipeline.planning import keys
from lexisflow.study import Study
from lexisflow.study.analysis_types import added_types

EXAMPLE = CHECKOUT / "examples" / "restricted_mean"
MODULE = "lexisflow_restricted_mean"
CODE = (EXAMPLE / f"{MODULE}.py").read_text("utf-8")
RATE, YEARS = 0.1, 10


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a package where Python finds it, as pip would."""
    site = tmp_path / "site"
    site.mkdir()
    monkeypatch.syspath_prepend(site)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        sys.modules.pop(MODULE, None)
        for cached in (added_types, keys.type_key, keys._source_key):
            cached.cache_clear()

    def installing(code=CODE, name="restricted_mean"):
        about = site / "years-1.0.dist-info"
        about.mkdir(exist_ok=True)
        (about / "METADATA").write_text("Metadata-Version: 2.1\nName: years\nVersion: 1.0\n")
        (about / "entry_points.txt").write_text(f"[lexisflow.analyses]\n{name} = {MODULE}\n")
        (site / f"{MODULE}.py").write_text(code, "utf-8")
        forget()

    yield installing
    shutil.rmtree(site)
    forget()


@pytest.fixture
def study(tmp_path):
    """Deaths at a constant rate, with staggered entry."""
    rng = np.random.default_rng(1)
    days = {"wait": rng.integers(0, 3650, 3000), "life": rng.exponential(365.25 / RATE, 3000)}
    entered = pl.date(2000, 1, 1) + pl.duration(days="wait")
    died = entered + pl.duration(days=pl.col("life").cast(int))
    persons = pl.DataFrame(days).select(entered=entered, died=died)
    content = {
        "sources": {"persons": {"path": "persons.csv"}},
        "cohort": {"source": "persons", "entry": "entered", "exit": "2014-12-31"},
        "events": {"Dead": {"column": "died", "absorbing": True}},
        "tables": {"all": {}},
        "analyses": {
            "alive": {"type": "restricted_mean", "outcome": ["Dead"], "years": YEARS},
            "crude": {"type": "rates", "table": "all", "to": "Dead"},
        },
        "disclosure": {"min_count": 5},
    }
    return write_study(tmp_path, content, persons=persons)


def test_the_example_recovers_the_truth_on_any_number_of_shards(install, study):
    install()
    results = run_here(study)
    row = open_results(results).analysis("alive").to_frame().row(0, named=True)
    assert row["lower"] < (1 - np.exp(-RATE * YEARS)) / RATE < row["upper"] < row["lower"] + 0.3
    released = pl.read_csv(results / "release/analyses/alive/estimates.csv")
    assert released["estimate"].to_list() == [round(row["estimate"], 2)]
    sharded = run_here(study, study.parent / "sharded", shards=4, until="analysis")
    assert published(sharded / "analyses") == published(results / "analyses")
    assert "restricted_mean" in json.dumps(Study.model_json_schema())


def test_the_manual_shows_the_example_as_it_is():
    assert CODE in (CHECKOUT / "docs" / "architecture.md").read_text("utf-8")


def test_its_code_counts_in_the_key(install, study):
    install()
    run_here(study)
    install(CODE + "# changed\n")
    pending = pending_jobs(study)
    assert pending == ["part_of_analysis_alive", "analysis_alive", "report", "release", "finish"]


def test_nothing_is_released_unless_it_says_how(install, study):
    code = CODE.replace(", release)", ")").replace("Restricted mean", "SECRET")
    install(code.replace("The area under the Kaplan-Meier curve was", "SECRET"))
    results = run_here(study)
    assert b"SECRET" in (results / "report.html").read_bytes()
    assert not list((results / "release/analyses/alive").glob("*.csv"))
    assert not any(b"SECRET" in content for content in published(results / "release").values())


@pytest.mark.parametrize(
    ("code", "name", "message"),
    [
        ("import absent", "restricted_mean", "years 1.0, cannot be loaded. ModuleNotFoundError"),
        ("def (", "restricted_mean", "years 1.0, cannot be loaded. SyntaxError"),
        (CODE.replace("def part", "def piece"), "restricted_mean", "has no `part`"),
        (CODE.replace("(analyses.Analysis)", ""), "restricted_mean", "do not extend"),
        (CODE, "rates", "Both lexisflow and years have a type 'rates'"),
    ],
    ids=["import", "syntax", "no part", "no analysis", "clash"],
)
def test_a_package_that_cannot_be_used_is_named(install, study, code, name, message):
    install(code, name)
    with pytest.raises(LexisflowError, match=message):
        run_here(study)
    assert not (study.parent / "results").exists()


def test_a_broken_package_costs_no_study_that_does_without_it(install, study):
    install("import absent")
    study.write_text(study.read_text().partition("analyses:")[0])
    assert (run_here(study, until="tables") / "tables/all.csv").exists()
    assert "restricted_mean" not in json.dumps(Study.model_json_schema())


@pytest.mark.parametrize("where", ["    rows = ", "    steps = "])
def test_a_failure_costs_no_other_result_and_is_tried_again(install, study, where):
    flag = study.parent / "licence"
    install(CODE.replace(where, f"    assert __import__('os').path.exists({str(flag)!r})\n{where}"))
    with pytest.raises(LexisflowError, match=r"analyses\.alive: .* unexpected AssertionError"):
        run_here(study)
    results = open_results(study.parent / "results")
    assert results.analysis("crude").findings
    with pytest.raises(LexisflowError, match="'alive' failed"):
        results.analysis("alive")
    flag.touch()
    assert open_results(run_here(study)).analysis("alive").findings
