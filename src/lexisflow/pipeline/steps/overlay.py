"""How the tables overlap, which disclosure control needs to know."""

from lexisflow.cohort.register import Register
from lexisflow.disclosure.overlay import write_overlays
from lexisflow.disclosure.tables import all_tables
from lexisflow.pipeline.task import Task
from lexisflow.report.outputs import StudyOutputs


def run(task: Task) -> None:
    found = StudyOutputs(task.layout.top, task.layout.work, task.settings)
    register = Register.of_settings(task.layout.work, task.settings)
    enough = task.settings["min_count"]
    write_overlays(register, all_tables(found), found.counts.rows, enough, task.private)
