"""Telling the user how far a run has come, by stage."""

import time
from collections.abc import Callable

from lexisflow.pipeline.graph import Graph

_STAGES = {
    "ingest": "Reading files",
    "select_again": "Selecting rows",
    "baseline": "Finding the arms",
    "design": "Making scores and sets",
    "follow_up": "Following persons",
    "part": "Following persons for new analyses and exports",
    "tables": "Adding up tables",
    "balance": "Comparing the arms",
    "analysis": "Running analyses",
    "export": "Writing exports",
    "overview": "Drawing figures",
    "overlay": "Comparing tables",
    "release": "Hiding small cells",
    "report": "Writing the report",
}


class Progress:
    """Shows a line whenever a stage has finished more of the jobs that were left to do."""

    def __init__(self, graph: Graph, show: Callable[[str], None]) -> None:
        self._show, self._started, pending = show, time.monotonic(), graph.pending()
        self._folders = {
            step: [graph.layout.folder(job.folder) for job in pending if job.step == step]
            for step in _STAGES
        }
        self._done = dict.fromkeys(self._folders, 0)
        left = [f"{_STAGES[step].lower()} ({len(f)})" for step, f in self._folders.items() if f]
        show(f"Jobs to run: {', '.join(left)}." if left else "The results are up to date.")

    def update(self) -> None:
        for step, folders in self._folders.items():
            if (done := sum(folder.exists() for folder in folders)) > self._done[step]:
                self._done[step] = done
                seconds = time.monotonic() - self._started
                self._show(f"[{seconds:5.0f} s] {_STAGES[step]}: {done} of {len(folders)} done")
