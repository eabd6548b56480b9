"""The jobs that a study needs, each with the slice of the study that it depends on."""

import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lexisflow.core.files import write_json
from lexisflow.ingest.extracts import Extract, analysis_extracts, cohort_extracts, power_of_two
from lexisflow.pipeline.graph import Graph, Job
from lexisflow.pipeline.ingest_jobs import add_ingests
from lexisflow.pipeline.layout import ANALYSIS_SUMMARY, Layout
from lexisflow.study import Study

_BYTES_PER_SHARD = 512 << 20
_MOST_SHARDS = 1024


class Plan(Graph):
    """All jobs of a study whose paths are relative to `folder`."""

    def __init__(
        self, study: Study, folder: Path, results: Path, shards: int | None = None
    ) -> None:
        super().__init__()
        self.study, self.layout = study, Layout(results)
        self._folder, self._content = folder, study.model_dump()
        cohort_files = cohort_extracts(study, folder)
        self._cohort_shards = add_ingests(self, cohort_files)
        self.tables = self._tables(cohort_files, shards) if study.cohort else None
        self.analyses = {name: self._analysis(name) for name in sorted(study.analyses)}
        self.report = self._report()
        self.confirm = self.add(
            "confirm", "confirm", {"analyses": sorted(study.analyses)}, [self.report.key]
        )

    def of_step(self, step: str) -> list[Job]:
        """The jobs of one step."""
        return [job for job in self.jobs.values() if job.step == step]

    def save(self) -> None:
        """Write each job's spec, from which it runs on any node without reading the study."""
        for job in self.jobs.values():
            if not (path := self.layout.spec(job.key)).exists():
                write_json(path, {"step": job.step, "name": job.name, "settings": job.settings})

    def inputs(self, key: str) -> list[str]:
        """The folders that a job reads."""
        return [str(self.layout.folder(need)) for need in self.jobs[key].needs]

    def published(self, job: Job) -> list[str]:
        """The paths of `job.publishes`."""
        return [str(self.layout.root / path) for path in job.publishes]

    def targets(self) -> list[str]:
        """All that a finished run has made."""
        published = [path for job in self.jobs.values() for path in self.published(job)]
        return [*published, str(self.layout.folder(self.confirm.key))]

    @property
    def command(self) -> str:
        """The shell command that runs the job whose key follows it."""
        return shlex.join(
            [sys.executable, "-P", "-m", "lexisflow.pipeline.job", str(self.layout.root)]
        )

    def _slice(self, *sections: str) -> dict[str, Any]:
        return {section: self._content[section] for section in sections}

    def _following(self, *more: str) -> dict[str, Any]:
        """What following the cohort depends on."""
        study = self._slice("calendar", "cohort", "events", "history", "drugs", *more)
        study["sources"] = {name: self._content["sources"][name] for name in self._cohort_shards}
        return {"study": study, "shards": self._cohort_shards}

    def _tables(self, extracts: Mapping[str, Sequence[Extract]], shards: int | None) -> Job:
        size = sum(Path(file.file).stat().st_size for files in extracts.values() for file in files)
        count = power_of_two(shards or size / _BYTES_PER_SHARD, 1, _MOST_SHARDS)
        parts = [
            self.add(
                "follow_up",
                f"follow_up_{shard}",
                {**self._following("tables"), "shard": shard, "of": count},
                _keys(self._cohort_shards),
            ).key
            for shard in range(count)
        ]
        names = sorted(self.study.tables)
        files = [f"tables/{name}.{form}" for name in names for form in ("csv", "parquet")]
        return self.add("tables", "tables", {"tables": names, "parts": parts}, parts, files)

    def _analysis(self, name: str) -> Job:
        analysis = self.study.analyses[name]
        sources = add_ingests(self, analysis_extracts(self.study, self._folder, name))
        settings = {"name": name, "analysis": analysis.model_dump(), "sources": sources}
        needs = _keys(sources)
        if (table := analysis.table_read()) is not None:
            assert self.tables is not None
            settings["table"] = self._content["tables"][table]
            needs.append(self.tables.key)
        if analysis.reads_cohort():
            assert self.tables is not None
            settings["cohort"] = self._following()
            # After the tables, so that a fault in the cohort stops the run before results move.
            needs += [self.tables.key, *_keys(self._cohort_shards)]
        summary = f"analyses/{name}/{ANALYSIS_SUMMARY}"
        return self.add("analysis", f"analysis_{name}", settings, needs, [summary])

    def _report(self) -> Job:
        settings = {
            "study": self._content,
            "tables": self.tables.key if self.tables else None,
            "ingests": sorted(job.key for job in self.of_step("ingest")),
            "jobs": {key: job.name for key, job in self.jobs.items()},
        }
        files = ["report.html", "provenance.json", "flow.csv"]
        return self.add("report", "report", settings, self.jobs, files)


def _keys(by_source: Mapping[str, Sequence[str]]) -> list[str]:
    return [key for keys in by_source.values() for key in keys]
