"""One shard's persons to partial tables."""

from lexisflow.core.files import write_json
from lexisflow.pipeline.cohort.counts import Counts
from lexisflow.pipeline.cohort.register import Register
from lexisflow.pipeline.job import Task


def run(task: Task) -> None:
    register = Register.of_settings(task.layout, task.settings)
    counts = Counts()
    for index, follow_up in enumerate(register.follow(task.settings["shard"], task.settings["of"])):
        (task.private / str(index)).mkdir()
        for name, table in register.study.tables.items():
            follow_up.tally(table).write_parquet(task.private / str(index) / f"{name}.parquet")
        follow_up.totals().write_parquet(task.private / f"{index}.parquet")
        counts.add(follow_up.counts)
    write_json(task.private / "counts.json", counts.to_json())
