"""Clear what is no longer in the study, and fail the run if an analysis failed."""

from pathlib import PurePosixPath

from lexisflow.core.errors import LexisflowError
from lexisflow.core.files import read_json
from lexisflow.pipeline.job import Task
from lexisflow.pipeline.publishing import remove_stale


def run(task: Task) -> None:
    jobs = task.settings["jobs"]
    remove_stale(task.layout, {*jobs.values(), "finish"}, {*jobs, task.key})
    failures = [
        f"{'.'.join(PurePosixPath(summary).parts[:-1])}: {failure}"
        for summary in task.settings["analyses"]
        if (failure := read_json(task.layout.top / summary)["failure"])
    ]
    if failures:
        failures.append("The other results and the report are written.")
        raise LexisflowError("\n".join(failures))
