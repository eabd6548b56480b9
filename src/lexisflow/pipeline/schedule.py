"""A plan as Snakemake's rules see it: each job's inputs, outputs and resources.

A run's schedule is saved, so that cluster nodes neither read the study again nor see later edits.
"""

import shlex
import sys
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from lexisflow.core.files import read_json, write_json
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
class Slot:
    """A job without its settings."""

    step: str
    name: str
    key: str
    needs: tuple[str, ...]
    publishes: tuple[str, ...]
    resources: Resources


class Schedule:
    """The jobs that fill the results folder `results`, each after those that it needs."""

    def __init__(self, results: Path, slots: Iterable[Slot]) -> None:
        self.layout = Layout(results)
        self.slots = {slot.key: slot for slot in slots}

    def save(self, file: Path) -> None:
        write_json(file, [asdict(slot) for slot in self.slots.values()])

    @classmethod
    def load(cls, results: Path, file: Path) -> "Schedule":
        slots = ({**slot, "resources": Resources(**slot["resources"])} for slot in read_json(file))
        return cls(results, (Slot(**slot) for slot in slots))

    def of_steps(self, *steps: str) -> list[Slot]:
        return [slot for slot in self.slots.values() if slot.step in steps]

    def inputs(self, key: str) -> list[str]:
        """The folders that a job reads."""
        return [str(self.layout.folder(need)) for need in self.slots[key].needs]

    def published(self, slot: Slot) -> list[str]:
        """The results of a job that other rules may take as input."""
        return [str(self.layout.top / path) for path in slot.publishes]

    def targets(self) -> list[str]:
        """All that a finished run has made."""
        published = [path for slot in self.slots.values() for path in self.published(slot)]
        return [*published, *(str(self.layout.folder(s.key)) for s in self.of_steps("finish"))]

    @property
    def command(self) -> str:
        """The shell command that runs the job whose key follows it."""
        module = "lexisflow.pipeline.job"
        return shlex.join([sys.executable, "-P", "-m", module, str(self.layout.top)])
