"""For each export, the list of its parts, by which a reader can tell that none is missing."""

from lexisflow.core.storage.files import read_json, write_json
from lexisflow.core.workflow import export_index
from lexisflow.pipeline.task import Task


def run(task: Task) -> None:
    for name, jobs in task.settings["exports"].items():
        shards = [read_json(task.found[job] / "written.json") for job in jobs]
        rows = {file: count for shard in shards for file, count in shard["rows"].items()}
        write_json(
            task.public / export_index(name), {"entered": shards[0]["entered"], "rows": rows}
        )
