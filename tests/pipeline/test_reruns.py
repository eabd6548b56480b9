import os
import shutil
import subprocess
import sys
from importlib.metadata import version

import polars as pl
import pytest
import yaml
from support.registers import awkward_register, awkward_study
from support.studies import (
    CHECKOUT,
    lexisflow,
    pending_jobs,
    plan_of,
    published,
    run_here,
    write_study,
)

from lexisflow import LexisflowError
from lexisflow.pipeline.planning import jobs, keys
from lexisflow.pipeline.publishing import recover
from lexisflow.study.variants import load_variants

pytestmark = pytest.mark.workflow

ANALYSIS = {"type": "rate_ratio", "table": "use", "to": "Dead", "exposure": "a_exposed"}
REGISTER = awkward_register(5, persons=300)


@pytest.fixture
def study():
    return {**awkward_study(), "analyses": {"a": dict(ANALYSIS)}}


@pytest.fixture
def finished(tmp_path, study):
    file = write_study(tmp_path, study, **REGISTER)
    run_here(file)
    return file


def test_comments_and_the_order_of_keys_rerun_nothing(finished, study):
    def reversed_keys(content, key=None):
        if not isinstance(content, dict):
            return content
        keys = content if key in ("events", "split", "tables") else reversed(content)
        return {name: reversed_keys(content[name], name) for name in keys}

    finished.write_text("# A comment\n" + yaml.safe_dump(reversed_keys(study), sort_keys=False))
    assert pending_jobs(finished) == []


def test_the_order_of_tables_is_only_that_of_the_report(finished, study):
    study["tables"] = dict(reversed(study["tables"].items()))
    assert pending_jobs(write_study(finished.parent, study)) == ["report", "finish"]


def test_the_order_of_events_has_a_meaning(finished, study):
    study["events"] = dict(reversed(study["events"].items()))
    assert "follow_up" in pending_jobs(write_study(finished.parent, study))


def test_snakemake_runs_only_a_changed_analysis_and_the_report(tmp_path, study):
    file = write_study(tmp_path, study, **REGISTER)

    def rules_run(*arguments):
        assert lexisflow("run", file, *arguments, cwd=tmp_path).returncode == 0
        log = (tmp_path / "results/logs/snakemake.log").read_text().splitlines()
        return [line.split()[1].rstrip(":") for line in log if line.startswith("localrule")]

    assert "follow_up" in rules_run()
    assert rules_run("--cores", "1") == []
    assert rules_run("--set", "analyses.a.level=0.9") == ["analysis_a", "report", "finish", "all"]


def test_a_changed_table_parses_no_file(finished, study):
    study["tables"]["use"]["by"].append("sex")
    pending = pending_jobs(write_study(finished.parent, study))
    assert pending == ["follow_up", "tables", "analysis_a", "overview", "report", "finish"]


def test_only_an_added_or_replaced_file_is_parsed(tmp_path, study):
    study["sources"]["purchases"]["path"] = "y*.csv"
    years = {
        f"y{y}": rows for (y,), rows in REGISTER["purchases"].group_by(pl.col("date").dt.year())
    }
    late = {"y2005": years.pop("y2005")}
    file = write_study(tmp_path, study, **REGISTER, **years)

    def parses():
        graph = plan_of(file)
        count = sum(
            not graph.layout.folder(job.folder).exists() for job in graph.of_step("convert")
        )
        run_here(file)
        return count

    assert parses() == len(years) + 2
    write_study(tmp_path, study, **late)
    assert parses() == 1
    # A replacement of the same size and date is still noticed.
    replaced, before = tmp_path / "y2005.csv", (tmp_path / "y2005.csv").stat()
    replaced.write_text(replaced.read_text().replace("100.0", "200.0"))
    os.utime(replaced, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert parses() == 1


def pending_after_editing(module, study_file):
    copy = study_file.parent / "code"
    shutil.copytree(CHECKOUT / "src", copy, ignore=shutil.ignore_patterns("__pycache__"))
    with (copy / "lexisflow" / module).open("a") as source:
        source.write("# changed\n")
    script = (
        "import sys, pathlib, support.studies as s\n"
        "print(*s.pending_jobs(pathlib.Path(sys.argv[1])))"
    )
    paths = {**os.environ, "PYTHONPATH": f"{copy}{os.pathsep}{CHECKOUT / 'tests'}"}
    command = [sys.executable, "-c", script, study_file]
    return subprocess.check_output(command, env=paths, text=True).split()


@pytest.mark.parametrize(
    ("module", "first_to_rerun"),
    [
        ("ingest/shards.py", "ingest_sources"),
        ("kernels/followup/walk.py", "follow_up"),
        ("ratios/__init__.py", "analysis_a"),
        ("report/page.py", "overview"),
    ],
)
def test_changed_code_reruns_what_depends_on_it(finished, module, first_to_rerun):
    assert pending_after_editing(module, finished)[0] == first_to_rerun


@pytest.mark.parametrize("module", ["settings.py", "run.py"])
def test_editing_one_type_reruns_that_type_alone(tmp_path, study, module):
    study["analyses"]["b"] = {"type": "cox", "scale": "age", "to": "Dead", "formula": "sex"}
    file = write_study(tmp_path, study, **REGISTER)
    run_here(file)
    pending = pending_after_editing(f"analyses/cox/{module}", file)
    assert pending == ["part_of_analysis_b", "analysis_b", "report", "finish"]


def test_a_new_version_of_numpy_reruns_what_draws(finished, monkeypatch):
    monkeypatch.setattr(keys, "_version", lambda name: version(name) + "b" * (name == "numpy"))
    for name in ("code_key", "type_key"):
        monkeypatch.setattr(keys, name, getattr(keys, name).__wrapped__)
    monkeypatch.setattr(jobs, "code_key", keys.code_key)
    assert pending_jobs(finished) == ["analysis_a", "report", "finish"]


def test_parts_are_made_while_the_persons_are_followed_for_the_tables(tmp_path, study):
    study["analyses"]["b"] = {"type": "cox", "scale": "age", "to": "Dead", "formula": "sex"}
    study["exports"] = {"stays": {}}
    file = write_study(tmp_path, study, **REGISTER)
    assert not any(name.startswith("part_of") for name in pending_jobs(file))
    together = published(run_here(file))

    later = tmp_path / "later"
    run_here(write_study(tmp_path, {**study, "analyses": {}, "exports": {}}), later)
    pending = [job.name for job in plan_of(write_study(tmp_path, study), later).pending()]
    assert {"part_of_analysis_b", "part_of_export_stays"} <= set(pending)
    assert "follow_up" not in pending
    assert published(run_here(file, later)) == together


def test_a_table_is_checked_only_once_a_model_needs_it(finished, study):
    assert not plan_of(finished).of_step("part")
    study["tables"]["wide"] = {"split": {"age": [0, 500], "period": [1900, 2100]}}
    run_here(write_study(finished.parent, study))
    model = {"type": "poisson", "table": "wide", "to": "Dead", "formula": "0 + age"}
    study["analyses"]["b"] = model
    file = write_study(finished.parent, study)
    assert pending_jobs(file) == ["part_of_table_wide", "analysis_b", "report", "finish"]
    assert "0 to 500 enters as 250" in (run_here(file) / "report.html").read_text("utf-8")


def test_what_leaves_the_study_leaves_the_results_and_the_users_files_stay(finished, study):
    results = finished.parent / "results"
    mine = [results / "tables/mine.csv", results / "analyses/a/notes.txt", results / "work/mine"]
    for file in mine:
        file.write_text("mine")
    del study["tables"]["use"], study["analyses"]
    run_here(write_study(finished.parent, study))
    assert not list((results / "tables").glob("use.*"))
    assert list((results / "analyses/a").iterdir()) == [mine[1]]
    assert all(file.read_text() == "mine" for file in mine)


def test_stale_results_go_even_after_work_was_deleted(finished, study):
    shutil.rmtree(finished.parent / "results" / "work")
    del study["analyses"]
    assert not (run_here(write_study(finished.parent, study)) / "analyses").exists()


def test_a_users_file_is_never_replaced_by_a_result(tmp_path, study):
    study["sources"]["persons"]["path"] = "baseline.csv"
    file = write_study(tmp_path, study, **REGISTER, baseline=REGISTER["persons"])
    run = lexisflow("run", file, "--results", tmp_path)
    assert "baseline.csv is in the way of a result" in run.stderr
    assert (tmp_path / "baseline.csv").read_text() == (tmp_path / "persons.csv").read_text()


def test_going_back_after_an_unfinished_run_restores_the_results(finished, study):
    results = finished.parent / "results"
    before, text = published(results), finished.read_text()
    study["analyses"]["extra"] = {**ANALYSIS, "level": 0.9}
    study["drugs"]["a"]["grace"] = "90 days"
    run_here(write_study(finished.parent, study), until="analysis")
    assert published(results) != before
    finished.write_text(text)
    assert published(run_here(finished)) == before


def test_a_deleted_result_comes_back(finished):
    results = finished.parent / "results"
    (results / "analyses/a/estimates.csv").unlink()
    recover(plan_of(finished))
    assert pending_jobs(finished) == ["analysis_a", "report", "finish"]


def test_scenarios_share_the_ingest_and_stand_side_by_side(finished, study):
    study["scenarios"] = {
        "long": {"drugs.a.grace": "300 days"},
        "wide": {"analyses.a.level": 0.99},
    }
    file = write_study(finished.parent, study)
    pending = pending_jobs(file)
    assert pending.count("follow_up") == 1
    assert not any(name.startswith(("ingest", "select")) for name in pending)
    results = run_here(file)
    compared = pl.read_csv(results / "comparison/a/estimates.csv").filter(method="score")
    assert compared["scenario"].to_list() == ["main", "long", "wide"]
    assert compared["ratio"][0] == compared["ratio"][2] != compared["ratio"][1]

    scenario = (results / "scenarios/long/tables/use.csv").read_bytes()
    del study["scenarios"]
    study["drugs"]["a"]["grace"] = "300 days"
    run_here(write_study(finished.parent, study))
    assert (results / "tables/use.csv").read_bytes() == scenario
    assert not (results / "scenarios").exists()
    assert not (results / "comparison").exists()


def test_set_overrides_keys(tmp_path, study):
    file = write_study(tmp_path, study)
    overrides = ["drugs.a.grace=60 days", "events.MI.codes=[0250]", "cohort.exit.1=2007-01-01"]
    changed, _ = load_variants(file, [*overrides, "tables.all=null"])
    assert changed.drugs["a"].grace == "60 days"
    assert "0250" in str(changed.events["MI"].codes)
    assert changed.cohort.exit == ["left", "2007-01-01"]
    assert "all" not in changed.tables


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("events.Strok.codes=I64", "Did you mean 'Stroke'"),
        ("drugs.a.grce=1 day", "Did you mean 'grace'"),
        ("history", "Write KEY=VALUE"),
        ("history.kind=set", "Set the whole value"),
        ("scenarios={x: {name: y}}", "cannot change 'name'"),
    ],
)
def test_a_wrong_override_is_refused(tmp_path, study, override, message):
    with pytest.raises(LexisflowError, match=message):
        load_variants(write_study(tmp_path, study), [override])
