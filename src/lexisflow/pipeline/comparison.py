"""Each analysis's tables under the main study and all its scenarios, one above the other."""

from collections import defaultdict
from dataclasses import replace

import polars as pl

from lexisflow.core.files import read_json
from lexisflow.pipeline.job import Task
from lexisflow.pipeline.layout import ANALYSIS_SUMMARY
from lexisflow.study.scenarios import MAIN


def write_comparisons(task: Task) -> None:
    """Write comparison/<analysis>/<table>.csv, whose first column is the scenario."""
    if not (scenarios := task.settings["scenarios"]):
        return
    parts = defaultdict(list)
    for scenario, variant in {None: task.settings["main"], **scenarios}.items():
        for analysis in variant["study"]["analyses"]:
            folder = replace(task.layout, scenario=scenario).root / "analyses" / analysis
            for table in read_json(folder / ANALYSIS_SUMMARY).get("tables", ()):
                rows = pl.read_csv((folder / f"{table}.csv").read_bytes(), infer_schema=False)
                label = pl.lit(scenario or MAIN).alias("scenario")
                rows = rows.rename({"scenario": "scenario_"}, strict=False)
                parts[analysis, table].append(rows.select(label, pl.all()))
    for (analysis, table), frames in parts.items():
        folder = task.public / "comparison" / analysis
        folder.mkdir(parents=True, exist_ok=True)
        pl.concat(frames, how="diagonal").write_csv(folder / f"{table}.csv")
