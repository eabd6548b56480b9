"""Running the workflow through Snakemake, from any folder."""

import json
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from filelock import FileLock, Timeout

from lexisflow.core.errors import LexisflowError
from lexisflow.core.files import read_json, remove
from lexisflow.pipeline.checking import all_extracts
from lexisflow.pipeline.layout import Layout
from lexisflow.pipeline.publishing import forget_incomplete
from lexisflow.study import load_study


def workflow_folder() -> Path:
    """The Snakefile's folder: inside the package when installed, or else in the checkout."""
    package = Path(__file__).parents[1]
    return (
        package / "workflow" if (package / "workflow").is_dir() else package.parents[1] / "workflow"
    )


def run_study(
    study_file: Path,
    results: Path,
    *,
    cores: int | None = None,
    shards: int | None = None,
    profile: str | None = None,
    snakemake_arguments: Sequence[str] = (),
    show: Callable[[str], None] = print,
) -> list[str]:
    """Bring `results` up to date with a study. Returns its warnings, or raises what failed."""
    all_extracts(load_study(study_file), study_file.absolute().parent)
    layout = Layout(results.absolute())
    config = {"study": str(study_file.absolute()), "results": ".", "shards": shards}
    config_file = layout.work / "run.json"
    command = [sys.executable, "-P", "-m", "snakemake"]
    command += [
        "--snakefile",
        str(workflow_folder() / "Snakefile"),
        "--configfile",
        str(config_file),
    ]
    # Snakemake's lock would outlive a kill; the one below goes with its process.
    command += ["--nolock", "--rerun-incomplete", "--rerun-triggers", "mtime", "--nocolor"]
    if profile:
        command += ["--profile", _profile(profile)]
    if cores or not profile:
        command += ["--cores", str(cores or "all")]
    try:
        layout.work.mkdir(parents=True, exist_ok=True)
        layout.logs.mkdir(exist_ok=True)
        with FileLock(layout.work / "lock", timeout=0):
            config_file.write_text(json.dumps(config), encoding="utf-8")
            remove(layout.errors)
            forget_incomplete(layout)
            _snakemake([*command, *snakemake_arguments], layout, bool(snakemake_arguments), show)
            return _warnings(layout)
    except Timeout:
        raise LexisflowError(
            f"Another run is writing to {results}. Wait for it, or choose another --results."
        ) from None
    except OSError as error:
        raise LexisflowError(
            f"{results}: It cannot be written ({error.strerror}). Choose another --results."
        ) from None


def _warnings(layout: Layout) -> list[str]:
    if not layout.ledger("report").exists():
        return []
    file = layout.folder(read_json(layout.ledger("report"))["key"]) / "warnings.json"
    return list(read_json(file)) if file.exists() else []


def _profile(name: str) -> str:
    for folder in (Path(name), workflow_folder() / "profiles" / name):
        if folder.is_dir():
            return str(folder.absolute())
    return name


def _snakemake(
    command: list[str], layout: Layout, is_verbose: bool, show: Callable[[str], None]
) -> None:
    log_file = layout.logs / "snakemake.log"
    with (
        log_file.open("w", encoding="utf-8") as log,
        subprocess.Popen(
            command, cwd=layout.root, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        ) as process,
    ):
        for line in process.stdout or ():
            log.write(line)
            if is_verbose or line.startswith("Nothing to be done") or " steps (" in line:
                show(line.rstrip())
    if process.returncode:
        messages = sorted({file.read_text("utf-8") for file in layout.errors.glob("*.txt")})
        raise LexisflowError("\n".join(messages) or f"Snakemake stopped. {log_file} says why.")
