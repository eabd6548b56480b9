"""Fail the run if an analysis failed. It follows the report, which says so too."""

from lexisflow.core.errors import LexisflowError
from lexisflow.core.files import read_json
from lexisflow.pipeline.job import Task
from lexisflow.pipeline.layout import ANALYSIS_SUMMARY


def run(task: Task) -> None:
    failures = [
        f"analyses.{name}: {failure}"
        for name in task.settings["analyses"]
        if (
            failure := read_json(task.layout.root / "analyses" / name / ANALYSIS_SUMMARY)["failure"]
        )
    ]
    if failures:
        raise LexisflowError(
            "\n".join([*failures, "The other results and the report are written."])
        )
