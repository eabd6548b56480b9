"""What a step is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lexisflow.pipeline.graph import Job
from lexisflow.pipeline.layout import Layout


@dataclass(frozen=True)
class Task:
    layout: Layout
    job: Job
    #: Gives another job by its folder.
    job_of: Callable[[str], Job]
    #: Where each folder that it needs lies, checked to be whole. A part may lie in its carrier's.
    found: Mapping[str, Path]
    #: An empty folder for what later jobs read.
    private: Path
    #: An empty folder whose files move to the same paths in the results, if the step succeeds.
    public: Path

    @property
    def settings(self) -> Mapping[str, Any]:
        return self.job.settings
