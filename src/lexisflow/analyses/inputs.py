"""What an analysis may read: a table, tabulated sources, or the cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from lexisflow.analyses.parts import Parts
from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.at_risk import states_at_risk
from lexisflow.analyses.shared.population import population_cells
from lexisflow.analyses.shared.settings.rates import RateAnalysis
from lexisflow.core.errors import LexisflowError
from lexisflow.core.files import read_json
from lexisflow.core.groups import pooled
from lexisflow.ingest.shards import scan_shards
from lexisflow.study import Study, parse_study
from lexisflow.study.analyses import Analysis, parse_analysis
from lexisflow.study.fields import Kind
from lexisflow.study.needs import field_name

if TYPE_CHECKING:
    from lexisflow.cohort.register import Register

#: The columns that `Inputs.rates` adds to an analysis's grouping.
CASES, PERSON_YEARS = "cases", "person_years"


@dataclass(frozen=True)
class Inputs:
    """Gives an analysis what its settings say that it reads."""

    #: The folder with tables/, and the one with the folders that the settings name.
    root: Path
    work: Path
    settings: Mapping[str, Any]
    #: What `part` returned, for an analysis that `reads_cohort`.
    parts: Parts = field(default_factory=Parts)
    #: What the reader should know about what was read. It goes before the result's cautions.
    cautions: list[str | Caution] = field(default_factory=list)
    #: The smallest count above 0 in each tabulated source that was read, for disclosure control.
    smallest_counts: list[float] = field(default_factory=list)
    _population_breaks: dict[str, list[float]] = field(default_factory=dict, init=False)

    @cached_property
    def study(self) -> Study | None:
        """The study's cohort, events, drugs and covariates, unless it reads only sources."""
        if "cohort" not in self.settings:
            return None
        table = self._analysis.table_read()
        tables = {table: self.settings["table"]} if table else {}
        return parse_study({**self.settings["cohort"]["study"], "tables": tables})

    @cached_property
    def _analysis(self) -> Analysis:
        return parse_analysis(self.settings["analysis"])

    def table(self, name: str) -> pl.DataFrame:
        """The table of `table_read`."""
        return pl.read_parquet(self.root / "tables" / f"{name}.parquet", glob=False)

    def scales(self) -> dict[str, list[float]]:
        """The breaks of each scale: the table's, or the population's once `rates` has read it."""
        split = self.settings["table"]["split"] if "table" in self.settings else {}
        return {name: list(breaks) for name, breaks in (split | self._population_breaks).items()}

    def source(self, name: str, columns: Sequence[tuple[str, Kind]]) -> pl.DataFrame:
        """Columns of `sources_read`, sorted, so that the order of the files' rows has no effect."""
        folders = [self.work / job for job in self.settings["sources"][name]]
        wanted = {column: pl.col(field_name(column, kind)) for column, kind in columns}
        return scan_shards(folders).select(**wanted).sort(list(wanted)).collect()

    def register(self) -> "Register":
        """The cohort, for an analysis that `reads_cohort`."""
        from lexisflow.cohort.register import Register

        return Register.of_settings(self.work, self.settings["cohort"])

    def rates(self, analysis: RateAnalysis) -> pl.DataFrame:
        """The analysis's grouping, CASES and PERSON_YEARS: a source's rows, or pooled cells.

        A table's bands are left edges. With `population` they are each cell's mean, as in a
        tabulated source, if the grouping asks for a number.
        """
        grouping = list(analysis.grouping())
        if analysis.source is not None:
            rows = self.source(analysis.source, analysis.case_columns())
            if analysis.population is not None:
                return self._with_population(analysis, rows)
            require_counts(rows, analysis.source, [analysis.cases, analysis.person_years])
            self.note_counts(rows[analysis.cases])
            counts = {CASES: analysis.cases, PERSON_YEARS: analysis.person_years}
            return rows.select(*grouping, **counts)
        assert analysis.table is not None and analysis.to is not None
        table = self.table(analysis.table)
        table, cautions = states_at_risk(table, analysis.to, analysis.from_states, self.study)
        self.cautions.extend(cautions)
        cases = pl.sum_horizontal(f"to_{state}" for state in dict.fromkeys(analysis.to))
        return pooled(table.with_columns(cases.alias(CASES)), grouping, [CASES, PERSON_YEARS])

    def _with_population(self, analysis: RateAnalysis, cases: pl.DataFrame) -> pl.DataFrame:
        assert analysis.source is not None and analysis.population is not None
        require_counts(cases, analysis.source, [] if analysis.date else [analysis.cases])
        census = self.source(analysis.population.source, analysis.population_columns())
        cells = population_cells(analysis, cases, census)
        self._population_breaks.update(cells.breaks)
        self.cautions.extend(cells.cautions)
        self.note_counts(cells.rows[CASES])
        return cells.rows

    def most_cases_each(self, to: Sequence[str] | None) -> int:
        """No person enters the states `to` more often than this. A source's cases are persons."""
        if not to:
            return 1
        most = read_json(self.work / self.settings["tables"] / "counts.json")["most_entries"]
        ending = self.settings.get("table", {}).get("outcome", ())
        passing = {state for state in to if state in most and state not in ending}
        return sum(most[state] for state in passing) + (passing != set(to))

    def note_counts(self, counts: pl.Series) -> None:
        """Record counts of a tabulated source, which an estimate may give away."""
        self.smallest_counts.extend(counts.filter(counts > 0).bottom_k(1))


def require_counts(rows: pl.DataFrame, source: str, columns: Sequence[str]) -> None:
    """Raise if a column of counts or person-time has a missing or negative value."""
    for column in columns:
        if bad := rows.height - int((rows[column] >= 0).sum()):
            raise LexisflowError(
                f"The column '{column}' of sources.{source} is missing or negative in {bad:,} "
                "row(s). Correct or remove them."
            )
