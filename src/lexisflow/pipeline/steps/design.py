"""All shards' baselines to scores, sets and weights."""

from lexisflow.cohort.design.assignment import assign
from lexisflow.cohort.design.stored import Baseline, listed_members
from lexisflow.core.storage.files import write_json
from lexisflow.pipeline.task import Task
from lexisflow.study.sections.design import Design


def run(task: Task) -> None:
    shards = (task.found[job] for job in task.settings["baselines"])
    groups = [folder for shard in shards for folder in sorted(shard.glob("*/"))]
    design = Design.model_validate(task.settings["design"])
    assignment = assign(design, [Baseline.load(folder) for folder in groups])
    for number, folder in enumerate(groups):
        assignment.members(number).save(task.private, folder.name)
    for number, rows in enumerate(assignment.all_members()):
        listed_members(rows).write_parquet(task.private / f"{number:05}.listed", compression="lz4")
    for name, frame in assignment.summary.items():
        frame.write_parquet(task.private / f"{name}.parquet")
    write_json(task.private / "counts.json", assignment.counts.to_json())
