"""Adding jobs to a graph, each keyed by all that it depends on and sized by its input."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lexisflow.ingest.extracts import Extract
from lexisflow.pipeline.graph import Graph, Job
from lexisflow.pipeline.planning import sizing
from lexisflow.pipeline.planning.keys import canonical, code_key, digest, file_stamp

Folders = Mapping[str, Sequence[str]]


class GrowingGraph(Graph):
    """A job that is added twice, as by two scenarios, is there once."""

    def __init__(self, results: Path) -> None:
        super().__init__(results)
        #: The size in MB of each file that a job stands on, through all the jobs before it.
        self._files: dict[str, Mapping[str, float]] = {}

    def add(
        self,
        step: str,
        name: str,
        settings: Mapping[str, Any],
        needs: Folders | None = None,
        publishes: Folders | None = None,
        *,
        label: str | None = None,
        carrier: str | None = None,
    ) -> str:
        """Add a job, and return its folder, which is named by `label` or else by `name`."""
        needs = {role: sorted(set(folders)) for role, folders in (needs or {}).items()}
        settings = canonical(json.loads(json.dumps(settings)))
        folder = f"{step}/{label or name}-{digest([name, settings, needs, code_key(step)])}"
        if folder not in self.jobs:
            files = self._files_of(need for folders in needs.values() for need in folders)
            if "extract" in settings:
                file = settings["extract"]["file"]
                files[file] = sizing.megabytes(file)
            self._files[folder] = files
            resources = sizing.resources(step, settings, sum(files.values()))
            job = Job(step, name, folder, needs, publishes or {}, resources, settings, carrier)
            self.jobs[folder] = job
            if carrier:
                carried = (*self.jobs[carrier].parts, folder)
                self.jobs[carrier] = replace(self.jobs[carrier], parts=carried)
        return folder

    def megabytes(self, folders: Iterable[str]) -> float:
        """The size of the files that these jobs stand on."""
        return sum(self._files_of(folders).values())

    def _files_of(self, folders: Iterable[str]) -> dict[str, float]:
        return {file: size for folder in folders for file, size in self._files[folder].items()}

    def add_ingests(self, extracts: Mapping[str, Sequence[Extract]]) -> dict[str, list[str]]:
        """Add a job per file, and one per source with joins. Returns each source's shards."""
        return {source: self._add_source(files) for source, files in extracts.items()}

    def _add_source(self, files: Sequence[Extract]) -> list[str]:
        name = files[0].name
        own = [
            self.add(
                "ingest",
                f"ingest_{name}",
                {"extract": extract.model_dump(), "stamp": _stamp(Path(extract.file))},
                label=name,
            )
            for extract in files
        ]
        if (joining := files[0].joining) is None:
            return own
        others = [self._add_source(link.extracts) for link in joining.links]
        settings = {"join": joining.model_dump(), "own": own, "others": others}
        needs = {"joined": [folder for folders in (own, *others) for folder in folders]}
        return [self.add("ingest", f"join_{name}", settings, needs, label=f"{name}-joined")]


def _stamp(file: Path) -> list[int]:
    """DuckDB may hold a database's latest rows in a log beside it."""
    log = file.with_name(f"{file.name}.wal")
    return file_stamp(file) + (file_stamp(log) if log.exists() else [])
