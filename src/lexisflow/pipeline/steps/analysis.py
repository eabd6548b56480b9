"""One analysis to its folder. One that fails says so there, and costs the user no other."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from lexisflow.analyses.inputs import Inputs
from lexisflow.analyses.result import RELEASABLE, AnalysisResult
from lexisflow.core.csv import write_csv
from lexisflow.core.errors import LexisflowError
from lexisflow.core.files import write_json
from lexisflow.core.workflow import ANALYSIS_SUMMARY
from lexisflow.pipeline.job import Task, explain
from lexisflow.study.analyses import settings_class


def run(task: Task) -> None:
    given = task.settings["analysis"]
    settings = settings_class(given["type"]).model_validate(given)
    analysis = import_module(f"lexisflow.analyses.{settings.type}.run")
    folder = task.public / "analyses" / task.settings["name"]
    folder.mkdir(parents=True)
    inputs = Inputs(task.layout.root, task.layout.folders, task.settings)
    try:
        result = analysis.run(settings, inputs)
    except LexisflowError as error:
        summary: dict[str, Any] = {"failure": str(error)}
    except (MemoryError, OSError):
        raise  # The machine's fault, which another attempt may not meet.
    except Exception as error:
        summary = {"failure": explain(error)}
    else:
        result = replace(result, cautions=[*dict.fromkeys([*inputs.cautions, *result.cautions])])
        summary = {"failure": None, **_write(result, folder)}
        _offer_for_release(result, min(inputs.smallest_counts, default=None), task.private)
    write_json(folder / ANALYSIS_SUMMARY, {"type": settings.type, **summary})


def _write(result: AnalysisResult, folder: Path) -> dict[str, Any]:
    for name, sheet in result.tables.items():
        write_csv(sheet.frame, folder / f"{name}.csv")
    for name, picture in result.figures.items():
        from lexisflow.plots.saving import save

        save(picture.figure, folder / name)
    return {
        "title": result.title,
        "findings": list(result.findings),
        "methods": result.methods,
        "details": result.details,
        "cautions": list(result.cautions),
        "tables": {name: sheet.caption for name, sheet in result.tables.items()},
        "figures": {name: picture.caption for name, picture in result.figures.items()},
    }


def _offer_for_release(result: AnalysisResult, smallest_count: float | None, folder: Path) -> None:
    sheets = {}
    for name, sheet in result.tables.items():
        if sheet.release is not None:
            sheet.release.rows(sheet.frame).write_parquet(folder / f"{name}.parquet")
            sheets[name] = {key: x for key, x in vars(sheet.release).items() if key != "rests_on"}
    write_json(folder / RELEASABLE, {"sheets": sheets, "smallest_count": smallest_count})
