"""An analysis's result as files."""

from pathlib import Path

import polars as pl

from lexisflow.analyses.offer import save_offer
from lexisflow.analyses.result import AnalysisResult, Caution, Finding
from lexisflow.core.storage.csv import write_csv
from lexisflow.core.storage.files import write_json
from lexisflow.core.workflow import ANALYSIS_SUMMARY
from lexisflow.study.analyses import Analysis


def save_result(
    settings: Analysis,
    result: AnalysisResult,
    smallest_count: float | None,
    folder: Path,
    private: Path,
) -> None:
    """Write the sheets, figures and summary to `folder`, and to `private` what a release needs."""
    for name, sheet in result.tables.items():
        write_csv(sheet.frame, folder / f"{name}.csv")
    for name, picture in result.figures.items():
        from lexisflow.plots.shared.saving import save

        save(picture.figure, folder / name)
    save_offer(result, smallest_count, private)
    summary = {
        "type": settings.type,
        "failure": None,
        "title": result.title,
        "findings": list(map(str, result.findings)),
        "main_estimate": _main_estimate(result),
        "methods": result.methods,
        "details": result.details,
        "cautions": list(dict.fromkeys(map(str, result.cautions))),
        "main_cautions": list(
            dict.fromkeys(x.text for x in result.cautions if isinstance(x, Caution) and x.is_main)
        ),
        "tables": {name: sheet.caption for name, sheet in result.tables.items()},
        "figures": {name: picture.caption for name, picture in result.figures.items()},
        # A CSV file cannot tell the code 0250 from a number.
        "text_columns": {
            name: sheet.frame.select(pl.selectors.string() | pl.selectors.enum()).columns
            for name, sheet in result.tables.items()
        },
    }
    write_json(folder / ANALYSIS_SUMMARY, summary)


def _main_estimate(result: AnalysisResult) -> dict[str, object] | None:
    """Where the number of the first finding stands, for the comparison of scenarios."""
    first = next((x for x in result.findings if isinstance(x, Finding)), None)
    if first is None or first.row is None:
        return None
    return {"sheet": first.sheet, "row": int(first.row), "subject": first.subject}
