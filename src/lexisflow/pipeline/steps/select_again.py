"""The selections of a group of files, when `ingest` has been done without them."""

from lexisflow.pipeline.task import Task


def run(task: Task) -> None:
    """Its members are among the folders that it needs, and so have been made by now."""
