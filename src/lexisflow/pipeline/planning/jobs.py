"""Adding jobs to a graph, each keyed by all that it depends on and sized by its input."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lexisflow.ingest.extracts import Extract, with_joined
from lexisflow.ingest.sizes import unpacked_size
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
            if step == "convert":
                file = settings["conversion"]["file"]
                files[file] = sizing.megabytes(file)
            self._files[folder] = files
            resources = sizing.resources(step, settings, sum(files.values()))
            job = Job(step, name, folder, needs, publishes or {}, resources, settings, carrier)
            self.jobs[folder] = job
            if carrier:
                self._carry(carrier, folder)
        return folder

    def _carry(self, carrier: str, folder: str) -> None:
        if folder not in (job := self.jobs[carrier]).parts:
            self.jobs[carrier] = replace(job, parts=(*job.parts, folder))

    def megabytes(self, folders: Iterable[str]) -> float:
        """The size of the files that these jobs stand on."""
        return sum(self._files_of(folders).values())

    def _files_of(self, folders: Iterable[str]) -> dict[str, float]:
        return {file: size for folder in folders for file, size in self._files[folder].items()}

    def add_ingests(self, extracts: Mapping[str, Sequence[Extract]]) -> dict[str, list[str]]:
        """Add the jobs that read these files, and one per source with joins.

        Returns each source's shards. Each file has folders of its own, so that adding one reads
        only it, but files share processes.
        """
        files = with_joined(extract for source in extracts.values() for extract in source)
        selections = {id(extract): self._add_file(extract) for extract in files}
        self._add_groups(sorted(set(selections.values())))
        return {source: self._add_joins(own, selections) for source, own in extracts.items()}

    def _add_file(self, extract: Extract) -> str:
        name = extract.name
        about = {
            "conversion": extract.conversion().model_dump(),
            "stamp": _stamp(Path(extract.file)),
        }
        converted = self.add("convert", f"convert_{name}", about, label=name)
        settings, needs = {"extract": extract.model_dump()}, {"converted": [converted]}
        selected = self.add("select", f"select_{name}", settings, needs, label=name)
        self._carry(converted, selected)
        return selected

    def _add_groups(self, selections: Sequence[str]) -> None:
        """Give the conversions and selections that are new their processes."""
        converted = {s: self.jobs[s].needed[0] for s in selections if not self.jobs[s].group}
        new = [folder for folder in set(converted.values()) if not self.jobs[folder].group]
        files = {folder: self.jobs[folder].settings["conversion"]["file"] for folder in new}
        # In order of the files, so that the groups do not follow the keys.
        sizes = {f: unpacked_size(Path(files[f])) for f in sorted(new, key=lambda f: (files[f], f))}
        for members in sizing.file_groups(sizes):
            self._add_group("ingest", members, {})
        by_carrier: dict[str, list[str]] = {}
        for selection, folder in converted.items():
            by_carrier.setdefault(str(self.jobs[folder].group), []).append(selection)
        for carrier, members in sorted(by_carrier.items()):
            self._add_group("select_again", members, {"converted": [carrier]}, carrier)

    def _add_group(
        self, step: str, members: Sequence[str], needs: Folders, carrier: str | None = None
    ) -> None:
        sources = {self.jobs[member].name.partition("_")[2] for member in members}
        label = min(sources) if len(sources) == 1 else "sources"
        settings, needs = {"files": sorted(self._files_of(members))}, {**needs, "members": members}
        group = self.add(step, f"{step}_{label}", settings, needs, label=label, carrier=carrier)
        for member in members:
            self.jobs[member] = replace(self.jobs[member], group=group)

    def _add_joins(self, files: Sequence[Extract], selections: Mapping[int, str]) -> list[str]:
        name, own = files[0].name, [selections[id(extract)] for extract in files]
        if (joining := files[0].joining) is None:
            return own
        others = [self._add_joins(link.extracts, selections) for link in joining.links]
        settings = {"join": joining.model_dump(), "own": own, "others": others}
        needs = {"joined": [folder for folders in (own, *others) for folder in folders]}
        return [self.add("ingest", f"join_{name}", settings, needs, label=f"{name}-joined")]


def _stamp(file: Path) -> list[int]:
    """DuckDB may hold a database's latest rows in a log beside it."""
    log = file.with_name(f"{file.name}.wal")
    return file_stamp(file) + (file_stamp(log) if log.exists() else [])
