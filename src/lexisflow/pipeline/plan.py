"""The jobs that a study needs, each with the slice of the study that it depends on."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lexisflow.core.files import write_json
from lexisflow.core.workflow import ANALYSIS_SUMMARY
from lexisflow.ingest.extracts import analysis_extracts, cohort_extracts
from lexisflow.pipeline import sizing
from lexisflow.pipeline.graph import Graph, Job
from lexisflow.pipeline.ingest_jobs import add_ingests
from lexisflow.pipeline.layout import Layout
from lexisflow.pipeline.schedule import Resources, Schedule, Slot
from lexisflow.study import Study


class Plan(Graph):
    """All jobs of a study whose paths are relative to `folder`, and of its scenarios."""

    def __init__(
        self,
        study: Study,
        folder: Path,
        results: Path,
        shards: int | None = None,
        scenarios: Mapping[str, Study] | None = None,
    ) -> None:
        super().__init__()
        self.layout = Layout(results)
        main = _Variant(self, study, folder, shards, None)
        others = {
            name: _Variant(self, variant, folder, shards, name).description()
            for name, variant in sorted((scenarios or {}).items())
        }
        described = {"main": main.description(), "scenarios": others}
        made = list(self.jobs)
        files = ["report.html", "provenance.json", *([] if study.cohort else ["flow.csv"])]
        last = [self.add("report", "report", described, [*made, *main.add_overview()], files)]
        if study.disclosure:
            overlay = main.add_overlay(study.disclosure.min_count)
            settings = {**described, "overlay": overlay}
            needs, files = [*made, *overlay], ["release/report.html"]
            last.append(self.add("release", "release", settings, needs, files))
        analyses = [job.publishes[0] for job in self.of_step("analysis")]
        names = {key: job.name for key, job in self.jobs.items()}
        self.add(
            "finish", "finish", {"analyses": analyses, "jobs": names}, [job.key for job in last]
        )

    def of_step(self, step: str) -> list[Job]:
        """The jobs of one step."""
        return [job for job in self.jobs.values() if job.step == step]

    def save(self) -> None:
        """Write each job's spec, from which it runs on any node without reading the study."""
        for job in self.jobs.values():
            if not (path := self.layout.spec(job.key)).exists():
                write_json(path, {"step": job.step, "name": job.name, "settings": job.settings})

    def schedule(self) -> Schedule:
        """The jobs with their resources."""
        slots = (
            Slot(job.step, job.name, job.key, job.needs, job.publishes, self._resources(job))
            for job in self.jobs.values()
        )
        return Schedule(self.layout.top, slots)

    def megabytes(self, keys: Sequence[str]) -> float:
        """The size of the files that these jobs stand on."""
        files, waiting, seen = set(), list(keys), set()
        while waiting:
            if (key := waiting.pop()) not in seen:
                seen.add(key)
                waiting += self.jobs[key].needs
                files.add(_file_of(self.jobs[key]))
        return sizing.megabytes(files - {""})

    def _resources(self, job: Job) -> Resources:
        size = self.megabytes([job.key])
        if job.step == "ingest":
            return sizing.ingest_resources(size, _file_of(job))
        if job.step == "follow_up":
            return sizing.follow_up_resources(size / job.settings["of"])
        if "cohort" in job.settings or job.step in ("overlay", "release"):
            return sizing.cohort_analysis_resources(size)
        return sizing.summary_resources(0 if job.step == "finish" else size)


class _Variant:
    """Adds the jobs of the main study or of one scenario. Jobs that two share are there once."""

    def __init__(
        self, plan: Plan, study: Study, folder: Path, shards: int | None, scenario: str | None
    ) -> None:
        self._plan, self._study, self._folder, self._scenario = plan, study, folder, scenario
        self._content = study.model_dump()
        self._shards = add_ingests(plan, cohort_extracts(study, folder))
        self._ingests = _keys(self._shards)
        self._tables = self._add_tables(shards) if study.cohort else None
        self._analyses = {name: self._add_analysis(name).key for name in sorted(study.analyses)}

    def description(self) -> dict[str, Any]:
        """What the report needs to know of it."""
        return {
            "study": self._content,
            "ingests": sorted(set(self._ingests)),
            "tables": self._tables and self._tables.key,
            "analyses": self._analyses,
        }

    def add_overview(self) -> list[str]:
        """Add the job that describes its cohort, if it has one, and return its key."""
        if self._tables is None:
            return []
        settings, needs = self._about(self._tables), [self._tables.key]
        return [self._plan.add("overview", "overview", settings, needs, ["flow.csv"]).key]

    def add_overlay(self, min_count: int) -> list[str]:
        """Add the job that finds how its tables overlap, if it has any, and return its key."""
        if self._tables is None:
            return []
        settings = {**self._about(self._tables), "min_count": min_count}
        needs = [self._tables.key, *_keys(self._shards)]
        return [self._plan.add("overlay", "overlay", settings, needs).key]

    def _about(self, tables: Job) -> dict[str, Any]:
        """Like `description`, without the analyses."""
        return {**self._following("tables"), "tables": tables.key, "ingests": []}

    def _following(self, *more: str) -> dict[str, Any]:
        """What following the cohort depends on."""
        study = {key: self._content[key] for key in (*Study.follow_up_sections, *more)}
        used = list(self._shards)
        for name in used:
            used += {join.source for join in self._study.sources[name].join}.difference(used)
        study["sources"] = {name: self._content["sources"][name] for name in used}
        return {"study": study, "shards": self._shards}

    def _add_published(
        self, step: str, name: str, settings: dict[str, Any], needs: list[str], files: list[str]
    ) -> Job:
        if self._scenario:
            # No name in a study holds a colon, so this one is no other job's.
            name = f"scenario:{self._scenario}:{name}"
            files = [f"scenarios/{self._scenario}/{file}" for file in files]
        return self._plan.add(step, name, {**settings, "scenario": self._scenario}, needs, files)

    def _add_tables(self, shards: int | None) -> Job:
        ingests = _keys(self._shards)
        count = sizing.shard_count(self._plan.megabytes(ingests), shards)
        settings = self._following("tables")
        parts = [
            self._plan.add("follow_up", "follow_up", {**settings, "shard": i, "of": count}, ingests)
            for i in range(count)
        ]
        names, keys = sorted(self._study.tables), [part.key for part in parts]
        files = [f"tables/{name}.{form}" for name in names for form in ("csv", "parquet")]
        return self._add_published(
            "tables", "tables", {"tables": names, "parts": keys}, keys, files
        )

    def _add_analysis(self, name: str) -> Job:
        analysis = self._study.analyses[name]
        sources = add_ingests(self._plan, analysis_extracts(self._study, self._folder, name))
        settings = {"name": name, "analysis": analysis.model_dump(), "sources": sources}
        needs = _keys(sources)
        self._ingests += needs
        if (table := analysis.table_read()) is not None:
            settings["table"] = self._content["tables"][table]
        if analysis.reads_cohort():
            settings["cohort"] = self._following()
            needs += _keys(self._shards)
        # Waiting for the tables also lets a fault in the cohort stop the run before results move.
        if self._tables and (table is not None or analysis.reads_cohort()):
            needs.append(self._tables.key)
            settings["tables"] = self._tables.key
        summary = f"analyses/{name}/{ANALYSIS_SUMMARY}"
        return self._add_published("analysis", f"analysis_{name}", settings, needs, [summary])


def _keys(by_source: Mapping[str, Sequence[str]]) -> list[str]:
    return [key for keys in by_source.values() for key in keys]


def _file_of(job: Job) -> str:
    return str(job.settings.get("extract", {}).get("file", ""))
