"""The report's content, and its rendering."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined

_MOST_ROWS_SHOWN = 200


@dataclass(frozen=True)
class TableSection:
    """A table, and the person-years and events outside its breaks."""

    name: str
    frame: pl.DataFrame
    outside: Mapping[str, float]


@dataclass(frozen=True)
class AnalysisSection:
    """An analysis's folder, and the summary that it wrote there."""

    name: str
    folder: Path
    summary: Mapping[str, Any]

    def sheet(self, name: str) -> pl.DataFrame:
        return pl.read_csv((self.folder / f"{name}.csv").read_bytes(), infer_schema_length=None)

    def image(self, name: str) -> str:
        encoded = base64.b64encode((self.folder / f"{name}.svg").read_bytes()).decode()
        return f"data:image/svg+xml;base64,{encoded}"


@dataclass(frozen=True)
class Report:
    """All that the page shows."""

    title: str
    flow: pl.DataFrame
    quality: pl.DataFrame
    warnings: Sequence[str]
    tables: Sequence[TableSection]
    analyses: Sequence[AnalysisSection]
    provenance: Mapping[str, Any]

    def render(self) -> str:
        """The page as HTML."""
        environment = Environment(
            loader=PackageLoader("lexisflow.report"),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters["cell"] = _cell
        template = environment.get_template("report.html")
        return template.render(report=self, most_rows=_MOST_ROWS_SHOWN)


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.1f}".removesuffix(".0") if abs(value) >= 100 else f"{value:.4g}"
    return str(value)
