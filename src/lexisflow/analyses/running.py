"""Calling a type's `part` and `reduce`. One that fails says so, and costs the user no other."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from lexisflow.analyses.input_words import with_inputs_described
from lexisflow.analyses.offer import save_cases
from lexisflow.analyses.parts import save_failure, save_part
from lexisflow.analyses.result import AnalysisResult
from lexisflow.analyses.saving import save_result
from lexisflow.analyses.shared.inputs import Inputs
from lexisflow.core.errors import LexisflowError
from lexisflow.core.faults import explain, is_full_disk
from lexisflow.core.storage.files import write_json
from lexisflow.core.workflow import ANALYSIS_SUMMARY
from lexisflow.study.analyses import Analysis
from lexisflow.study.analysis_types import analysis_type

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

_FILE_NAME = re.compile(r"\w[\w.+-]*")


def write_part(
    settings: Analysis, follow_up: "FollowUp", inputs: Inputs, folder: Path, number: int
) -> None:
    """Store in a shard's `folder` what one group of its persons contributes."""
    kind = analysis_type(settings.type)

    def attempt() -> None:
        follow_up.asked.clear()
        more = [inputs] if settings.part_reads_sources() else []
        frames = kind.load(kind.run_module, "part").part(settings, follow_up, *more)
        save_part(frames, folder, number, follow_up.asked)

    if failure := _failure_of(attempt):
        save_failure(failure, folder)


def write_result(settings: Analysis, inputs: Inputs, folder: Path, private: Path) -> None:
    """Write an analysis's results to `folder`, and what a release needs of them to `private`."""
    kind = analysis_type(settings.type)
    folder.mkdir(parents=True)

    def attempt() -> None:
        result = kind.load(kind.run_module, "reduce").reduce(settings, inputs)
        if not isinstance(result, AnalysisResult):
            raise LexisflowError("Its `reduce` must return an AnalysisResult.")
        for name in (*result.tables, *result.figures):
            if not _FILE_NAME.fullmatch(name):
                raise LexisflowError(f"'{name}' cannot name a file. Use letters, digits and _.")
        result = with_inputs_described(result, settings, inputs)
        smallest = min(inputs.smallest_counts, default=None)
        save_result(settings, result, smallest, folder, private)
        # Cells that were made twice may overlap, and then get no credit for being large.
        if len(inputs.placed_cases) == 1:
            save_cases(inputs.placed_cases[0], private)

    if failure := _failure_of(attempt):
        for file in folder.iterdir():
            file.unlink()
        write_json(folder / ANALYSIS_SUMMARY, {"type": settings.type, "failure": failure})


def _failure_of(attempt: Callable[[], None]) -> str | None:
    try:
        attempt()
    except LexisflowError as error:
        return str(error)
    except Exception as error:
        if isinstance(error, MemoryError | OSError) or is_full_disk(error):
            raise  # The machine's fault, which another attempt at the job may not meet.
        return explain(error)
    return None
