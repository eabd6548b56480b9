"""Moving a job's results into place, and removing what no longer belongs to the study."""

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from lexisflow.core.errors import LexisflowError
from lexisflow.core.storage.files import (
    PARTIAL_SUFFIX,
    close_to_others,
    discard,
    read_json,
    remove,
    write_json,
)
from lexisflow.core.workflow import ANALYSIS_SUMMARY, EXPORTS, FORMAT_VERSION
from lexisflow.pipeline.contents import is_whole
from lexisflow.pipeline.graph import Graph, Job
from lexisflow.pipeline.layout import FINISH, KEY_LENGTH, Layout

_KEY = re.compile(f"(?<![0-9a-f])[0-9a-f]{{{KEY_LENGTH}}}(?![0-9a-f])")


def publish(layout: Layout, job: Job, staged: Path) -> None:
    """Replace what a job of the same name published before with the files in `staged`."""
    paths = (path for path in staged.rglob("*") if path.is_file())
    files = {_place(layout, path.relative_to(staged)): path for path in paths}
    ledger = layout.ledger(job.name)
    _require_ours(layout, files)
    earlier = _withdraw(layout, ledger)
    # Whatever study runs next must then clear up after this one.
    _withdraw(layout, layout.ledger(FINISH))
    # Every file is on record before it exists, so that an interruption orphans none.
    _record(layout, job, {*earlier, *files})
    layout.unfinished.touch()
    if (staged / EXPORTS).exists():
        for folder in (staged / EXPORTS, *(staged / EXPORTS).glob("*/")):
            (layout.root / folder.relative_to(staged)).mkdir(parents=True, exist_ok=True)
            close_to_others(layout.root / folder.relative_to(staged))
        for path in files.values():
            close_to_others(path)
    for file, path in files.items():
        (layout.top / file).parent.mkdir(parents=True, exist_ok=True)
        path.replace(layout.top / file)
    _delete(layout, set(earlier) - set(files), ledger)
    _record(layout, job, files)


def _place(layout: Layout, file: Path) -> str:
    """A scenario's files go to its folder, but those about persons stay in the one work/."""
    prefix = layout.root.relative_to(layout.top)
    if file.parts[0] == layout.work.name:
        return Path(file.parts[0], prefix, *file.parts[1:]).as_posix()
    return (prefix / file).as_posix()


def missing_results(layout: Layout, job: Job) -> list[str]:
    """The files that a job published, and that have been deleted since."""
    if not (ledger := layout.ledger(job.name)).exists():
        return []
    record = read_json(ledger)
    files = record["files"] if record.get("folder") == job.folder else []
    return [file for file in files if not (layout.top / file).exists()]


def require_known_format(results: Path) -> None:
    """Raise if a later release wrote the folder: this one could misread it, or spoil it."""
    try:
        version = int(read_json(results / "provenance.json")["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        return
    if version > FORMAT_VERSION:
        raise LexisflowError(
            f"{results} has format version {version}, and this lexisflow knows up to version "
            f"{FORMAT_VERSION}. Upgrade lexisflow."
        )


def is_unfinished(results: Path) -> bool:
    """Whether a run has begun to fill a results folder, and has not come to its end."""
    layout = Layout(results)
    if layout.unfinished.exists():
        return True
    if not (results / "provenance.json").exists():
        return layout.ledgers.exists() or layout.locks.exists()
    # Runs that kept their work in work/jobs/ left no mark, but withdrew the last one's `finish`.
    if (layout.work / "jobs").is_dir() and (ledger := layout.ledger(FINISH)).exists():
        record = read_json(ledger)
        summaries = results.glob(f"**/analyses/*/{ANALYSIS_SUMMARY}")
        if "folder" not in record and not (layout.work / "jobs" / record["key"]).exists():
            return not any(read_json(file)["failure"] for file in summaries)
    return False


def close_run(layout: Layout, finish: Job) -> None:
    """Delete the results, work and logs of all jobs but those of this run, and mark it finished."""
    jobs = {**finish.settings["jobs"], finish.folder: finish.name}
    names, keys = set(jobs.values()), {folder[-KEY_LENGTH:] for folder in jobs}
    for ledger in layout.ledgers.glob("*.json"):
        if ledger.stem not in names:
            _delete(layout, set(_withdraw(layout, ledger)), ledger)
            ledger.unlink()
    places = [layout.work.glob(pattern) for pattern in ("*/*", "ingest/*/*/", "follow_up/*/*/")]
    places.append(layout.logs.glob("*/*"))
    for path in [path for paths in places for path in paths]:
        if (found := _KEY.findall(path.name)) and found[-1] not in keys:
            discard(path)
    _record(layout, finish, [])
    layout.unfinished.unlink(missing_ok=True)


def recover(graph: Graph) -> None:
    """Before a run: clear what killed jobs left, and mark jobs that have lost files as not done."""
    layout = graph.layout
    remove(layout.errors)
    for pattern in ("*", "*/*"):
        for path in layout.work.glob(pattern + PARTIAL_SUFFIX):
            remove(path)
    for job in graph.jobs.values():
        for folder in map(layout.folder, filter(None, (job.folder, job.carried_to))):
            if folder.exists() and (not is_whole(folder) or missing_results(layout, job)):
                discard(folder)
        if job.group and not layout.folder(job.folder).exists():
            for done in filter(None, (job.group, graph.jobs[job.group].carried_to)):
                discard(layout.folder(done))
    for job in graph.pending():
        discard(layout.folder(job.folder))


def _record(layout: Layout, job: Job, files: Collection[str]) -> None:
    record = {"key": job.folder[-KEY_LENGTH:], "folder": job.folder, "files": sorted(files)}
    write_json(layout.ledger(job.name), record)


def _require_ours(layout: Layout, files: Collection[str]) -> None:
    """Raise rather than replace a file that no job wrote."""
    ours = {file for path in layout.ledgers.glob("*.json") for file in read_json(path)["files"]}
    for file in sorted(set(files) - ours):
        if (layout.top / file).exists():
            raise LexisflowError(
                f"{(layout.top / file).absolute()} is in the way of a result, and lexisflow did "
                "not write it. Move it, or choose another --results."
            )


def _withdraw(layout: Layout, ledger: Path) -> list[str]:
    """Mark the job that wrote `ledger` as not done, and return its files."""
    if not ledger.exists():
        return []
    record = read_json(ledger)
    # Ledgers of format 1 may have only the key, of a folder in work/jobs/.
    discard(layout.folder(record.get("folder", f"jobs/{record['key']}")))
    return list(record["files"])


def _delete(layout: Layout, files: set[str], ledger: Path) -> None:
    """Delete files of `ledger`, except those that another job has taken over."""
    for other in layout.ledgers.glob("*.json") if files else ():
        if other != ledger:
            files = files.difference(read_json(other)["files"])
    for file in files:
        (layout.top / file).unlink(missing_ok=True)
        with suppress(OSError):
            for folder in Path(file).parents[:-1]:
                (layout.top / folder).rmdir()
