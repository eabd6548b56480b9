"""The workflow as someone who knows Snakemake meets it."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from support.registers import awkward_register, awkward_study
from support.studies import CHECKOUT, lexisflow, published, write_study

pytestmark = pytest.mark.workflow

RATES = {"type": "rates", "table": "use", "to": "Dead"}
#: Hides from lexisflow's own code what Windows lacks. Libraries choose for themselves.
WITHOUT_POSIX = """\
import builtins
load = builtins.__import__
def guarded(name, scope=None, *more, **named):
    is_ours = str((scope or {}).get("__package__")).partition(".")[0] == "lexisflow"
    if is_ours and name in ("fcntl", "resource", "pwd", "grp", "termios", "posix", "socket"):
        raise ModuleNotFoundError(name)
    return load(name, scope, *more, **named)
builtins.__import__ = guarded
"""


@pytest.fixture
def content():
    study = awkward_study()
    return study | {"tables": {"use": study["tables"]["use"]}, "analyses": {"crude": dict(RATES)}}


@pytest.fixture
def study(tmp_path, content):
    content |= {"exports": {"stays": {}}, "scenarios": {"last": {"history": "last"}}}
    content["disclosure"] = {"min_count": 5}
    return write_study(tmp_path, content, **awkward_register(5, persons=100))


def snakemake(folder, *arguments):
    command = [sys.executable, "-m", "snakemake", "--cores", "2", *map(str, arguments)]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    return run.stdout + run.stderr


def files_in(folder):
    return {path for path in folder.rglob("*") if ".snakemake" not in path.parts}


def test_the_graph_is_printed_alone_and_nothing_is_written(study):
    before = files_in(study.parent)
    graph = lexisflow("run", study, "--", "--rulegraph", cwd=study.parent).stdout
    assert graph.startswith("digraph") and graph.rstrip().endswith("}")
    rules = set(re.findall(r'label = "(\w+)"', graph))
    assert rules >= {"ingest_small", "follow_up", "tables", "analysis_crude", "export", "exports"}
    assert rules >= {"overview", "overlay", "release", "report", "finish", "all"}
    assert files_in(study.parent) == before


def test_every_rule_says_what_it_does(study):
    listed = lexisflow("run", study, "--", "--list-rules", cwd=study.parent).stdout.splitlines()
    assert len(listed) > 15
    assert all(re.fullmatch(r"\w+ \([A-Z].+\.\)", line) for line in listed), listed


def test_a_dry_run_writes_and_simulates_nothing(study, tmp_path):
    checkout = tmp_path / "checkout"
    for name in ("workflow", "config"):
        shutil.copytree(CHECKOUT / name, checkout / name)
    shutil.copy(CHECKOUT / "Snakefile", checkout)
    before = files_in(tmp_path)
    assert "simulate" in snakemake(checkout, "--dry-run")
    assert "follow_up" in snakemake(checkout, "--dry-run", "--configfile", study)
    assert files_in(tmp_path) == before


def test_a_study_runs_without_posix_and_shows_in_snakemakes_report(study):
    folder, results = study.parent, study.parent / "results"
    (folder / "sitecustomize.py").write_text(WITHOUT_POSIX)
    paths = os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])
    run = lexisflow("run", study, "--", "-p", cwd=folder, env={**os.environ, "PYTHONPATH": paths})
    assert run.returncode == 0, run.stderr
    commands = [line for line in run.stdout.splitlines() if "run_job" in line]
    assert commands and not any(re.search(r"\w=\S", line) for line in commands)
    for path in results.rglob("*"):
        assert not path.is_symlink() and not set(path.name) & set('<>:"|?*\\'), path
    assert (results / "logs/tables.tsv").read_text().startswith("s\t")

    before = published(results)
    assert lexisflow("run", study, "--", "--report", cwd=folder).returncode == 0
    page = (folder / "report.html").read_text()
    assert "a row per occupied cell" in page
    assert "part-0000" not in page
    assert published(results) == before


def test_snakemake_itself_reruns_by_the_keys(tmp_path, content):
    """With the study in the configuration, and with Snakemake's own reasons to rerun."""

    def rules_run():
        (tmp_path / "Snakefile").write_text(
            "from lexisflow import snakefile\n"
            f"module study:\n    snakefile: snakefile()\n    config: {content!r}\n"
            "use rule * from study as study_*\n"
        )
        return re.findall(r"rule study_(\w+):", snakemake(tmp_path, "study_all"))

    write_study(tmp_path, {}, **awkward_register(5, persons=100))
    assert "follow_up" in rules_run()
    content["analyses"]["crude"]["per"] = 100
    assert rules_run() == ["analysis_crude", "report", "finish", "all"]
    assert rules_run() == []
    (tmp_path / "results/rates/use.csv").unlink()
    rules_run()
    assert (tmp_path / "results/rates/use.csv").exists()
