"""The files that describe a cohort and its tables, the same for the results and the release."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from textwrap import fill

import polars as pl
from matplotlib.figure import Figure

from lexisflow.core.labels import rate_unit
from lexisflow.core.rate_table import RateColumns, count_column
from lexisflow.core.storage.csv import write_csv
from lexisflow.plots.diagram import state_diagram
from lexisflow.plots.diagram_layout import Arrow
from lexisflow.plots.flow import cohort_flow
from lexisflow.plots.margins import marginal_rates
from lexisflow.plots.shared.style import new_figure
from lexisflow.report.figure_store import FigureStore, write_figure
from lexisflow.report.hidden import marked
from lexisflow.report.margins import RATES_PER, Margin, crude_rates
from lexisflow.report.workbook import write_workbook
from lexisflow.study import Study
from lexisflow.study.names import heading

_MOST_STATES_DRAWN = 24
_LONGEST_LINE = 18


@dataclass(frozen=True)
class Overview:
    """A cohort's numbers. A count or a person-time that is null has been hidden."""

    flow: pl.DataFrame
    baseline: pl.DataFrame
    #: A table by `state` alone.
    transitions: pl.DataFrame
    tables: Mapping[str, pl.DataFrame]
    #: Each table's one-way margins, as `Margin.pool` gives them.
    margins: Mapping[Margin, pl.DataFrame]

    def write(self, study: Study, folder: Path, store: FigureStore | None = None) -> None:
        """Write flow.csv, baseline.csv, transitions.csv, rates/, figures/ and tables.xlsx."""
        figures, figure = folder / "figures", store.write_figure if store else write_figure
        figures.mkdir(parents=True)
        (folder / "rates").mkdir()
        write_csv(marked(self.flow, ["lost", "kept"]), folder / "flow.csv")
        write_csv(
            self.baseline["variable", "level", "persons", "mean", "sd"], folder / "baseline.csv"
        )
        write_table(self.transitions, folder / "transitions.csv")
        steps = pl.Series("step", map(study.names.step, self.flow["step"]), pl.String)
        figure(figures / "flow", cohort_flow, self.flow.with_columns(steps))
        columns = RateColumns.of(self.transitions.columns).states
        if columns and 0 < self.transitions.height <= _MOST_STATES_DRAWN:
            entered = [x for x in columns if self.transitions[count_column(x)].ne_missing(0).any()]
            states = [*self.transitions["state"], *entered]
            shown = {x: name for x in states if (name := study.names.state(x)) != x}
            labels = {x: fill(heading(name), _LONGEST_LINE) for x, name in shown.items()}
            figure(figures / "transitions", _diagram, self.transitions, labels)
        for name, table in study.tables.items():
            pooled = {margin: rows for margin, rows in self.margins.items() if margin.table == name}
            rates = crude_rates(pooled, table.split)
            write_table(rates.drop("place", "is_band"), folder / "rates" / f"{name}.csv")
            is_scale = {column: column in table.split for column in (*table.split, *table.by)}
            titles = {column: study.names.axis(column) for column in is_scale}
            named, unit = _named(rates, pooled, study), rate_unit(RATES_PER)
            figure(figures / f"rates-{name}", marginal_rates, named, is_scale, unit, titles)
        if self.tables:
            write_workbook(self.tables, folder / "tables.xlsx", study.names)


def _diagram(transitions: pl.DataFrame, labels: Mapping[str | Arrow, str]) -> Figure:
    state_diagram(transitions, figure := new_figure(), per=RATES_PER, labels=labels)
    return figure


def _named(rates: pl.DataFrame, margins: Iterable[Margin], study: Study) -> pl.DataFrame:
    """`crude_rates` with the display names of its outcomes and levels."""
    names, outcomes = study.names, {}
    for margin in margins:
        origin = "".join(f", from {names.state(state)}" for state in margin.from_states)
        outcomes[margin.label] = heading(names.outcome(margin.to)) + origin
    rows = rates.select("column", "level", "is_band").rows()
    levels = [level if is_band else names.level(column, level) for column, level, is_band in rows]
    return rates.with_columns(
        outcome=pl.col("transition").replace(outcomes), level=pl.Series(levels, dtype=pl.String)
    )


def write_table(table: pl.DataFrame, path: Path) -> None:
    """Write a table as CSV, with a mark for each null from `person_years` on."""
    values = table.drop(RateColumns.of(table.columns).keys).columns
    write_csv(marked(table, [name for name in values if table[name].has_nulls()]), path)
