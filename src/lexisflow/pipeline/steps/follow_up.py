"""One shard's persons to partial tables, and to their parts of analyses and exports."""

from collections import Counter
from pathlib import Path

from lexisflow.cohort.band_sums import table_band_sums
from lexisflow.cohort.baseline import baseline_sums
from lexisflow.cohort.counts import Counts
from lexisflow.cohort.entry_day import entry_day_cells
from lexisflow.cohort.register import Register
from lexisflow.core.files import write_json
from lexisflow.pipeline.contents import seal
from lexisflow.pipeline.steps.part import add_to_part
from lexisflow.pipeline.task import Task


def run(task: Task) -> None:
    register = Register.of_settings(task.layout.work, task.settings)
    counts = Counts()
    parts = {task.private / Path(part).name: task.job_of(part).settings for part in task.job.parts}
    for folder in parts:
        folder.mkdir()
    for index, follow_up in enumerate(register.follow(task.settings["shard"], task.settings["of"])):
        tables = task.private / "tables" / str(index)
        tables.mkdir(parents=True)
        for name, table in register.study.tables.items():
            follow_up.tally(table).write_parquet(tables / f"{name}.parquet")
            if table.outcome:
                at_risk = follow_up.censored_at(table.outcome).followed()
                key, left_out = f"tables.{name}", follow_up.followed() - at_risk
                counts.count_persons(key, "persons left out for an outcome before entry", left_out)
                remedy = "Everyone has had it before entry. For later ones, make it `recurrent`."
                counts.count_persons(
                    key, "persons at risk of the outcome", at_risk, "required", remedy
                )
        follow_up.totals().write_parquet(task.private / f"{index}.parquet")
        baseline_sums(follow_up.baseline()).write_parquet(task.private / f"{index}.baseline")
        table_band_sums(follow_up).write_parquet(task.private / f"{index}.bands")
        entry_day_cells(follow_up).write_parquet(task.private / f"{index}.entry_day")
        counts.add(follow_up.counts)
        counts.most_entries |= Counter(follow_up.most_entries())
        for folder, settings in parts.items():
            add_to_part(task.layout, settings, follow_up, folder, index)
    for folder in parts:
        seal(folder)
    write_json(task.private / "counts.json", counts.to_json())
