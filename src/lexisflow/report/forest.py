"""Forest plots of each analysis's main estimate, over the scenarios and the subgroups."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from lexisflow.report.material import Material, Record
from lexisflow.report.sections.analyses import analysis_sheet
from lexisflow.report.sections.scenarios import (
    MainEstimate,
    analysis_names,
    forest_path,
    main_estimates,
    scenario_name,
)
from lexisflow.report.tables.sheets import AnalysisSheet
from lexisflow.study.phrases import in_words

_MOST_SUBGROUPS = 30


@dataclass(frozen=True)
class Line:
    """A line of a forest plot. A heading has no `values`."""

    label: str
    values: Sequence[float] = ()
    text: str = ""

    @classmethod
    def of(cls, label: str, sheet: AnalysisSheet, row: Record) -> "Line":
        numbers = sheet.estimate
        assert numbers is not None
        values = [numbers.style.scaled(row[name]) for name in numbers.cells]
        return cls(label, [*values, math.nan, math.nan][:3], sheet.text(numbers, row))


def draw_forests(material: Material, folder: Path) -> dict[str, str]:
    """Save one for each analysis that has estimates to compare. Returns their captions."""
    captions = {}
    for name in analysis_names(material) if len(material.studies) > 1 else ():
        estimates = [x for x in main_estimates(material, name) if x.sheet.estimate]
        alike = [x for x in estimates if _meaning(x) == _meaning(estimates[0])]
        lines = [Line.of(scenario_name(material, x.scenario), x.sheet, x.row) for x in alike]
        if not lines or len(lines := lines + list(_subgroups(material, name, alike[0]))) < 2:
            continue
        axis, *about = _meaning(main := alike[0])
        assert main.sheet.estimate is not None
        measure = main.sheet.estimate.measure
        _draw(lines, axis, measure.form == "ratio", folder / forest_path(name))
        caption = f"{measure.heading} under each scenario"
        caption += ", and in the main study's subgroups" * (len(lines) > len(alike))
        others = [scenario_name(material, x.scenario) for x in estimates if x not in alike]
        about += [f"What differs in kind is not drawn: {in_words(others)}."] * bool(others)
        captions[name] = " ".join([f"{caption}.", *about])
    return captions


def _meaning(estimate: MainEstimate) -> list[str]:
    """The heading of its numbers, and then what it is of. Only the same may share a plot."""
    sheet, row = estimate.sheet, estimate.row
    assert sheet.estimate is not None
    return [sheet.title(sheet.estimate, [row]), *sheet.subject(row)]


def _subgroups(material: Material, name: str, main: MainEstimate) -> Iterator[Line]:
    """The main study's estimates of the same contrast by the same method."""
    if main.scenario or "subgroups" not in main.sheet.summary["tables"]:
        return
    sheet = analysis_sheet(material, None, name, "subgroups", is_whole=True)
    if not (sheet.is_own and sheet.estimate):
        return
    same = {x: main.row[x] for x in ("method", "exposed", "term") if x in main.row}
    if main.sheet.name == "levels":
        same["term"] = f"{main.row['variable']}[{main.row['value']}]"
    rows = [row for row in sheet.rows if all(row.get(x) == y for x, y in same.items())]
    last = None
    for row in rows if same and len(rows) <= _MOST_SUBGROUPS else ():
        if row["variable"] != last:
            last = row["variable"]
            yield Line(sheet.keys["variable"].words(row))
        yield Line.of(sheet.keys["value"].words(row), sheet, row)


def _draw(lines: Sequence[Line], axis: str, is_ratio: bool, stem: Path) -> None:
    # Loading matplotlib takes longer than all the rest of a report without scenarios.
    from lexisflow.plots.forest_table import ForestRow, forest_table
    from lexisflow.plots.shared.saving import save

    # The numbers read as in the tables, and those of a release keep their digits.
    rows = [ForestRow(x.label, x.values, x.text, x is lines[0]) for x in lines]
    figure = forest_table(rows, axis, log=is_ratio, reference=1 if is_ratio else None)
    figure.axes[0].axvline(lines[0].values[0], color="0.6", linewidth=0.8, linestyle=":")
    stem.parent.mkdir(exist_ok=True)
    save(figure, stem)
