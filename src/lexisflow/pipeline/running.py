"""Running the workflow through Snakemake, from any folder."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

from lexisflow.core.errors import LexisflowError
from lexisflow.core.machine import available_cores
from lexisflow.core.storage.files import FULL_DISK, full_disk, read_json, write_json
from lexisflow.core.workflow import snakefile
from lexisflow.pipeline.layout import Layout
from lexisflow.pipeline.planning.configuration import Configuration
from lexisflow.pipeline.processes import launcher
from lexisflow.pipeline.processes.deferring import UNUSED_BY_SNAKEMAKE, deferred
from lexisflow.pipeline.processes.preloading import first_steps
from lexisflow.pipeline.progress import Progress
from lexisflow.pipeline.publishing import recover

#: Snakemake's options, as it names them, with which it describes the workflow and runs no job.
_DESCRIBING = (
    *("dryrun", "dag", "rulegraph", "filegraph", "d3dag", "list_rules", "list_target_rules"),
    *("list_changes", "list_untracked", "summary", "detailed_summary", "lint", "report"),
    "print_compilation",
)


def configuration_of(study: Path, overrides: Sequence[str], shards: int | None) -> Configuration:
    """What a study file is planned from."""
    return Configuration(str(study), {}, str(study.absolute().parent), list(overrides), shards)


def run_workflow(
    study: Configuration,
    results: Path,
    options: Sequence[str],
    *,
    is_verbose: bool = False,
    show: Callable[[str], None] = print,
    started: launcher.Snakemake | None = None,
) -> list[str]:
    """Bring `results` up to date with a study. Returns its warnings, or raises what failed.

    A Snakemake may have been `started` for it already.
    """
    with nullcontext(started) if started else launcher.loading() as snakemake:
        from lexisflow.pipeline.locks import run_lock

        graph = study.graph(results.absolute())
        layout = graph.layout
        with run_lock(layout, show):
            recover(graph)
            graph.save()
            outline = layout.outline.relative_to(layout.top).as_posix()
            write_json(layout.work / "run.json", {"outline": outline, "results": "."})
            progress = Progress(graph, show)
            layout.logs.mkdir(exist_ok=True)
            arguments = ["--configfile", "work/run.json", *options]
            steps = first_steps(graph.pending(), _local_cores(options))
            with (layout.logs / "snakemake.log").open("w", encoding="utf-8", buffering=1) as log:
                for line in snakemake.run(arguments, layout.top, steps):
                    log.write(line)
                    if is_verbose:
                        show(line.rstrip())
                    elif line.startswith("Finished"):
                        progress.update()
            if snakemake.process.returncode:
                raise LexisflowError(_failure(layout))
            warnings = layout.folder(graph.of_step("report")[0].folder) / "warnings.json"
            return list(read_json(warnings)) if warnings.exists() else []


def describe_workflow(study: Configuration, results: Path, options: Sequence[str]) -> bool:
    """If `options` ask Snakemake only to describe the workflow, let it, and write no results."""
    with deferred(*UNUSED_BY_SNAKEMAKE):
        from snakemake.cli import get_argument_parser

    asked = get_argument_parser().parse_known_args(list(options))[0]
    if not (any(getattr(asked, name, None) for name in _DESCRIBING) or asked.executor == "dryrun"):
        return False
    if asked.report:
        # Snakemake runs in the results folder, where its default name is that of our own report.
        if (report := Path(asked.report).resolve()) == (results / "report.html").resolve():
            raise LexisflowError("--report would replace the study's report. Give another name.")
        options = [*options, "--report", str(report)]
    with launcher.loading(writes=False) as snakemake, TemporaryDirectory() as scratch:
        outline, config = Path(scratch, "jobs.json"), Path(scratch, "run.json")
        study.graph(results.absolute()).save_outline(outline)
        write_json(config, {"outline": str(outline), "results": "."})
        folder = results.absolute() if (results / ".snakemake").is_dir() else Path(scratch)
        list(snakemake.run(["--configfile", str(config), *options], folder))
    if snakemake.process.returncode:
        raise LexisflowError("Snakemake stopped, as it says above.")
    return True


def snakemake_options(cores: int | None, profile: str | None) -> list[str]:
    """What every run tells Snakemake."""
    options = ["--snakefile", snakefile(), "--nocolor", "--scheduler", "greedy"]
    # Keys decide what reruns; and Snakemake's lock, unlike ours, would outlive a kill.
    options += ["--rerun-triggers", "mtime", "--rerun-incomplete", "--nolock"]
    if profile:
        options += ["--profile", _profile(profile)]
    if cores or not profile:
        options += ["--cores", str(cores or available_cores())]
    return options


def _local_cores(options: Sequence[str]) -> int:
    """The cores that `snakemake_options` gave, or 0 if a profile may send the jobs elsewhere."""
    if "--profile" in options or "--cores" not in options:
        return 0
    return int(options[options.index("--cores") + 1])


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
