"""The design's sheets, figures and cautions, and the list of its members."""

from dataclasses import asdict

import polars as pl

from lexisflow.analyses.design import DesignResult
from lexisflow.core.storage.files import write_json
from lexisflow.core.workflow import DESIGN
from lexisflow.pipeline.task import Task
from lexisflow.study import parse_study


def run(task: Task) -> None:
    made = task.found[task.settings["assigned"]]
    frames = {file.stem: pl.read_parquet(file, glob=False) for file in made.glob("*.parquet")}
    files = (file for job in task.settings["parts"] for file in task.found[job].glob("*.balance"))
    sums = [frames.pop("sums"), *(pl.read_parquet(file, glob=False) for file in files)]
    study = parse_study(task.settings["study"]).with_labels(task.settings["labels"])
    assert study.design is not None
    result = DesignResult.of_sums(study.design, frames, sums)
    result.write(task.public / DESIGN, study.names)
    for name, frame in result.frames.items():
        frame.write_parquet(task.private / f"{name}.parquet")
    write_json(
        task.private / "cautions.json", [asdict(each) for each in result.cautions(study.names)]
    )
    members = pl.scan_parquet(sorted(made.glob("*.listed")), glob=False, hive_partitioning=False)
    members.sink_parquet(task.public / "work" / "design.parquet", compression="lz4", mkdir=True)
