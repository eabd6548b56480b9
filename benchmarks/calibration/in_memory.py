"""A study's analyses through their own `part` and `reduce`, with no files and no figures."""

import inspect
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from unittest.mock import patch

import polars as pl

from lexisflow.analyses import AnalysisResult, Caution, FollowUp, Inputs, Parts
from lexisflow.analyses.design import DesignResult
from lexisflow.cohort.counts import Counts
from lexisflow.cohort.design.arms import read_baseline
from lexisflow.cohort.design.assignment import Assignment, assign
from lexisflow.cohort.design.following import follow_members
from lexisflow.cohort.design.table_one import members_sums
from lexisflow.cohort.records.source_rows import SourceRows
from lexisflow.cohort.table_checks import table_checks
from lexisflow.study import Study
from lexisflow.study.analysis_types import TYPES, analysis_type
from lexisflow.study.fields import Kind
from lexisflow.study.needs import cohort_fields

_DTYPES = {
    "id": pl.Int64,
    "date": pl.Date,
    "number": pl.Float64,
    "text": pl.String,
    "code": pl.Categorical,
}


@dataclass(frozen=True)
class Replicate:
    """A study of one simulated register."""

    study: Study
    sources: Mapping[str, pl.DataFrame]
    _tables: dict[str, pl.DataFrame] = field(default_factory=dict, init=False)
    _checks: dict[str, dict[str, pl.DataFrame]] = field(default_factory=dict, init=False)

    @cached_property
    def follow_up(self) -> FollowUp:
        if self.study.design is None:
            return FollowUp.of_records(self._records())
        (follow_up,) = follow_members(self._records(), self._assignment.members(0))
        return follow_up

    @cached_property
    def _assignment(self) -> Assignment:
        return assign(self.study.design, [read_baseline(self._records())])

    @cached_property
    def _design_cautions(self) -> list[Caution]:
        if self.study.design is None:
            return []
        summary = self._assignment.summary
        sums = [summary["sums"], members_sums(self.follow_up)]
        return DesignResult.of_sums(self.study.design, summary, sums).cautions(self.study.names)

    def _records(self) -> SourceRows:
        shards = {
            source: self.sources[source]
            .lazy()
            .select(**{name: _typed(need.column, need.kind) for name, need in needs.items()})
            for source, needs in cohort_fields(self.study).items()
        }
        return SourceRows(self.study, shards, Counts())

    def checks(self, table: str) -> dict[str, pl.DataFrame]:
        if table not in self._checks:
            self._checks[table] = table_checks(self.follow_up, self.study.tables[table])
        return self._checks[table]

    def table(self, name: str) -> pl.DataFrame:
        if name not in self._tables:
            keys = self.study.tables[name]
            found = self.follow_up.tabulate(split=keys.split, by=keys.by, outcome=keys.outcome)
            self._tables[name] = found
        return self._tables[name]

    def result(self, name: str, seed: int = 0) -> AnalysisResult:
        """One analysis's result, with all the cautions that its report would have.

        A type that draws at random gets `seed`. With one seed for all replicates, the luck of that
        seed would look like bias.
        """
        settings = self.study.analyses[name]
        if hasattr(settings, "seed"):
            settings = settings.model_copy(update={"seed": seed})
        module, table = _run_module(settings.type), settings.table_read()
        job = {"analysis": settings}
        job |= {"table": self.study.tables[table].model_dump()} if table else {}
        inputs = _Inputs(Path(), Path(), job, replicate=self)
        if settings.reads_cohort() or (self.study.is_weighted and settings.weights_its_table()):
            more = [inputs] if settings.part_reads_sources() else []
            part = module.part(settings, self.follow_up, *more)
            inputs = replace(inputs, parts=_Parts(frames=[part]))
        result = module.reduce(settings, inputs)
        return replace(
            result, cautions=[*self._design_cautions, *inputs.cautions, *result.cautions]
        )


@dataclass(frozen=True, kw_only=True)
class _Parts(Parts):
    frames: Sequence[Mapping[str, pl.DataFrame]]

    def __iter__(self) -> Iterator[dict[str, pl.DataFrame]]:
        return map(dict, self.frames)

    def each(self, name: str) -> Iterator[pl.DataFrame]:
        return (part[name] for part in self.frames)

    def scans(self, name: str) -> Iterator[pl.LazyFrame]:
        return (rows.lazy() for rows in self.each(name))


@dataclass(frozen=True, kw_only=True)
class _Inputs(Inputs):
    replicate: Replicate

    @cached_property
    def study(self) -> Study:
        return self.replicate.study

    def table(self, name: str) -> pl.DataFrame:
        return self.replicate.table(name)

    def source(self, name: str, columns: Sequence[tuple[str, Kind]]) -> pl.DataFrame:
        return self.replicate.sources[name].select(_typed(*pair) for pair in dict(columns).items())

    def _table_check(self, name: str) -> pl.DataFrame:
        assert self._analysis.checks_its_table()
        return self.replicate.checks(self._analysis.table_read())[name]

    def most_cases_each(self, to: Sequence[str] | None) -> int:
        return 1  # Only disclosure control reads it.


@contextmanager
def no_figures() -> Iterator[None]:
    """Switch off what returns figures in the analyses, since drawing costs more than fitting."""
    for name in TYPES:
        _run_module(name)
    modules = [x for name, x in sys.modules.items() if name.startswith("lexisflow.analyses.")]
    classes = {x for module in modules for x in vars(module).values() if inspect.isclass(x)}
    with ExitStack() as stack:
        for owner in (*modules, *classes):
            for name, member in list(vars(owner).items()):
                returned = inspect.isfunction(member) and member.__annotations__.get("return")
                if "ResultFigure" in str(returned):
                    stack.enter_context(patch.object(owner, name, lambda *_, **__: {}))
        yield


def _run_module(name: str) -> ModuleType:
    return import_module(analysis_type(name).run_module)


def _typed(column: str, kind: Kind) -> pl.Expr:
    return pl.col(column).cast(_DTYPES[kind])
