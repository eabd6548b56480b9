"""Clear what is no longer in the study, and fail the run if an analysis failed."""

from pathlib import PurePosixPath

from lexisflow.core.errors import LexisflowError
from lexisflow.core.storage.files import discard, read_json
from lexisflow.pipeline.publishing import close_run
from lexisflow.pipeline.task import Task


def run(task: Task) -> None:
    layout, failures = task.layout, []
    close_run(layout, task.job)
    for folder, summary in task.settings["analyses"].items():
        if failure := read_json(layout.top / summary)["failure"]:
            failures.append(f"{'.'.join(PurePosixPath(summary).parts[:-1])}: {failure}")
            # The cause may pass, so the next run tries again.
            parts = list(map(task.job_of, task.job_of(folder).needs["parts"]))
            for done in (folder, *(p.folder for p in parts), *(p.carried_to for p in parts)):
                discard(layout.folder(str(done)))
    if failures:
        failures.append("The other results and the report are written.")
        raise LexisflowError("\n".join(failures))
