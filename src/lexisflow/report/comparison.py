"""Each analysis's tables under the main study and all its scenarios, one above the other."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from lexisflow.core.workflow import scenario_folder
from lexisflow.study.sections.scenarios import MAIN


def write_comparisons(
    analyses: Mapping[str | None, Mapping[str, Any]], results: Path, target: Path
) -> None:
    """Write comparison/<analysis>/<table>.csv in `target`, with the scenario as first column."""
    if len(analyses) == 1:
        return
    parts = defaultdict(list)
    for scenario, summaries in analyses.items():
        for name, summary in summaries.items():
            folder = scenario_folder(results, scenario) / "analyses" / name
            for table in summary.get("tables", ()):
                rows = pl.read_csv((folder / f"{table}.csv").read_bytes(), infer_schema=False)
                label = pl.lit(scenario or MAIN).alias("scenario")
                rows = rows.rename({"scenario": "scenario_"}, strict=False)
                parts[name, table].append(rows.select(label, pl.all()))
    for (name, table), frames in parts.items():
        folder = target / "comparison" / name
        folder.mkdir(parents=True, exist_ok=True)
        pl.concat(frames, how="diagonal").write_csv(folder / f"{table}.csv")
