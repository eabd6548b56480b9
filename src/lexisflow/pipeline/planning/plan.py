"""The jobs that a study needs, each with the slice of the study that it depends on."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lexisflow.core.workflow import ANALYSIS_SUMMARY, DESIGN, export_index
from lexisflow.ingest.extracts import analysis_extracts, cohort_extracts, record_extracts
from lexisflow.pipeline.graph import Graph
from lexisflow.pipeline.layout import FINISH
from lexisflow.pipeline.planning import sizing
from lexisflow.pipeline.planning.jobs import Folders, GrowingGraph
from lexisflow.pipeline.planning.keys import code_key, type_key
from lexisflow.pipeline.publishing import require_known_format
from lexisflow.study import Study
from lexisflow.study.sections.labels import OWN_SECTIONS


def plan(
    study: Study,
    folder: Path,
    results: Path,
    shards: int | None = None,
    scenarios: Mapping[str, Study] | None = None,
) -> Graph:
    """All jobs of a study whose paths are relative to `folder`, and of its scenarios."""
    require_known_format(results)
    graph = GrowingGraph(results)
    main = _Variant(graph, study, folder, shards, None)
    others = {
        name: _Variant(graph, variant, folder, shards, name)
        for name, variant in sorted((scenarios or {}).items())
    }
    variants = [main, *others.values()]
    described = {
        "main": main.description(),
        "scenarios": {name: variant.description() for name, variant in others.items()},
    }
    made = {
        "ingests": [job for variant in variants for job in variant.ingests],
        "tables": [variant.tables for variant in variants if variant.tables],
        "balance": [job for variant in variants for job in variant.balance],
        "analyses": [job for variant in variants for job in variant.analyses.values()],
    }
    files = {"page": ["report.html"], "provenance": ["provenance.json"], "quality": ["quality.csv"]}
    files |= {"word": ["report.docx"], "flow": [] if study.cohort else ["flow.csv"]}
    needs = {**made, "overview": main.add_overview()}
    last = [graph.add("report", "report", described, needs, files)]
    if study.disclosure:
        overlay = {"overlay": main.add_overlay(study.disclosure.min_count)}
        files = {"page": ["release/report.html"], "word": ["release/report.docx"]}
        last.append(graph.add("release", "release", described | overlay, made | overlay, files))
    last += [job for variant in variants for job in variant.add_exports()]
    settings = {
        "jobs": {job.folder: job.name for job in graph.jobs.values()},
        "analyses": {job.folder: job.publishes["summary"][0] for job in graph.of_step("analysis")},
    }
    graph.add(FINISH, FINISH, settings, {"results": last})
    return graph


class _Variant:
    """Adds the jobs of the main study or of one scenario."""

    def __init__(
        self,
        graph: GrowingGraph,
        study: Study,
        folder: Path,
        shards: int | None,
        scenario: str | None,
    ) -> None:
        self._graph, self._study, self._folder, self._scenario = graph, study, folder, scenario
        self._content = study.model_dump()
        self._shards = graph.add_ingests(cohort_extracts(study.with_analyses(), folder))
        self.ingests = _all(self._shards)
        cohort_mb = graph.megabytes(self._shards[study.cohort.source]) if study.cohort else 0
        count = sizing.shard_count(graph.megabytes(self.ingests), cohort_mb, shards)
        self._design: list[str] = []
        if study.design:
            self._design = [self._add_design(count)]
        self._follow_up = self._add_follow_up(count) if study.cohort else []
        self.balance = [self._add_balance()] if study.design else []
        self.tables = self._add_tables() if study.cohort else None
        self.analyses = {name: self._add_analysis(name) for name in sorted(study.analyses)}

    def description(self) -> dict[str, Any]:
        """What the report needs to know of it."""
        return {
            "study": self._content,
            "ingests": sorted(set(self.ingests)),
            "tables": self.tables,
            "balance": next(iter(self.balance), None),
            "analyses": self.analyses,
            "order": {x: list(self._content[x]) for x in ("tables", "analyses", "scenarios")},
        }

    def add_overview(self) -> list[str]:
        """Add the job that describes its cohort, if it has one."""
        if self.tables is None:
            return []
        files = {name: [f"{name}.csv"] for name in ("flow", "baseline", "transitions")}
        files["flow_diagram"] = ["figures/flow.svg"]
        needs = {"tables": [self.tables]}
        settings = {**self._about_tables(), "labels": self._content["labels"]}
        settings["code"] = code_key("overview")
        return [self._graph.add("overview", "overview", settings, needs, files)]

    def add_overlay(self, min_count: int) -> list[str]:
        """Add the job that finds how its tables overlap, if it has any."""
        if self.tables is None:
            return []
        # In the order of `all_tables`, which ends in the table by state alone.
        tables: list[dict[str, Any]] = [
            *(table for _, table in sorted(self._content["tables"].items())),
            {},
        ]
        what = {"overlay": tables, "min_count": min_count, "code": code_key("overlay")}
        parts = {"parts": self._add_parts("overlay", what)}
        settings = {**self._about_tables(), "min_count": min_count, **parts}
        needs = {"tables": [self.tables], **parts}
        return [self._graph.add("overlay", "overlay", settings, needs)]

    def add_exports(self) -> list[str]:
        """Add a job for each shard of each export, and one that lists what they wrote."""
        if not (self.tables and self._study.exports):
            return []
        written = {}
        for name, export in sorted(self._content["exports"].items()):
            rows = {key: value for key, value in export.items() if key != "format"}
            parts = self._add_parts(f"export_{name}", {"export": rows})
            # Every part has a column for each state that anyone enters, so each waits for all.
            needs = {"parts": parts, "tables": [self.tables]}
            settings = {"name": name, "format": export["format"], "parts": parts}
            written[name] = [
                self._add_published("export", f"export_{name}@{i}", settings | {"shard": i}, needs)
                for i in range(len(parts))
            ]
        indexes = {"index": [export_index(name) for name in written]}
        needs = {"shards": _all(written)}
        return [self._add_published("exports", "exports", {"exports": written}, needs, indexes)]

    def _about_tables(self) -> dict[str, Any]:
        """Like `description`, without the analyses."""
        return {**self._following("tables"), "tables": self.tables, "ingests": []}

    def _following(self, *more: str, shards: Folders | None = None) -> dict[str, Any]:
        """What following the cohort depends on, with its own `shards` or with others."""
        shards = shards or self._shards
        study = {key: self._content[key] for key in (*Study.follow_up_sections, *more)}
        used = list(shards)
        for name in used:
            used += {join.source for join in self._study.sources[name].join}.difference(used)
        study["sources"] = {name: self._content["sources"][name] for name in used}
        return {"study": study, "shards": shards, "assigned": self._design}

    def _add_published(
        self,
        step: str,
        name: str,
        settings: Mapping[str, Any],
        needs: Folders,
        files: Folders | None = None,
    ) -> str:
        if scenario := self._scenario:
            # No name in a study holds an @, so this one is no other job's.
            name = f"{name}@@{scenario}"
            files = {
                role: [f"scenarios/{scenario}/{file}" for file in listed]
                for role, listed in (files or {}).items()
            }
        return self._graph.add(step, name, {**settings, "scenario": scenario}, needs, files)

    def _add_design(self, count: int) -> str:
        """Add each shard's baseline, and the job that makes the scores and sets from them."""
        assert self._study.design is not None
        settings, needs = {**self._following(), "of": count}, {"shards": self.ingests}
        settings["study"]["design"] = self._study.design.before_scores().model_dump()
        baselines = [
            self._graph.add(
                "baseline", "baseline", settings | {"shard": i}, needs, label=f"shard-{i}"
            )
            for i in range(count)
        ]
        settings = {"design": self._content["design"], "baselines": baselines}
        return self._graph.add("design", "design", settings, {"baselines": baselines})

    def _add_balance(self) -> str:
        design, (assigned,) = self._content["design"], self._design
        scored = bool(design["propensity"])
        sheets, figures = (
            ["arms", "balance", *["propensity"] * scored],
            ["balance", *["overlap"] * scored],
        )
        files = {
            "sheets": [f"{DESIGN}/{name}.csv" for name in sheets],
            "figures": [f"{DESIGN}/{name}.svg" for name in figures],
        }
        settings = {"assigned": assigned, "parts": self._follow_up}
        settings |= {"study": self._following()["study"], "labels": self._content["labels"]}
        needs = {"design": self._design, "parts": self._follow_up}
        return self._add_published("balance", "balance", settings, needs, files)

    def _add_follow_up(self, count: int) -> list[str]:
        settings = {**self._following("tables"), "of": count}
        needs = {"shards": self.ingests, "design": self._design}
        return [
            self._graph.add(
                "follow_up", "follow_up", settings | {"shard": i}, needs, label=f"shard-{i}"
            )
            for i in range(count)
        ]

    def _add_parts(
        self, name: str, what: Mapping[str, Any], sources: Folders | None = None
    ) -> list[str]:
        """Add each shard's part of an analysis or an export, which may read further `sources`."""
        settings = {**self._following(), **what, "of": len(self._follow_up)}
        if sources:
            settings["sources"] = sources
        carriers = self._carriers(_all(sources or {}))
        return [
            self._graph.add(
                "part",
                f"part_of_{name}",
                # A scenario with other tables has another carrier, and so parts of its own.
                settings | {"shard": i, "carrier": carrier},
                {"shards": [*_all(self._shards), *_all(sources or {})], "design": self._design},
                label=f"{name}-{i}",
                carrier=carrier,
            )
            for i, carrier in enumerate(carriers)
        ]

    def _carriers(self, folders: Sequence[str]) -> Sequence[str | None]:
        """For each shard, the job that also makes a part that reads these `folders`, or None.

        A `follow_up` job selects the further rows itself if they are not ready. That must not mean
        a join, nor large files that it would not wait for anyway.
        """
        graph, own = self._graph, _all(self._shards)
        further_mb = graph.megabytes([*own, *folders]) - graph.megabytes(own)
        is_plain = all(folder in own or graph.jobs[folder].step == "select" for folder in folders)
        is_carried = is_plain and sizing.is_quick(further_mb)
        return self._follow_up if is_carried else [None] * len(self._follow_up)

    def _add_parts_with_records(
        self, name: str, what: Mapping[str, Any], sources: Folders
    ) -> list[str]:
        """Add the parts of an analysis that chooses records, and the jobs that read those.

        They are selected apart, so that no other job depends on them.
        """
        study = self._study.with_analyses(name)
        # A design repeats its members' records as it follows them, so it needs all in one place.
        extracts = cohort_extracts if self._design else record_extracts
        shards = self._graph.add_ingests(extracts(study, self._folder))
        self.ingests = [*self.ingests, *_all(shards)]
        own = self._following(shards={**self._shards, **shards})
        own["shards"], own["study"]["analyses"] = shards, {name: what["analysis"]}
        if table := study.analyses[name].table_read():
            own["study"]["tables"] = {table: self._content["tables"][table]}
        settings = own if self._design else {**self._following(), "records": own}
        settings |= {**what, "of": len(self._follow_up), "sources": sources}
        folders = [*_all({} if self._design else self._shards), *_all(shards), *_all(sources)]
        carriers = [None] * len(self._follow_up) if self._design else self._carriers(folders)
        return [
            self._graph.add(
                "part",
                f"part_of_analysis_{name}",
                settings | {"shard": i, "carrier": carrier},
                {"shards": folders, "design": self._design},
                label=f"analysis_{name}-{i}",
                carrier=carrier,
            )
            for i, carrier in enumerate(carriers)
        ]

    def _add_tables(self) -> str:
        names, parts = sorted(self._study.tables), {"parts": self._follow_up}
        files = {form: [f"tables/{name}.{form}" for name in names] for form in ("csv", "parquet")}
        needs = {**parts, "design": self._design}
        return self._add_published("tables", "tables", {"tables": names, **needs}, needs, files)

    def _add_analysis(self, name: str) -> str:
        analysis = self._study.analyses[name]
        sources = self._graph.add_ingests(analysis_extracts(self._study, self._folder, name))
        self.ingests = [*self.ingests, *_all(sources)]
        what = {"analysis": analysis.model_dump(), "code": type_key(analysis.type)}
        settings: dict[str, Any] = {"name": name, **what, "sources": sources, "parts": []}
        # Only jobs that write words get the labels, so that to change one follows nobody again.
        labels = self._content["labels"].items()
        settings["labels"] = {x: y for x, y in labels if x.partition(".")[0] not in OWN_SECTIONS}
        if (table := analysis.table_read()) is not None:
            settings["table"] = self._content["tables"][table]
        read = sources if analysis.part_reads_sources() else {}
        if analysis.records_read():
            settings["parts"] = self._add_parts_with_records(name, what, read)
        elif analysis.reads_cohort():
            settings["parts"] = self._add_parts(f"analysis_{name}", what, read)
        elif table is not None and self._study.is_weighted and analysis.weights_its_table():
            study = self._following()["study"] | {"tables": {table: settings["table"]}}
            settings["parts"] = self._add_parts(f"analysis_{name}", what | {"study": study})
        settings["checks"] = []
        if table is not None and analysis.checks_its_table():
            checked = {key: settings["table"][key] for key in ("split", "outcome")}
            settings["checks"] = self._add_parts(f"table_{table}", {"checked": checked})
        parts = [*settings["parts"], *settings["checks"]]
        needs = {"sources": _all(sources), "parts": parts, "tables": []}
        # Waiting for the tables also lets a fault in the cohort stop the run before results move.
        if self.tables and (table is not None or analysis.reads_cohort()):
            settings |= {"tables": self.tables, "cohort": self._following()}
            settings["balance"] = needs["balance"] = self.balance
            needs["tables"] = [self.tables]
        summary = {"summary": [f"analyses/{name}/{ANALYSIS_SUMMARY}"]}
        return self._add_published("analysis", f"analysis_{name}", settings, needs, summary)


def _all(folders: Mapping[str, Sequence[str]]) -> list[str]:
    return [folder for listed in folders.values() for folder in listed]
