"""The parts that a `follow_up` job makes, from the follow-up that it has in memory."""

from pathlib import Path
from typing import TYPE_CHECKING

from lexisflow.cohort.chosen import ChosenRecords
from lexisflow.cohort.counts import Counts
from lexisflow.cohort.register import Register
from lexisflow.core.errors import LexisflowError
from lexisflow.core.storage.files import remove, write_json
from lexisflow.pipeline.contents import is_whole, seal
from lexisflow.pipeline.graph import Job
from lexisflow.pipeline.run_job import run_job
from lexisflow.pipeline.steps.part import add_to_part, follow_again
from lexisflow.pipeline.task import Task

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

#: An analysis's own records are read in the carrier's groups if they would need at most so many
#: times as many.
_MOST_CROWDING = 2


class CarriedPart:
    """One part, to which each group of the shard's persons is added in turn."""

    def __init__(self, task: Task, job: Job, groups: int) -> None:
        self._task, self._job = task, job
        self._folder = task.private / Path(job.folder).name
        self._folder.mkdir()
        self._counts, self._groups = Counts(), groups
        self._chosen = ChosenRecords.of_settings(task.layout.work, job.settings)
        needed = self._chosen.own.group_count(job.settings["of"]) if self._chosen else 0
        self._is_apart = needed > _MOST_CROWDING * groups

    @classmethod
    def of_task(cls, task: Task, register: Register) -> list["CarriedPart"]:
        """The job's parts, but for any whose own sources cannot be read."""
        groups, jobs = register.group_count(task.settings["of"]), map(task.job_of, task.job.parts)
        return [cls(task, job, groups) for job in jobs if _has_sources(task, job)]

    def add(self, persons: "FollowUp", number: int) -> None:
        """Store what the group with that `number` contributes."""
        if self._is_apart:
            return
        settings = self._job.settings
        if self._chosen:
            group = settings["shard"] + number * settings["of"]
            persons = self._chosen.added_to(persons, group, self._groups)
            self._counts.add(persons.counts)
        add_to_part(self._task.layout, settings, persons, self._folder, number)

    def finish(self) -> None:
        """After the last group."""
        layout = self._task.layout
        if self._is_apart:
            follow_again(layout, self._job.settings, self._folder)
        elif self._chosen:
            write_json(self._folder / "counts.json", self._counts.to_json())
        if all(is_whole(layout.folder(need)) for need in _further(self._task, self._job)):
            seal(self._folder)
        else:
            # It may rest on too few rows. The job that needs it finds it lost, and makes it again.
            remove(self._folder)


def _further(task: Task, part: Job) -> list[str]:
    """The folders that a part reads, and its carrier does not."""
    return [need for need in part.needed if need not in task.found]


def _has_sources(task: Task, part: Job) -> bool:
    """Wait for a part's own sources, or read them.

    They are no inputs of `follow_up`, which would otherwise run again whenever they change.
    """
    try:
        for need in _further(task, part):
            run_job(task.layout, need, task.job_of, only_if_lost=True)
    except LexisflowError:
        # The job that reads the file reports its fault.
        return False
    return True
