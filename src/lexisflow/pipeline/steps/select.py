"""One converted file to shards by person, of the rows that the study asks for."""

from lexisflow.ingest.conversion import select
from lexisflow.ingest.extracts import Extract
from lexisflow.pipeline.task import Task


def run(task: Task) -> None:
    (converted,) = task.found.values()
    select(Extract.model_validate(task.settings["extract"]), converted, task.private)
