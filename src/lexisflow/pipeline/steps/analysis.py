"""One analysis, from its table, its sources or its parts, to its folder."""

from lexisflow.analyses.inputs import Inputs
from lexisflow.analyses.parts import Parts
from lexisflow.analyses.running import write_result
from lexisflow.pipeline.task import Task
from lexisflow.study.analyses import parse_analysis


def run(task: Task) -> None:
    parts = Parts([task.found[part] for part in task.settings["parts"]])
    inputs = Inputs(task.layout.root, task.layout.work, task.settings, parts)
    folder = task.public / "analyses" / task.settings["name"]
    write_result(parse_analysis(task.settings["analysis"]), inputs, folder, task.private)
