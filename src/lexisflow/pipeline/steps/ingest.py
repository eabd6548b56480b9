"""One file to shards by person."""

from lexisflow.ingest.extracts import Extract
from lexisflow.ingest.shards import write_shards
from lexisflow.pipeline.job import Task


def run(task: Task) -> None:
    write_shards(Extract.model_validate(task.settings["extract"]), task.private)
