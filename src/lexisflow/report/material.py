"""All that a report is made from: the files of a results folder or of its release, and words."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from lexisflow.core.storage.files import read_json
from lexisflow.core.workflow import DESIGN, scenario_folder
from lexisflow.report.blocks import Figure
from lexisflow.study import Study

#: What analysis.json holds.
Summary = Mapping[str, Any]
#: A row of a CSV file, as it is spelled there.
Record = Mapping[str, str]
#: The apostrophe guards a spreadsheet, and a report needs none.
_GUARD = re.compile(r"^'(?=[=+\-@\t\r])")


@dataclass(frozen=True)
class Sheet:
    """The first rows of a CSV file."""

    path: str
    columns: Sequence[str] = ()
    rows: Sequence[Record] = ()
    rows_left_out: int = 0

    @property
    def notes(self) -> list[str]:
        shown, total = len(self.rows), len(self.rows) + self.rows_left_out
        return [f"These are the first {shown:,} of {total:,} rows."] * (shown < total)


@dataclass(frozen=True)
class Material:
    """What the report shows besides the files that it reads."""

    #: The main study, under None, and its scenarios, with names in the order of the study file.
    studies: Mapping[str | None, Study]
    #: Each path in the report is looked for in these folders, in order.
    folders: Sequence[Path]
    #: The summary of each analysis, by scenario and name.
    analyses: Mapping[str | None, Mapping[str, Summary]]
    provenance: Mapping[str, Any]
    warnings: Sequence[str] = ()
    #: How each file was read: its `source`, `file` and `guesses`.
    readings: Sequence[Mapping[str, Any]] = ()
    #: The paragraphs in which a release tells of its disclosure control. The full report has none.
    notice: Sequence[str] = ()
    #: The rows that are shown of a long table.
    most_rows: int = 200

    @property
    def study(self) -> Study:
        return self.studies[None]

    @property
    def is_release(self) -> bool:
        return bool(self.notice)

    @property
    def design(self) -> Summary:
        """What design/design.json holds: `figures`, `cautions` and `terms`."""
        file = self.find(f"{DESIGN}/design.json") if self.study.design else None
        return {"figures": {}, "cautions": [], "terms": {}} | (read_json(file) if file else {})

    def find(self, path: str) -> Path | None:
        return next((f / path for f in self.folders if (f / path).exists()), None)

    def figure(self, path: str, caption: str) -> list[Figure]:
        """The figure, if it was drawn."""
        return [Figure(caption, path)] if self.find(f"{path}.svg") else []

    def sheet(self, path: str, *, is_whole: bool = False) -> Sheet:
        """A CSV file. One that does not exist has no rows."""
        if (file := self.find(path)) is None:
            return Sheet(path)
        frame = pl.read_csv(file, infer_schema=False, glob=False)
        head = frame if is_whole else frame.head(self.most_rows)
        columns = list(map(_unguarded, frame.columns))
        rows = [dict(zip(columns, map(_unguarded, row), strict=True)) for row in head.rows()]
        return Sheet(path, columns, rows, frame.height - head.height)

    def rows(self, path: str) -> Sequence[Record]:
        """All rows of a small CSV file."""
        return self.sheet(path, is_whole=True).rows


def analysis_path(scenario: str | None, name: str, file: str) -> str:
    """Where a file of an analysis is in the results folder."""
    return (scenario_folder(Path(), scenario) / "analyses" / name / file).as_posix()


def _unguarded(text: str | None) -> str:
    return _GUARD.sub("", text) if text and text[0] == "'" else text or ""
