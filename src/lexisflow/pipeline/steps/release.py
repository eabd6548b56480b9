"""The folder that may leave the server."""

from lexisflow.disclosure.release import write_release
from lexisflow.pipeline.task import Task
from lexisflow.report.outputs import StudyOutputs


def run(task: Task) -> None:
    variants = StudyOutputs.by_scenario(task.layout.top, task.layout.work, task.settings)
    overlay = next(map(task.layout.folder, task.settings["overlay"]), None)
    write_release(variants, overlay, task.public / "release")
