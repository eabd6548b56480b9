"""The reviewer's checklist: each file of a release, and the rule that cleared it."""

from collections.abc import Iterator, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Any

import polars as pl

from lexisflow.core.errors import LexisflowError
from lexisflow.core.storage.csv import write_csv
from lexisflow.core.workflow import ANALYSIS_SUMMARY, DESIGN, scenario_folder
from lexisflow.disclosure.rounding import person_step
from lexisflow.study import Study
from lexisflow.study.sections.disclosure import Disclosure

CHECKLIST = "checklist.csv"
_FIGURE_FORMATS = ("svg", "pdf")
#: Each analysis's summary, by scenario (None for the main study) and name.
Summaries = Mapping[str | None, Mapping[str, Mapping[str, Any]]]


class Rule(StrEnum):
    CELLS = "Small cells hidden"
    COUNTS = "Counts rounded"
    MEANS = "Means and shares rounded"
    ESTIMATES = "Estimates on enough events"
    WORDS = "Words from released numbers"
    FIGURE = "Drawn from released numbers"
    COPY = "Made from released files"
    NO_DATA = "No data"


def write_checklist(
    folder: Path, study: Study, analyses: Summaries, design: Mapping[str, Any] | None
) -> None:
    """List the files of the finished release `folder`, or raise if one has no rule."""
    assert study.disclosure is not None
    cleared = dict(_cleared(folder, study, analyses, design))
    found = {file.relative_to(folder).as_posix() for file in folder.rglob("*") if not file.is_dir()}
    if unknown := sorted(found - cleared.keys()):
        raise LexisflowError(
            f"disclosure: No rule clears release/{unknown[0]}, so nothing was released. Please "
            "report this fault."
        )
    checks = _checks(study.disclosure)
    rows = [(x, cleared[x].value, checks[cleared[x]]) for x in sorted({*found, CHECKLIST})]
    write_csv(pl.DataFrame(rows, ["file", "rule", "check"], orient="row"), folder / CHECKLIST)


def _cleared(
    folder: Path, study: Study, analyses: Summaries, design: Mapping[str, Any] | None
) -> Iterator[tuple[str, Rule]]:
    """Every file that a release of this study may have."""
    yield from {
        CHECKLIST: Rule.NO_DATA,
        "provenance.json": Rule.NO_DATA,
        "report.html": Rule.COPY,
        "report.docx": Rule.COPY,
        "flow.csv": Rule.COUNTS,
        "quality.csv": Rule.COUNTS,
        "baseline.csv": Rule.MEANS,
        "transitions.csv": Rule.CELLS,
        "tables.xlsx": Rule.CELLS,
    }.items()
    for name in study.tables:
        yield from ((f"{kind}/{name}.csv", Rule.CELLS) for kind in ("tables", "rates"))
    # The overview and the page draw these, and are handed nothing but released numbers.
    figures = [f"figures/{file.stem}" for file in folder.glob("figures/*.svg")]
    if design is not None:
        yield from ((f"{DESIGN}/{name}.csv", Rule.COUNTS) for name in ("flow", "arms"))
        yield from ((f"{DESIGN}/{name}.csv", Rule.MEANS) for name in ("balance", "scores"))
        yield f"{DESIGN}/design.json", Rule.WORDS
        figures += [f"{DESIGN}/{name}" for name in design["figures"]]
    for scenario, summaries in analyses.items():
        for name, summary in summaries.items():
            own = (scenario_folder(Path(), scenario) / "analyses" / name).as_posix()
            yield f"{own}/{ANALYSIS_SUMMARY}", Rule.WORDS
            for sheet in summary.get("tables", ()):
                yield f"{own}/{sheet}.csv", Rule.ESTIMATES
                yield f"comparison/{name}/{sheet}.csv", Rule.COPY
            figures += [f"{own}/{figure}" for figure in summary.get("figures", ())]
    yield from ((f"{stem}.{x}", Rule.FIGURE) for stem in figures for x in _FIGURE_FORMATS)


def _checks(rules: Disclosure) -> dict[Rule, str]:
    """What each rule means, in words for someone who does not know lexisflow."""
    least, step = rules.min_count, person_step(rules)
    rounded = f" Events are rounded to multiples of {rules.round_to}." * bool(rules.round_to)
    if rules.is_plain:
        spread = least
        digits = (
            "The study chose the plain rule: estimates have three digits, and a hidden count may "
            "follow from them."
        )
    else:
        spread = max(least, 100)
        digits = (
            "Unless it reads only cells that may be shown, it also rests on at least "
            f"{spread} events, and is rounded until one event moves it by less than its last digit."
        )
    return {
        Rule.CELLS: f"A cell with fewer than {least} persons, or with events of fewer than {least} "
        "persons, is hidden. So are further cells, until no hidden one follows from the tables "
        f"together. A level or state of fewer than {least} persons is not listed.{rounded}",
        Rule.COUNTS: f"Counts are rounded to multiples of {step}. One of fewer than {least} "
        "persons is left out or hidden. There are no weights or weighted counts.",
        Rule.MEANS: f"A level or band needs {least} persons, and its count and share are rounded "
        f"to multiples of {step} persons. A mean needs {spread} persons who account for its "
        "spread. There are no lowest or highest values, and no weights or weighted counts.",
        Rule.ESTIMATES: f"Each group that an estimate compares has at least {least} persons and "
        f"{least} events, and a curve takes no step of fewer. {digits} Counts beside it are cells "
        f"that may be shown, or are rounded to multiples of {step}. A rate with three digits may "
        "give its count more exactly than that.",
        Rule.WORDS: "Findings repeat released rows. Titles and methods come from the study file. "
        "Cautions have no count, level or other value from the data.",
        Rule.FIGURE: "The figure is drawn from released rows, after they were rounded.",
        Rule.COPY: "Its numbers are those of the other files in this list, or their sums and "
        "shares. It also describes the study file, and gives its warnings without their counts.",
        Rule.NO_DATA: "It holds nothing from the data. The provenance has the study file, with its "
        "paths and values: check that no id was typed into it.",
    }
