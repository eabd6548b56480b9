"""The study's report, flow and provenance. It runs last, and so also clears what is stale."""

import platform
from importlib.metadata import version
from typing import Any

import polars as pl

from lexisflow.core.csv import write_csv
from lexisflow.core.files import read_json, write_json
from lexisflow.ingest.shards import SUMMARY
from lexisflow.pipeline.cohort.counts import Counts
from lexisflow.pipeline.comparison import write_comparisons
from lexisflow.pipeline.job import Task
from lexisflow.pipeline.layout import ANALYSIS_SUMMARY, FORMAT_VERSION
from lexisflow.report.page import AnalysisSection, Report, TableSection

_SOFTWARE = ("lexisflow", "snakemake", "polars", "duckdb", "numba", "numpy", "scipy", "statsmodels")


def run(task: Task) -> None:
    layout, study = task.layout, task.settings["main"]["study"]
    counts, outside = Counts(), {}
    if key := task.settings["main"]["tables"]:
        summary = read_json(layout.folder(key) / "summary.json")
        counts, outside = Counts.from_json(summary["counts"]), summary["outside"]
    provenance = _provenance(task)
    write_json(task.public / "provenance.json", provenance)
    write_csv(counts.flow_frame(), task.public / "flow.csv")
    write_csv(counts.quality_frame(), task.public / "quality.csv")
    write_comparisons(task)
    analyses = {name: layout.root / "analyses" / name for name in study["analyses"]}
    report = Report(
        title=study["name"],
        flow=counts.flow_frame(),
        quality=counts.quality_frame(),
        warnings=counts.warnings(),
        tables=[
            TableSection(
                name, pl.read_parquet(layout.root / f"tables/{name}.parquet", glob=False), left
            )
            for name, left in outside.items()
        ],
        analyses=[
            AnalysisSection(name, folder, read_json(folder / ANALYSIS_SUMMARY))
            for name, folder in analyses.items()
        ],
        provenance=provenance,
    )
    (task.public / "report.html").write_text(report.render(), encoding="utf-8")
    write_json(task.private / "warnings.json", counts.warnings())


def _provenance(task: Task) -> dict[str, Any]:
    summaries = [read_json(task.layout.folder(key) / SUMMARY) for key in task.settings["ingests"]]
    inputs = {
        (summary["source"], summary["file"]): {
            name: summary[name] for name in ("source", "file", "sha256", "rows")
        }
        for summary in summaries
    }
    return {
        "format_version": FORMAT_VERSION,
        "study": _without_infinity(task.settings["main"]["study"]),
        "inputs": [inputs[key] for key in sorted(inputs)],
        "software": {"python": platform.python_version(), **{n: version(n) for n in _SOFTWARE}},
    }


def _without_infinity(content: Any) -> Any:
    """JSON has no infinity, so it is spelled as in a study file."""
    if isinstance(content, dict):
        return {key: _without_infinity(value) for key, value in content.items()}
    if isinstance(content, list):
        return [_without_infinity(value) for value in content]
    return {float("inf"): ".inf", float("-inf"): "-.inf"}.get(content, content)
