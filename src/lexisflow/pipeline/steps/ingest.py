"""One file, or one source's join, to shards by person."""

from lexisflow.ingest.extracts import Extract, Joining
from lexisflow.ingest.shards import write_shards
from lexisflow.pipeline.task import Task


def run(task: Task) -> None:
    settings, folder = task.settings, task.layout.folder
    if "extract" in settings:
        write_shards(Extract.model_validate(settings["extract"]), task.private)
        return
    from lexisflow.ingest.joins import write_joined

    own = [folder(key) for key in settings["own"]]
    others = [[folder(key) for key in keys] for keys in settings["others"]]
    write_joined(Joining.model_validate(settings["join"]), own, others, task.private)
