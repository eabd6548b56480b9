"""Reading what the jobs of a study have made, for its report and its release."""

import platform
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import polars as pl

from lexisflow.cohort.counts import Counts
from lexisflow.core.storage.files import read_json
from lexisflow.core.workflow import ANALYSIS_SUMMARY, FORMAT_VERSION, scenario_folder
from lexisflow.ingest.notes import file_counts
from lexisflow.ingest.shards import SUMMARY
from lexisflow.study import Study, parse_study

_SOFTWARE = (
    "lexisflow",
    "snakemake",
    "polars",
    "duckdb",
    "numba",
    "numpy",
    "scipy",
    "statsmodels",
    "formulaic",
)


@dataclass(frozen=True)
class StudyOutputs:
    """The main study or a scenario, as `_Variant.description` of the plan gives it."""

    #: The results folder, and the one with the folders that the description names.
    results: Path
    work: Path
    description: Mapping[str, Any]
    scenario: str | None = None

    @classmethod
    def by_scenario(
        cls, results: Path, work: Path, settings: Mapping[str, Any]
    ) -> dict[str | None, "StudyOutputs"]:
        """The main study, under None, and then its scenarios."""
        variants = {None: settings["main"], **settings["scenarios"]}
        return {name: cls(results, work, each, name) for name, each in variants.items()}

    @property
    def root(self) -> Path:
        """The folder with its tables/ and analyses/."""
        return scenario_folder(self.results, self.scenario)

    @cached_property
    def study(self) -> Study:
        return parse_study(self.description["study"])

    @property
    def _folder(self) -> Path:
        return self.work / self.description["tables"]

    def tables(self) -> dict[str, pl.DataFrame]:
        folder = self.root / "tables"
        return {n: pl.read_parquet(folder / f"{n}.parquet", glob=False) for n in self.study.tables}

    def cohort_table(self, name: str) -> pl.DataFrame:
        """`transitions` or `baseline`."""
        return pl.read_parquet(self._folder / f"{name}.parquet", glob=False)

    def analysis_folder(self, name: str) -> Path:
        """The folder of an analysis's job."""
        return self.work / self.description["analyses"][name]

    def analyses(self) -> dict[str, dict[str, Any]]:
        """Each analysis's summary."""
        names = self.description["study"]["analyses"]
        return {name: read_json(self.root / "analyses" / name / ANALYSIS_SUMMARY) for name in names}

    @cached_property
    def ingests(self) -> list[dict[str, Any]]:
        """The summary of each file and join."""
        summaries = (read_json(self.work / job / SUMMARY) for job in self.description["ingests"])
        return sorted(summaries, key=lambda summary: (summary["source"], summary["file"]))

    @cached_property
    def counts(self) -> Counts:
        """All that was counted, from reading files to adding up tables."""
        counts = Counts()
        if self.description["tables"]:
            counts = Counts.from_json(read_json(self._folder / "counts.json"))
        for name, analysis in sorted(self.study.analyses.items()):
            if analysis.records_read():
                own = read_json(self.analysis_folder(name) / "counts.json")
                counts.add_other_keys(Counts.from_json(own))
        found = file_counts(self.ingests)
        found |= {
            (summary["source"], summary["file"], "rows read", summary["rows_read"], False)
            for summary in self.ingests
            if summary["sha256"]
        }
        for source, _, what, count, is_warning in sorted(found):
            counts.count(f"sources.{source}", what, count, "warning" if is_warning else "note")
        return counts

    def provenance(self) -> dict[str, Any]:
        """What provenance.json holds."""
        inputs = {
            (summary["source"], summary["file"]): {
                **{name: summary[name] for name in ("source", "file", "sha256")},
                "rows": summary["rows"] + summary["rows_unasked"],
            }
            for summary in self.ingests
            if summary["sha256"]
        }
        return {
            "format_version": FORMAT_VERSION,
            "study": _without_infinity(self.description["study"]),
            "inputs": list(inputs.values()),
            "software": {"python": platform.python_version(), **{n: version(n) for n in _SOFTWARE}},
        }


def as_written(variants: Mapping[str | None, StudyOutputs]) -> dict[str | None, Study]:
    """Each variant's study, in the order of the study file, which a job's sorted settings lose."""
    studies = {}
    for scenario in (None, *variants[None].description["order"]["scenarios"]):
        if found := variants.get(scenario):
            ordered = {
                section: {name: getattr(found.study, section)[name] for name in names}
                for section, names in found.description["order"].items()
            }
            studies[scenario] = found.study.model_copy(update=ordered)
    return studies


def _without_infinity(content: Any) -> Any:
    """JSON has no infinity, so it is spelled as in a study file."""
    if isinstance(content, dict):
        return {key: _without_infinity(value) for key, value in content.items()}
    if isinstance(content, list):
        return [_without_infinity(value) for value in content]
    return {float("inf"): ".inf", float("-inf"): "-.inf"}.get(content, content)
