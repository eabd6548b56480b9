"""An analysis's folder, read back for a notebook or a script."""

import base64
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from html import escape
from pathlib import Path
from typing import TypeVar

import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.results import Result
from lexisflow.core.storage.csv import read_csv
from lexisflow.core.storage.files import read_json
from lexisflow.core.workflow import ANALYSIS_SUMMARY

T = TypeVar("T")


def read_stored(file: Path, read: Callable[[Path], T]) -> T:
    """What `read` gives of a file in a results folder."""
    try:
        return read(file)
    except PermissionError:
        raise LexisflowError(f"{file} is closed to you. Ask its owner for access.") from None
    except (OSError, ValueError, pl.exceptions.PolarsError) as error:
        remedy = "is damaged. Delete it, and run" if file.exists() else "is missing. Run"
        raise LexisflowError(f"{file} {remedy} the study again.") from error


@dataclass(frozen=True, repr=False, eq=False)
class StoredAnalysis(Result):
    """What an analysis of a study found. It prints as its findings and cautions.

    In a notebook it also shows its tables, typeset as in the report, and its figures.

    Attributes
    ----------
    heading
        Its title in the report.
    findings, cautions
        Its sentences, as in the report.
    methods
        Its paragraph on the methods.
    sheets
        Its tables by name, the main one first.
    figures
        Its SVG files by name. Each has a PDF beside it.
    folder
        Where its files are.
    """

    heading: str
    findings: tuple[str, ...]
    cautions: tuple[str, ...]
    methods: str
    sheets: Mapping[str, pl.DataFrame]
    figures: Mapping[str, Path]
    folder: Path | None = None

    @classmethod
    def of_folder(cls, folder: Path) -> "StoredAnalysis":
        """Read an analysis's files.

        Parameters
        ----------
        folder
            Its folder under analyses/.

        Returns
        -------
        StoredAnalysis
        """
        summary = read_stored(folder / ANALYSIS_SUMMARY, read_json)
        if summary["failure"]:
            raise LexisflowError(f"The analysis '{folder.name}' failed. {summary['failure']}")
        text: Mapping[str, Sequence[str]] = summary.get("text_columns", {})
        names = sorted(summary["tables"], key=lambda name: not summary["tables"][name])
        return cls(
            summary["title"],
            tuple(summary["findings"]),
            tuple(summary["cautions"]),
            f"{summary['methods']} {summary.get('details', '')}".strip(),
            {
                x: read_stored(folder / f"{x}.csv", partial(read_csv, text=text.get(x)))
                for x in names
            },
            {name: folder / f"{name}.svg" for name in summary["figures"]},
            folder,
        )

    @property
    def title(self) -> str:
        return self.heading

    def to_frame(self) -> pl.DataFrame:
        return next(iter(self.sheets.values()), pl.DataFrame())

    def __repr__(self) -> str:
        held = [f"Sheets: {', '.join(self.sheets)}", f"Figures: {', '.join(self.figures)}"]
        return "\n".join([self.title, *self._sentences(), *held])

    def _repr_html_(self) -> str:
        parts = [f"<p><b>{escape(self.title)}</b></p>"]
        parts += (f"<p>{escape(sentence)}</p>" for sentence in self._sentences())
        parts += self._typeset_tables() or [self.to_frame()._repr_html_()]
        for name, file in self.figures.items():
            image = base64.b64encode(read_stored(file, Path.read_bytes)).decode()
            parts.append(f'<img alt="{escape(name)}" src="data:image/svg+xml;base64,{image}">')
        return "".join(parts)

    def _typeset_tables(self) -> list[str]:
        """The report's tables, or none if the study that gives their headings cannot be read."""
        from lexisflow.report.markup import table_html
        from lexisflow.report.material import Material
        from lexisflow.report.sections.analyses import analysis_tables
        from lexisflow.study import parse_study

        if self.folder is None:
            return []
        name, results = self.folder.name, self.folder.parent.parent
        try:
            provenance = read_stored(results / "provenance.json", read_json)
            summary = read_stored(self.folder / ANALYSIS_SUMMARY, read_json)
            study = parse_study(provenance["study"])
        except LexisflowError:
            return []
        material = Material({None: study}, [results], {None: {name: summary}}, provenance)
        tables = enumerate(analysis_tables(material, name, summary))
        return [table_html(table) for place, table in tables if not (place and table.is_folded)]

    def _sentences(self) -> list[str]:
        return [*self.findings, *(f"Caution: {caution}" for caution in self.cautions)]
