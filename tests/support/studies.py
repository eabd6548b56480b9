"""Writing and running small studies."""

import subprocess
import sys
from pathlib import Path

import polars as pl
import yaml

from lexisflow.pipeline.run_job import run_job
from lexisflow.pipeline.running import configuration_of

CHECKOUT = Path(__file__).parents[2]
REGISTER = CHECKOUT / "tests" / "data" / "register"


def write_study(folder, study, **files):
    """Write study.yaml, and NAME.csv for each frame or text in `files`."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        text = content.write_csv() if isinstance(content, pl.DataFrame) else content
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    text = study if isinstance(study, str) else yaml.safe_dump(study, sort_keys=False)
    (folder / "study.yaml").write_text(text, encoding="utf-8")
    return folder / "study.yaml"


def plan_of(study_file, results=None, shards=None):
    """A study's jobs."""
    return configuration_of(study_file, (), shards).graph(results or study_file.parent / "results")


def pending_jobs(study_file):
    """The names of the jobs that a run would do."""
    return [job.name for job in plan_of(study_file).pending()]


def published(results):
    """The content of each result, by its path in the results folder."""
    files = (file.relative_to(results) for file in results.rglob("*") if file.is_file())
    inner = ("work", "logs", ".snakemake", ".lexisflow")
    return {str(f): (results / f).read_bytes() for f in files if f.parts[0] not in inner}


def run_here(study_file, results=None, *, shards=None, until="finish"):
    """Run a study's jobs in this process, up to a step: far quicker than Snakemake."""
    graph = plan_of(study_file, results, shards)
    order = list(graph.jobs)
    last = order.index(graph.of_step(until)[-1].folder)
    for job in graph.pending():
        if order.index(job.folder) <= last:
            run_job(graph.layout, job.folder, graph.jobs.__getitem__)
    return graph.layout.top


def tables_of(study_file, results=None, *, shards=None):
    """A study's tables by name."""
    results = run_here(study_file, results, shards=shards, until="tables")
    return {file.stem: pl.read_parquet(file) for file in (results / "tables").glob("*.parquet")}


def lexisflow(*arguments, **options):
    """Run the command as a user does."""
    command = [sys.executable, "-m", "lexisflow.cli", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)
