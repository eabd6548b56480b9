"""The report: one page, made from the files of a results folder or of its release."""

import base64
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from lexisflow.core.rate_table import PERSON_YEARS, RateColumns, count_column
from lexisflow.report.grids import Grid, number_text, read_rows
from lexisflow.report.hidden import HIDDEN
from lexisflow.report.methods import cohort_methods, in_words, table_methods
from lexisflow.study import Study

_MOST_BYTES = 10_000_000
#: Rows of each table, and bytes of all figures, to try in turn until the page is small enough.
_BUDGETS = ((200, 6_000_000), (25, 6_000_000), (5, 2_000_000), (0, 0))
_MOST_BYTES_A_FIGURE = 2_000_000


@dataclass(frozen=True)
class Report:
    """What the page shows besides the files that it reads."""

    study: Study
    #: Each path in the page is looked for in these folders, in order.
    folders: Sequence[Path]
    #: The summary of each analysis, by scenario (None for the main study) and name.
    analyses: Mapping[str | None, Mapping[str, Mapping[str, Any]]]
    provenance: Mapping[str, Any]
    warnings: Sequence[str] = ()
    #: How each file was read: its `source`, `file` and `guesses`.
    readings: Sequence[Mapping[str, Any]] = ()
    #: What a release says of its disclosure control. The full report has none.
    notice: Sequence[str] = field(default_factory=tuple)

    def render(self) -> str:
        """The page as HTML."""
        environment = Environment(
            loader=PackageLoader("lexisflow.report"),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters["number"] = number_text
        template = environment.get_template("report.html")
        for most_rows, figure_bytes in _BUDGETS:
            files = _Files(self.folders, most_rows, figure_bytes)
            page = template.render(
                report=self,
                study=self.study,
                files=files,
                cohort_finding=self.study.cohort and _cohort_finding(files, bool(self.notice)),
                cohort_methods=cohort_methods,
                table_methods=table_methods,
            )
            if len(page.encode()) < _MOST_BYTES:
                break
        return page


@dataclass
class _Files:
    folders: Sequence[Path]
    most_rows: int
    figure_bytes: int

    def find(self, path: str) -> Path | None:
        return next((f / path for f in self.folders if (f / path).exists()), None)

    def grid(self, path: str, text: Collection[str], variables: Collection[str]) -> Grid | None:
        file = self.find(path)
        return Grid.read(file, self.most_rows, text, variables) if file else None

    def rate_table(self, path: str, scales: Collection[str]) -> Grid | None:
        file = self.find(path)
        return Grid.read_rate_table(file, self.most_rows, scales) if file else None

    def rows(self, path: str) -> list[dict[str, str]]:
        return read_rows(file) if (file := self.find(path)) else []

    def image(self, path: str) -> str | None:
        """The figure as an address that holds it, while there is room for it."""
        file = self.find(f"{path}.svg")
        if file is None or file.stat().st_size > min(self.figure_bytes, _MOST_BYTES_A_FIGURE):
            return None
        self.figure_bytes -= file.stat().st_size
        return f"data:image/svg+xml;base64,{base64.b64encode(file.read_bytes()).decode()}"


def _cohort_finding(files: _Files, is_release: bool) -> str:
    """The size of the cohort. A release may leave states out, so its sums are of those listed."""
    followed = files.rows("flow.csv")[-1]["kept"]
    if followed == HIDDEN:
        return "Too few persons were followed to give their number."
    who = "person was" if followed == "1" else "persons were"
    sentence = f"{number_text(followed, 'kept')} {who} followed"
    if not (rows := files.rows("transitions.csv")):
        return sentence + "."

    def total(column: str) -> float | None:
        values = [row[column] for row in rows]
        return None if HIDDEN in values else sum(map(float, values))

    totals = {x: total(count_column(x)) for x in RateColumns.of(list(rows[0])).states}
    largest = sorted(((count, state) for state, count in totals.items() if count), reverse=True)
    sums = [f"{count:,.0f} entries to {state}" for count, state in largest]
    if (person_years := total(PERSON_YEARS)) is not None:
        if is_release:
            sums.insert(0, f"{person_years:,.0f} person-years")
        else:
            sentence += f", for {person_years:,.0f} person-years in all"
    if sums:
        where = "In the states that are listed, there" if is_release else "There"
        sentence += f". {where} were {in_words(sums)}"
    if hidden := [state for state, count in totals.items() if count is None]:
        sentence += f". The number of entries to {in_words(hidden)} is hidden"
    return sentence + "."
