"""A group of files, or one source's join, to shards by person."""

from pathlib import Path

from lexisflow.pipeline.contents import seal
from lexisflow.pipeline.run_job import run_job
from lexisflow.pipeline.task import Task


def run(task: Task) -> None:
    if "join" in task.settings:
        _join(task)
    # The files have been converted by now, and those that were new have been selected from too.
    for group in map(task.job_of, task.job.parts):
        for selection in group.needs["members"]:
            run_job(task.layout, selection, task.job_of, only_if_lost=True)
        (done := task.private / Path(group.folder).name).mkdir()
        seal(done)


def _join(task: Task) -> None:
    from lexisflow.ingest.extracts import Joining
    from lexisflow.ingest.joins import write_joined

    settings, folder = task.settings, task.layout.folder
    own = [folder(key) for key in settings["own"]]
    others = [[folder(key) for key in keys] for keys in settings["others"]]
    write_joined(Joining.model_validate(settings["join"]), own, others, task.private)
