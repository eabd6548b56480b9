"""How the tables overlap, which disclosure control needs to know."""

from lexisflow.analyses.parts import Parts
from lexisflow.disclosure.overlay import write_overlays
from lexisflow.disclosure.tables import all_tables
from lexisflow.pipeline.task import Task
from lexisflow.report.outputs import StudyOutputs


def run(task: Task) -> None:
    tables = all_tables(StudyOutputs(task.layout.top, task.layout.work, task.settings))
    parts = Parts([task.found[part] for part in task.settings["parts"]])
    write_overlays(parts, tables, task.settings["min_count"], task.private)
