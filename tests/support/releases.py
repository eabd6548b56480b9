"""Running a study with a release, and reading all of that as text."""

import base64
import html
import json
import re
from dataclasses import dataclass
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from lexisflow.pipeline.run_job import run_job
from support.documents import word_text
from support.drawing import blank_pdf
from support.studies import plan_of, write_study


@dataclass
class Released:
    study: dict
    results: Path
    #: All the text in each file of the release, by its path.
    texts: dict

    def summary(self, name, folder="release"):
        return json.loads((self.results / folder / "analyses" / name / "analysis.json").read_text())

    def sheet(self, path):
        file = self.results / "release" / path
        rows = pl.read_csv(file, null_values="hidden", infer_schema_length=None)
        return rows.filter(~pl.all_horizontal(pl.all().is_null()))


def released(folder, study, **files):
    results = run_release(write_study(folder, study, **files))
    found = (file for file in (results / "release").rglob("*") if file.is_file())
    texts = {file.relative_to(results / "release").as_posix(): text_of(file) for file in found}
    return Released(study, results, texts)


def run_release(study_file, results=None):
    """Run all jobs but the full report's.

    Drawing would take most of the time, so a figure's SVG gets its words and its PDF none.
    """

    def save(figure, path, **options):
        words = _words(figure) if "release" in Path(path).parts and path.endswith(".svg") else ""
        svg = f'<svg xmlns="http://www.w3.org/2000/svg"><text>{html.escape(words)}</text></svg>'
        Path(path).write_bytes(blank_pdf() if path.endswith(".pdf") else svg.encode())

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "savefig", save)
        graph = plan_of(study_file, results)
        for job in graph.pending():
            if job.step not in ("report", "finish"):
                run_job(graph.layout, job.folder, graph.jobs.__getitem__)
    return graph.layout.top


def _words(figure):
    """Its texts, with the ticks' labels, which are otherwise made as it is drawn."""
    axes = (axis for each in figure.axes for axis in (each.xaxis, each.yaxis))
    ticks = [x for axis in axes for x in axis.major.formatter.format_ticks(axis.major.locator())]
    return "\n".join([*ticks, *(text.get_text() for text in figure.findobj(Text))])


def text_of(file):
    if file.suffix == ".xlsx":
        book = openpyxl.load_workbook(file)
        return "\n".join(f"{sheet.title} {row}" for sheet in book for row in sheet.values)
    if file.suffix == ".docx":
        return word_text(file)
    if file.suffix == ".pdf":
        return ""
    assert file.suffix in (".csv", ".json", ".svg", ".html")
    text = file.read_text(encoding="utf-8")
    if file.suffix == ".html":
        text = text.replace("<wbr>", "")
        text = re.sub(r"base64,([\w+/=]+)", lambda x: base64.b64decode(x[1]).decode(), text)
    return html.unescape(text) if file.suffix in (".html", ".svg") else text
