"""A study's jobs, as the rules see them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from lexisflow.core.storage.files import read_json, write_json
from lexisflow.pipeline.layout import Layout


@dataclass(frozen=True)
class Resources:
    """What a job asks for at its first attempt."""

    threads: int
    memory_mb: int
    minutes: int
    #: Too small to be worth a place in a cluster's queue.
    is_local: bool


@dataclass(frozen=True)
class Job:
    """One call of a step."""

    step: str
    #: What its log and its ledger are called.
    name: str
    #: Its folder below work/, such as `ingest/purchases-<key>`, by which other jobs name it.
    folder: str
    #: The folders that it reads, by what they hold.
    needs: Mapping[str, Sequence[str]]
    #: The results, by what they are, that other rules may take as input.
    publishes: Mapping[str, Sequence[str]]
    resources: Resources
    settings: Mapping[str, Any] = field(default_factory=dict)
    #: The job that makes it too if it runs, having the rows in memory: for a part its `follow_up`,
    #: and for a `select_again` its `ingest`.
    carrier: str | None = None
    #: What it carries, or for a `convert` the selections of its file. They are no part of its key.
    parts: Sequence[str] = ()
    #: For a `convert` or a `select`: the job that does it and others like it in one process.
    group: str | None = None

    @property
    def needed(self) -> list[str]:
        return [folder for folders in self.needs.values() for folder in folders]

    @property
    def carried_to(self) -> str | None:
        """Where its carrier puts a part."""
        return self.carrier and f"{self.carrier}/{Path(self.folder).name}"

    @classmethod
    def of_json(cls, content: Mapping[str, Any]) -> "Job":
        return cls(**{**content, "resources": Resources(**content["resources"])})


class Graph:
    """The jobs that fill a results folder, by their folders, each after those that it needs."""

    def __init__(self, results: Path, jobs: Iterable[Job] = ()) -> None:
        self.layout = Layout(results)
        self.jobs = {job.folder: job for job in jobs}

    def of_step(self, step: str) -> list[Job]:
        return [job for job in self.jobs.values() if job.step == step]

    def maker(self, folder: str) -> Job:
        """The job that makes, or has made, what is known as `folder`.

        The answer is the same before and after a run, so that no node and no later run sees
        other inputs.
        """
        job, work = self.jobs[folder], self.layout.work
        if job.group:
            return self.maker(job.group)
        if job.carrier and job.carried_to and not (work / folder).exists():
            is_carried = (work / job.carried_to).exists() or not (work / job.carrier).exists()
            return self.jobs[job.carrier] if is_carried else job
        return job

    def pending(self) -> list[Job]:
        """The jobs that a run would do: those not done, and all that come after them."""
        left: dict[str, Job] = {}
        for folder, job in self.jobs.items():
            is_stale = any(self.maker(need).folder in left for need in job.needed)
            if self.maker(folder) is job and (is_stale or not self.layout.folder(folder).exists()):
                left[folder] = job
        return list(left.values())

    def save(self) -> None:
        """Write the jobs, so that cluster nodes neither read the study nor see later edits."""
        for job in self.jobs.values():
            write_json(self.layout.spec(job.folder), asdict(job))
        self.save_outline(self.layout.outline)

    def save_outline(self, file: Path) -> None:
        """Write all that the rules need."""
        write_json(file, [asdict(replace(job, settings={})) for job in self.jobs.values()])

    @classmethod
    def of_outline(cls, results: Path, file: Path) -> "Graph":
        return cls(results, map(Job.of_json, read_json(file)))
