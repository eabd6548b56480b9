"""One shard's persons to their arms and values at entry."""

from lexisflow.cohort.design.arms import read_baseline
from lexisflow.cohort.register import Register
from lexisflow.pipeline.task import Task


def run(task: Task) -> None:
    register = Register.of_settings(task.layout.work, task.settings)
    for group, records in register.groups(task.settings["shard"], task.settings["of"]):
        read_baseline(records).save(task.private / group)
