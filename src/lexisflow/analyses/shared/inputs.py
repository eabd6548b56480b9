"""What an analysis may read: a table, tabulated sources, or the cohort."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from lexisflow.analyses.parts import Parts
from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.at_risk import CASES, PERSON_YEARS, states_at_risk
from lexisflow.analyses.shared.band_middles import far_middles
from lexisflow.analyses.shared.entry_day import entry_day_cautions
from lexisflow.analyses.shared.population.cells import (
    LINE,
    PERSON,
    PopulationCells,
    population_cells,
)
from lexisflow.analyses.shared.population.census import times_counted
from lexisflow.analyses.shared.settings.cells import CellAnalysis
from lexisflow.analyses.shared.settings.rates import RateAnalysis
from lexisflow.core.errors import LexisflowError
from lexisflow.core.groups import pooled
from lexisflow.core.storage.files import read_json
from lexisflow.ingest.shards import scan_shards
from lexisflow.rates.age_classes import AgeClasses
from lexisflow.study import Study, parse_study
from lexisflow.study.analyses import Analysis, parse_analysis
from lexisflow.study.fields import Kind
from lexisflow.study.needs import CASE_PERSON, field_name

__all__ = ["CASES", "PERSON_YEARS", "Inputs", "require_counts"]


@dataclass(frozen=True)
class Inputs:
    """Gives an analysis what its settings say that it reads.

    Attributes
    ----------
    root, work
        The folder with tables/, and the one with the workflow's intermediate files.
    settings
        The job's settings, which name those files. They are not the analysis's own.
    parts
        What `part` returned, for an analysis that `reads_cohort`.
    cautions, details
        What the reader should know about what was read. They join those of the result.
    smallest_counts
        The smallest count above 0 in each tabulated source that was read, for disclosure control.
    placed_cases
        The cases that `rates` has put into a population's cells, for disclosure control.
    checks
        The sums that `check_middles` and `check_entry_day` read, if it `checks_its_table`.
    """

    root: Path
    work: Path
    settings: Mapping[str, Any]
    parts: Parts = field(default_factory=Parts)
    cautions: list[str | Caution] = field(default_factory=list)
    details: list[str] = field(default_factory=list)
    smallest_counts: list[float] = field(default_factory=list)
    placed_cases: list[pl.DataFrame] = field(default_factory=list, init=False)
    checks: Parts = field(default_factory=Parts, kw_only=True)
    #: Holds the population's cells once `rates` has made them.
    _population: list[PopulationCells] = field(default_factory=list, init=False)
    #: The breaks that `rates` has found in a population's counts, or in a source's labels.
    _breaks: dict[str, list[float]] = field(default_factory=dict, init=False)

    @cached_property
    def study(self) -> Study | None:
        """The study's cohort, events, drugs and covariates, unless it reads only sources."""
        if "cohort" not in self.settings:
            return None
        table = self._analysis.table_read()
        tables = {table: self.settings["table"]} if table else {}
        study = parse_study({**self.settings["cohort"]["study"], "tables": tables})
        return study.with_labels(self.settings.get("labels", {}))

    @cached_property
    def labelled(self) -> Study:
        """`study`, or for an analysis of sources a study that has only the `labels`."""
        return self.study or Study.of_labels(self.settings.get("labels", {}))

    @cached_property
    def _analysis(self) -> Analysis:
        return parse_analysis(self.settings["analysis"])

    def table(self, name: str) -> pl.DataFrame:
        """The table that the analysis reads.

        Parameters
        ----------
        name
            The table's name, as `table_read` gives it.

        Returns
        -------
        polars.DataFrame
            Its cells, as in `tables/<name>.parquet`.
        """
        return pl.read_parquet(self.root / "tables" / f"{name}.parquet", glob=False)

    def scales(self) -> dict[str, list[float]]:
        """The breaks of the table's scales or, after `rates`, of a population's or source's.

        Returns
        -------
        dict
            Each scale's breaks by its name. A tabulated source has only those of its age classes.
        """
        split = self.settings["table"]["split"] if "table" in self.settings else {}
        return {name: list(breaks) for name, breaks in (split | self._breaks).items()}

    def source(self, name: str, columns: Sequence[tuple[str, Kind]]) -> pl.DataFrame:
        """Columns of a source that the analysis reads.

        Parameters
        ----------
        name
            The source's name in the study.
        columns
            Each column's name and how it is read, among those that `sources_read` gives.

        Returns
        -------
        polars.DataFrame
            The rows sorted, so that their order in the files has no effect.
        """
        return self._read(name, columns)

    def _read(self, name: str, columns: Sequence[tuple[str, Kind]], *more: pl.Expr) -> pl.DataFrame:
        folders = [self.work / job for job in self.settings["sources"][name]]
        wanted = {column: pl.col(field_name(column, kind)) for column, kind in columns}
        return scan_shards(folders).select(*more, **wanted).sort(list(wanted)).collect()

    def rates(self, analysis: RateAnalysis) -> pl.DataFrame:
        """The cases and person-years of a table, a tabulated source or a register.

        Parameters
        ----------
        analysis
            Settings with the keys that `rates` has for its input.

        Returns
        -------
        polars.DataFrame
            The columns of its `grouping`, `cases` and `person_years`: a source's rows, or pooled
            cells. A table's bands are left edges. With `population` they are each cell's mean, as
            in a tabulated source, if the grouping asks for a number.
        """
        grouping = list(analysis.grouping())
        if analysis.source is not None:
            if analysis.population is not None:
                return self._with_population(analysis)
            rows = self.source(analysis.source, analysis.case_columns())
            require_counts(rows, analysis.source, [analysis.cases, analysis.person_years])
            self.note_counts(rows[analysis.cases])
            self._check_totals(analysis, rows, analysis.person_years)
            if age := analysis.age_column():
                rows = rows.with_columns(self._lowest_ages(analysis, rows[age]))
            counts = {CASES: analysis.cases, PERSON_YEARS: analysis.person_years}
            return rows.select(*grouping, **counts)
        assert analysis.table is not None and analysis.to is not None
        table = self.table(analysis.table)
        table, cautions = states_at_risk(table, analysis.to, analysis.from_states, self.study)
        self.cautions.extend(cautions)
        cases = pl.sum_horizontal(f"to_{state}" for state in dict.fromkeys(analysis.to))
        return pooled(table.with_columns(cases.alias(CASES)), grouping, [CASES, PERSON_YEARS])

    def _with_population(self, analysis: RateAnalysis) -> pl.DataFrame:
        assert analysis.source is not None and analysis.population is not None
        # An analysis's shards have the files' lines for ids, and their persons only for a release.
        person = pl.coalesce(pl.col(f"^{CASE_PERSON}$"), pl.lit(None, pl.String))
        more = pl.col("id").alias(LINE), person.alias(PERSON)
        cases = self._read(analysis.source, analysis.case_columns(), *more)
        require_counts(cases, analysis.source, [] if analysis.date else [analysis.cases])
        census = self.source(analysis.population.source, analysis.population_columns())
        cells = population_cells(analysis, cases, census)
        self._population.append(cells)
        self._breaks.update(cells.breaks)
        self.details.append(cells.details)
        if not analysis.date:
            self._check_totals(analysis, cases.drop(LINE, PERSON), analysis.cases)
        self.cautions.extend(cells.cautions)
        self.note_counts(pl.Series([1.0]) if analysis.date else cases[analysis.cases])
        self.placed_cases.append(cells.cases)
        return cells.rows

    def _lowest_ages(self, analysis: RateAnalysis, ages: pl.Series) -> pl.Series:
        assert analysis.source is not None
        classes = AgeClasses.of(ages, analysis.source)
        if classes.end.count():
            classes.require_adjoining(analysis.source)
        if end := classes.last_end():
            self._breaks[ages.name] = [*classes.lowest.drop_nulls().unique().sort(), end]
        if classes.end.count() and isinstance(analysis, CellAnalysis):
            text = (
                "The source's age classes were taken at their lowest ages, so ages are too low and "
                "dates of birth too late. Give each row's mean age."
            )
            self.cautions.append(Caution(text, text, is_main=True))
        return classes.lowest

    def _check_totals(self, analysis: RateAnalysis, rows: pl.DataFrame, counts: str) -> None:
        """Only a caution, since a few small counts can add up by chance."""
        keys = [x for x in rows.columns if x not in (analysis.cases, analysis.person_years)]
        if times_counted(rows, keys, counts) > 1 and keys and rows.n_unique(keys) > 1:
            text = (
                f"Among the rows of sources.{analysis.source} that were added up, one seems to be "
                "the sum of others. If so, cases are counted more than once: keep either the "
                "totals or their parts, with `where`."
            )
            self.cautions.append(Caution(text, text, is_main=True))

    def check_middles(self, scales: Iterable[str], states: Sequence[str] | None = None) -> None:
        """Add a caution where the middle of a band is far from where its person-time lies.

        Parameters
        ----------
        scales
            The scales, of the table or the population, whose bands a model takes at their middles.
        states
            The table's states at risk. By default all.
        """
        if self._population:
            sums = self._population[-1].band_sums
        elif self._analysis.table_read():
            sums = self._table_check("bands")
        else:
            return
        banded = [name for name in scales if name in self.scales()]
        self.cautions.extend(far_middles(sums, banded, self.scales(), self.study, states))

    def check_entry_day(self, analysis: RateAnalysis) -> None:
        """Add a caution if a table by period has an excess of cases on the day of entry.

        Parameters
        ----------
        analysis
            The settings of a model of trends. Nothing is checked unless they name a `table`.
        """
        if analysis.table and analysis.to:
            cells = self._table_check("entry_day")
            table = self.table(analysis.table)
            self.cautions.extend(
                entry_day_cautions(table, cells, analysis.to, analysis.from_states)
            )

    def _table_check(self, name: str) -> pl.DataFrame:
        if not self.checks.shards:
            raise LexisflowError("The table was not checked. Return True from `checks_its_table`.")
        return self.checks.concat(name)

    def most_cases_each(self, to: Sequence[str] | None) -> int:
        """The most cases that any one person has, for `Support.of_events`.

        Parameters
        ----------
        to
            The states whose entries are the cases, or None for a source that `rates` has read.
            Its cases are taken as persons, unless it has a row for each and an `id`.

        Returns
        -------
        int
            No person enters those states more often.
        """
        if not to:
            largest = (x["person"].unique_counts().top_k(1) for x in self.placed_cases)
            return max((int(count) for each in largest for count in each), default=1)
        counts = read_json(self.work / self.settings["tables"] / "counts.json")
        most, endings = counts["most_entries"], counts["most_endings"]
        ending = self.settings.get("table", {}).get("outcome", ())
        passing = {state for state in to if state in most and state not in ending}
        return sum(most[state] for state in passing) + endings * (passing != set(to))

    def note_counts(self, counts: pl.Series) -> None:
        """Record counts of a tabulated source, which an estimate may give away.

        Parameters
        ----------
        counts
            The cases, or other persons, in each row. If any is small, a release gives fewer digits.
        """
        self.smallest_counts.extend(counts.filter(counts > 0).bottom_k(1))


def require_counts(rows: pl.DataFrame, source: str, columns: Sequence[str]) -> None:
    """Raise if a column of counts or person-time has a missing or negative value."""
    for column in columns:
        if bad := rows.height - int((rows[column] >= 0).sum()):
            raise LexisflowError(
                f"The column '{column}' of sources.{source} is missing or negative in {bad:,} "
                "row(s). Correct or remove them."
            )
