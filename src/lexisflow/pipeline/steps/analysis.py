"""One analysis, from its table, its sources or its parts, to its folder."""

from lexisflow.analyses.parts import Parts
from lexisflow.analyses.running import write_result
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.cohort.counts import Counts
from lexisflow.core.storage.files import read_json, write_json
from lexisflow.pipeline.task import Task
from lexisflow.study.analyses import parse_analysis


def run(task: Task) -> None:
    parts = Parts([task.found[part] for part in task.settings["parts"]])
    checks = Parts([task.found[part] for part in task.settings["checks"]])
    inputs = Inputs(task.layout.root, task.layout.work, task.settings, parts, checks=checks)
    folder = task.public / "analyses" / task.settings["name"]
    analysis = parse_analysis(task.settings["analysis"])
    write_result(analysis, inputs, folder, task.private)
    if analysis.records_read():
        counts = Counts()
        for shard in parts.shards:
            counts.add(Counts.from_json(read_json(shard / "counts.json")))
        write_json(task.private / "counts.json", counts.to_json())
