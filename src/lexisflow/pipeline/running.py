"""Running the workflow through Snakemake, from any folder."""

from collections.abc import Callable, Sequence
from pathlib import Path

from lexisflow.core.errors import LexisflowError
from lexisflow.core.files import FULL_DISK, full_disk, read_json, write_json
from lexisflow.core.workflow import snakefile
from lexisflow.pipeline import launcher
from lexisflow.pipeline.layout import Layout
from lexisflow.pipeline.locks import lock_for_run
from lexisflow.pipeline.progress import Progress
from lexisflow.pipeline.publishing import recover
from lexisflow.pipeline.schedule import Schedule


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
    arguments = ["--snakefile", snakefile(), "--configfile", "work/run.json", "--nocolor"]
    # Keys decide what reruns; and Snakemake's lock, unlike ours, would outlive a kill.
    arguments += ["--rerun-triggers", "mtime", "--rerun-incomplete", "--nolock"]
    arguments += ["--scheduler", "greedy", *(["--profile", _profile(profile)] if profile else [])]
    if cores or not profile:
        arguments += ["--cores", str(cores or "all")]
    with launcher.loading() as snakemake:
        from lexisflow.pipeline.plan import Plan
        from lexisflow.study.variants import load_variants

        study, scenarios = load_variants(study_file, overrides)
        plan = Plan(study, study_file.absolute().parent, results.absolute(), shards, scenarios)
        layout = plan.layout
        with lock_for_run(layout, show) as lock:
            recover(layout)
            plan.save()
            progress = Progress(_saved(plan.schedule()), show)
            layout.logs.mkdir(exist_ok=True)
            with (layout.logs / "snakemake.log").open("w", encoding="utf-8", buffering=1) as log:
                for line in snakemake.run([*arguments, *snakemake_arguments], layout.top, lock):
                    log.write(line)
                    if snakemake_arguments:
                        show(line.rstrip())
                    elif line.startswith("Finished"):
                        progress.update()
            if snakemake.process.returncode:
                raise LexisflowError(_failure(layout))
            warnings = layout.folder(plan.of_step("report")[0].key) / "warnings.json"
            return list(read_json(warnings)) if warnings.exists() else []


def _saved(schedule: Schedule) -> Schedule:
    work = schedule.layout.work
    schedule.save(work / "schedule.json")
    write_json(work / "run.json", {"schedule": "work/schedule.json", "results": "."})
    return schedule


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
