"""One analysis to its folder. One that fails says so there, and costs the user no other."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from lexisflow.core.csv import write_csv
from lexisflow.core.errors import LexisflowError
from lexisflow.core.files import write_json
from lexisflow.pipeline.analyses._inputs import Inputs
from lexisflow.pipeline.analyses._outcome import RELEASABLE, Outcome
from lexisflow.pipeline.job import Task, explain
from lexisflow.pipeline.layout import ANALYSIS_SUMMARY
from lexisflow.study.analyses import settings_class


def run(task: Task) -> None:
    given = task.settings["analysis"]
    settings = settings_class(given["type"]).model_validate(given)
    analysis = import_module(f"lexisflow.pipeline.analyses.{settings.type}")
    folder = task.public / "analyses" / task.settings["name"]
    folder.mkdir(parents=True)
    inputs = Inputs(task.layout, task.settings)
    try:
        outcome = analysis.run(settings, inputs)
    except LexisflowError as error:
        summary: dict[str, Any] = {"failure": str(error)}
    except (MemoryError, OSError):
        raise  # The machine's fault, which another attempt may not meet.
    except Exception as error:
        summary = {"failure": explain(error)}
    else:
        outcome = replace(outcome, cautions=[*dict.fromkeys([*inputs.cautions, *outcome.cautions])])
        summary = {"failure": None, **_write(outcome, folder)}
        _offer_for_release(outcome, min(inputs.smallest_counts, default=None), task.private)
    write_json(folder / ANALYSIS_SUMMARY, {"type": settings.type, **summary})


def _write(outcome: Outcome, folder: Path) -> dict[str, Any]:
    for name, sheet in outcome.tables.items():
        write_csv(sheet.frame, folder / f"{name}.csv")
    for name, picture in outcome.figures.items():
        from lexisflow.plots.saving import save

        save(picture.figure, folder / name)
    return {
        "title": outcome.title,
        "findings": list(outcome.findings),
        "methods": outcome.methods,
        "details": outcome.details,
        "cautions": list(outcome.cautions),
        "tables": {name: sheet.caption for name, sheet in outcome.tables.items()},
        "figures": {name: picture.caption for name, picture in outcome.figures.items()},
    }


def _offer_for_release(outcome: Outcome, smallest_count: float | None, folder: Path) -> None:
    sheets = {}
    for name, sheet in outcome.tables.items():
        if sheet.release is not None:
            sheet.release.rows(sheet.frame).write_parquet(folder / f"{name}.parquet")
            sheets[name] = {key: x for key, x in vars(sheet.release).items() if key != "rests_on"}
    write_json(folder / RELEASABLE, {"sheets": sheets, "smallest_count": smallest_count})
