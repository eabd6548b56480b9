"""One shard's rows to their files in an export."""

from lexisflow.cohort.exports import ExportStates, write_parts
from lexisflow.core.storage.files import write_json
from lexisflow.core.workflow import EXPORTS
from lexisflow.pipeline.task import Task


def run(task: Task) -> None:
    parts, shard = [task.found[part] for part in task.settings["parts"]], task.settings["shard"]
    folder = task.public / EXPORTS / task.settings["name"]
    folder.mkdir(parents=True)
    states, with_csv = ExportStates.of_shards(parts), task.settings["format"] == "csv"
    rows = dict(write_parts(parts[shard], states, folder / f"part-{shard:04}", with_csv=with_csv))
    write_json(task.private / "written.json", {"entered": states.entered, "rows": rows})
