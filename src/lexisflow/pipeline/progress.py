"""Telling the user how far a run has come, by stage."""

import time
from collections.abc import Callable

from lexisflow.pipeline.schedule import Schedule

_STAGES = {
    "ingest": "Reading files",
    "follow_up": "Following persons",
    "tables": "Adding up tables",
    "analysis": "Running analyses",
    "overview": "Drawing figures",
    "overlay": "Comparing tables",
    "release": "Hiding small cells",
    "report": "Writing the report",
}


class Progress:
    """Shows a line whenever a stage has finished more of the jobs that were left to do."""

    def __init__(self, schedule: Schedule, show: Callable[[str], None]) -> None:
        self._show, self._started = show, time.monotonic()
        self._folders = {
            step: [f for slot in slots if not (f := schedule.layout.folder(slot.key)).exists()]
            for step in _STAGES
            if (slots := schedule.of_steps(step))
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
