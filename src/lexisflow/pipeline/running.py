"""Running the workflow through Snakemake, from any folder."""

import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from lexisflow.core.errors import LexisflowError
from lexisflow.core.files import FULL_DISK, full_disk, read_json, write_json
from lexisflow.core.workflow import snakefile
from lexisflow.pipeline.layout import Layout
from lexisflow.pipeline.locks import lock_for_run
from lexisflow.pipeline.plan import Plan
from lexisflow.pipeline.progress import Progress
from lexisflow.pipeline.publishing import recover
from lexisflow.study.variants import load_variants


def run_study(
    study_file: Path,
    results: Path,
    *,
    overrides: Sequence[str] = (),
    cores: int | None = None,
    shards: int | None = None,
    profile: str | None = None,
    snakemake_arguments: Sequence[str] = (),
    show: Callable[[str], None] = print,
) -> list[str]:
    """Bring `results` up to date with a study. Returns its warnings, or raises what failed."""
    study, scenarios = load_variants(study_file, overrides)
    plan = Plan(study, study_file.absolute().parent, results.absolute(), shards, scenarios)
    layout, schedule = plan.layout, plan.schedule()
    command = [sys.executable, "-P", "-m", "lexisflow.pipeline.launcher", "--nocolor"]
    command += ["--snakefile", snakefile()]
    # Keys decide what reruns; and Snakemake's lock, unlike ours, would outlive a kill.
    command += ["--configfile", "work/run.json", "--rerun-triggers", "mtime"]
    command += ["--rerun-incomplete", "--nolock", "--scheduler", "greedy"]
    if profile:
        command += ["--profile", _profile(profile)]
    if cores or not profile:
        command += ["--cores", str(cores or "all")]
    with lock_for_run(layout, show) as lock:
        recover(layout)
        plan.save()
        schedule.save(layout.work / "schedule.json")
        write_json(layout.work / "run.json", {"schedule": "work/schedule.json", "results": "."})
        progress = Progress(schedule, show)
        layout.logs.mkdir(exist_ok=True)
        with (
            (layout.logs / "snakemake.log").open("w", encoding="utf-8", buffering=1) as log,
            subprocess.Popen(
                [*command, *snakemake_arguments],
                cwd=layout.top,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
                pass_fds=[lock.fileno()],
            ) as snakemake,
        ):
            for line in snakemake.stdout or ():
                log.write(line)
                if snakemake_arguments:
                    show(line.rstrip())
                elif line.startswith("Finished"):
                    progress.update()
        if snakemake.returncode:
            raise LexisflowError(_failure(layout))
        warnings = layout.folder(plan.of_step("report")[0].key) / "warnings.json"
        return list(read_json(warnings)) if warnings.exists() else []


def _profile(name: str) -> str:
    for folder in (Path(name), Path(snakefile()).parent / "profiles" / name):
        if (folder / "config.yaml").is_file():
            return str(folder.absolute())
    return name


def _failure(layout: Layout) -> str:
    if messages := sorted({file.read_text("utf-8") for file in layout.errors.glob("*.txt")}):
        # Libraries fail in odd ways on a full disk, and those messages would only mislead.
        return FULL_DISK if FULL_DISK in messages else "\n".join(messages)
    log = layout.logs / "snakemake.log"
    lines = [line.strip() for line in log.read_text("utf-8").splitlines()]
    cause = next((f" {line}" for line in lines if "error" in line.lower()), "")
    return full_disk(layout.top) or f"Snakemake stopped.{cause} See {log}."
