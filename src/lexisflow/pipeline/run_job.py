"""Running one job: `python -m lexisflow.pipeline.run_job RESULTS FOLDER STUDY THREADS MEMORY_MB`.

STUDY is `planned`, if `lexisflow run` has saved the jobs, and else a packed `Configuration`.
"""

import gc
import os
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path

from lexisflow.core.errors import LexisflowError
from lexisflow.core.faults import explain
from lexisflow.core.machine import MEMORY_VARIABLE, THREADS_VARIABLE, peak_memory_mb
from lexisflow.core.storage.files import PARTIAL_SUFFIX, atomic, read_json, remove, write_text
from lexisflow.pipeline.contents import is_whole, seal
from lexisflow.pipeline.graph import Job
from lexisflow.pipeline.layout import FINISH, Layout
from lexisflow.pipeline.locks import job_lock
from lexisflow.pipeline.publishing import missing_results, publish
from lexisflow.pipeline.task import Task

_PRIVATE_STEPS = (
    "convert",
    "select",
    "ingest",
    "select_again",
    "baseline",
    "design",
    "follow_up",
    "part",
    FINISH,
)
#: glibc's M_MMAP_THRESHOLD, M_TRIM_THRESHOLD and M_ARENA_MAX. With these it reuses freed arrays
#: instead of asking the system again, which saves a tenth of the time of following persons.
_ALLOCATOR = {-3: 32 << 20, -1: 768 << 20, -8: 1}
_NEW_INSTRUCTIONS = "Missing required CPU features"

#: Gives the job with a folder.
JobOf = Callable[[str], Job]


def run_job(layout: Layout, folder: str, job_of: JobOf, *, only_if_lost: bool = False) -> None:
    """Run a job's step. Its folder appears last, so that it proves the job done."""
    job, name = job_of(folder), Path(folder).name
    # The last job looks at all results, since rules name only some of their files.
    needs = job.settings["jobs"] if job.step == FINISH else ()
    for need in needs:
        if missing_results(layout, job_of(need)):
            run_job(layout, need, job_of)
    with job_lock(layout, name):
        if only_if_lost and is_whole(layout.folder(folder)):
            return
        found = {need: _whole(layout, need, job_of) for need in job.needed}
        for leftover in layout.folder(folder).parent.glob(f".{name}.*{PARTIAL_SUFFIX}"):
            remove(leftover)
        own = replace(layout, scenario=job.settings.get("scenario"))
        with atomic(layout.folder(folder)) as private:
            public = private / "public"
            public.mkdir(parents=True)
            task = Task(own, job, job_of, found, private, public)
            try:
                import_module(f"lexisflow.pipeline.steps.{job.step}").run(task)
            finally:
                # A loss is the cause, whether the step failed on it or took it for fewer rows.
                if lost := [need for need, path in found.items() if not is_whole(path)]:
                    raise LexisflowError(
                        f"Files went from work/{lost[0]} while they were read. Run the study again."
                    )
            if job.step not in _PRIVATE_STEPS:
                publish(own, job, public)
            remove(public)
            seal(private)


def _whole(layout: Layout, folder: str, job_of: JobOf) -> Path:
    """Where an earlier job's files are. If any has been lost, that job is first done again."""
    if is_whole(path := layout.folder(folder)):
        return path
    if (carried := job_of(folder).carried_to) and is_whole(layout.folder(carried)):
        return layout.folder(carried)
    run_job(layout, folder, job_of, only_if_lost=True)
    return path


def _jobs(layout: Layout, study: str) -> JobOf:
    if study == "planned":
        return cache(lambda folder: Job.of_json(read_json(layout.spec(folder))))
    from lexisflow.pipeline.planning.configuration import Configuration

    jobs = Configuration.unpack(study).graph(layout.top).jobs

    def job_of(folder: str) -> Job:
        if folder not in jobs:
            raise LexisflowError("The study, a file or the code changed during the run. Run again.")
        return jobs[folder]

    return job_of


def main(results: str, folder: str, study: str) -> int:
    """Run a job, and leave a plain message if it fails."""
    # Polars and DuckDB would read a * or [ in the folder's own name as a pattern.
    os.chdir(results)
    layout, started = Layout(Path()), time.monotonic()
    error_file = layout.error(folder)
    try:
        remove(error_file)
        run_job(layout, folder, _jobs(layout, study))
    except LexisflowError as error:
        message = str(error)
    except Exception as error:
        message = explain(error)
        if str(error).startswith(_NEW_INSTRUCTIONS):
            message = (
                "This processor lacks instructions, such as AVX2, that Polars uses. Install "
                "lexisflow[old-processors], which has a Polars without them."
            )
    else:
        peak = f", with at most {megabytes} MB" if (megabytes := peak_memory_mb()) else ""
        print(f"Done in {time.monotonic() - started:.1f} s{peak}.")
        return 0
    print(message, file=sys.stderr)
    with suppress(OSError):
        write_text(error_file, message)
    return 1


def prepare_process(threads: str, memory_mb: str) -> None:
    """Before any data library loads. Snakemake itself holds BLAS to the job's threads."""
    os.environ.update({THREADS_VARIABLE: threads, "NUMBA_NUM_THREADS": threads})
    os.environ[MEMORY_VARIABLE] = memory_mb
    # Polars' allocator would otherwise give memory back between one batch and the next.
    os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:5000,oversize_threshold:0,narenas:1")
    # Polars only warns of a processor that is too old for it, and then crashes.
    warnings.filterwarnings("error", _NEW_INSTRUCTIONS)
    # Sweeping the imported libraries for garbage would cost a short job a tenth of its time.
    gc.set_threshold(200_000)
    if sys.platform == "linux":
        import ctypes

        with suppress(AttributeError):
            for option, value in _ALLOCATOR.items():
                ctypes.CDLL(None).mallopt(option, value)


if __name__ == "__main__":
    prepare_process(*sys.argv[4:])
    status = main(*sys.argv[1:4])
    with suppress(OSError):
        sys.stdout.flush()
    # Taking the libraries down would cost another tenth. All the job's files are closed.
    os._exit(status)
