"""Jobs, keyed by all that they depend on."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from lexisflow.pipeline.keys import canonical, code_key, digest


@dataclass(frozen=True)
class Job:
    """One call of a step. `needs` are the keys of the jobs whose folders it reads."""

    step: str
    name: str
    key: str
    settings: dict[str, Any]
    needs: tuple[str, ...]
    #: The results, relative to the results folder, that other rules may take as input.
    publishes: tuple[str, ...]


class Graph:
    """Jobs by key, each after those that it needs. A job that is added twice is there once."""

    def __init__(self) -> None:
        self.jobs: dict[str, Job] = {}

    def add(
        self,
        step: str,
        name: str,
        settings: dict[str, Any],
        needs: Iterable[str] = (),
        publishes: Iterable[str] = (),
    ) -> Job:
        needs = tuple(sorted(set(needs)))
        settings = canonical(json.loads(json.dumps(settings)))
        key = digest([name, settings, needs, code_key(step)])
        return self.jobs.setdefault(key, Job(step, name, key, settings, needs, tuple(publishes)))
