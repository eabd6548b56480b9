"""One file to its checksum and a columnar copy, and to the shards of its selections."""

from contextlib import ExitStack

from lexisflow.core.storage.files import atomic
from lexisflow.ingest.conversion import convert
from lexisflow.ingest.extracts import Conversion, Extract
from lexisflow.pipeline.contents import is_whole, seal
from lexisflow.pipeline.task import Task


def run(task: Task) -> None:
    with ExitStack() as stack:
        selections = []
        for job in map(task.job_of, task.job.parts):
            if not is_whole(task.layout.folder(job.folder)):
                folder = stack.enter_context(atomic(task.layout.folder(job.folder)))
                folder.mkdir()
                selections.append((Extract.model_validate(job.settings["extract"]), folder))
        convert(Conversion.model_validate(task.settings["conversion"]), task.private, selections)
        for _, folder in selections:
            seal(folder)
