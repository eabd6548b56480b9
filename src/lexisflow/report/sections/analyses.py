"""Each analysis: its findings, cautions, tables, figures and methods."""

from collections.abc import Iterator
from dataclasses import replace

from lexisflow.report.blocks import Block, Heading, Span, Table, paragraph
from lexisflow.report.material import Material, Record, Summary, analysis_path
from lexisflow.report.sections.findings import analysis_title, anchors, as_spans, caution, sentences
from lexisflow.report.tables.sheets import AnalysisSheet

#: A longer table is folded away, if it is an analysis's first, and if it is any other.
_MOST_ROWS_FIRST, MOST_ROWS = 100, 40
#: Of a longer sheet of curves, about so many rows are shown, at times that are so many apart.
_MOST_POINTS, _STEPS = 24, (2, 5, 10, 20, 50, 100)
#: Sheets about a model, which follow those with its estimates.
_TECHNICAL = ("coefficients", "tests", "proportional_hazards", "deviance", "fit", "model", "models")
#: Else a reader would take the steps of a rounded curve for a finding.
_FROM_RELEASED = " Drawn from the released numbers, which are rounded."
#: The sheets of curves that a reader wants as numbers too, though they have no caption.
_CURVES = {
    ("state_probabilities", "estimates"): "The probability of being in each state",
    ("cumulative_risk", "estimates"): "Cumulative risks",
    ("years_of_life_lost", "estimates"): "Expected years of life, and the years lost",
    ("prevalence", "estimates"): "Prevalence",
    ("net_survival", "estimates"): "Net survival",
    ("risk_ratio", "horizons"): "Risk ratios by horizon",
    ("risk_ratio", "differences"): "Risk differences by horizon",
}


def analyses(material: Material) -> Iterator[Block]:
    of_design = material.design["cautions"]
    for name, anchor in anchors(material).items():
        summary, title = material.analyses[None][name], analysis_title(material, name)
        is_labelled = material.study.names.analysis(name) != name
        yield Heading(title, summary.get("title", "") * is_labelled, anchor)
        yield from (
            paragraph(*as_spans(x, summary)) for x in sentences(summary, material.is_release)
        )
        if summary["failure"]:
            continue
        cautions = dict.fromkeys([*summary.get("main_cautions", ()), *summary["cautions"]])
        yield from (caution(x) for x in cautions if x not in of_design)
        if any(x in of_design for x in cautions):
            link = Span("The comparison", link="design")
            yield paragraph("The cautions under ", link, " bear on this result.", role="caution")
        tables = list(analysis_tables(material, name, summary))
        yield from tables[:1]
        for file, caption in summary["figures"].items():
            told = caption + _FROM_RELEASED * material.is_release
            yield from material.figure(analysis_path(None, name, file), told)
        yield from tables[1:]
        if summary["methods"]:
            methods = f"{summary['methods']} {summary.get('details', '')}".strip()
            yield paragraph(Span("Methods. ", "strong"), methods, role="methods")


def analysis_sheet(
    material: Material, scenario: str | None, name: str, sheet: str, *, is_whole: bool = False
) -> AnalysisSheet:
    """One sheet of an analysis, as the main study or a scenario has it."""
    study, summary = material.studies[scenario], material.analyses[scenario][name]
    found = material.sheet(analysis_path(scenario, name, f"{sheet}.csv"), is_whole=is_whole)
    return AnalysisSheet(study, study.analyses[name], summary, sheet, found, material.is_release)


def analysis_tables(material: Material, name: str, summary: Summary) -> Iterator[Table]:
    """The sheets that a reader is shown, those with the estimates first."""
    most_rows, kind = _MOST_ROWS_FIRST, summary["type"]
    for sheet, given in sorted(summary["tables"].items(), key=lambda x: x[0] in _TECHNICAL):
        # The full report has the risks at each horizon in one sheet, which a release has apart.
        is_wanted = kind != "risk_ratio" or material.is_release
        if not (caption := given or _CURVES.get((kind, sheet), "") * is_wanted):
            continue
        is_curve = (kind, sheet) in _CURVES
        found = analysis_sheet(material, None, name, sheet, is_whole=is_curve)
        rows = _some_times(found.rows) if is_curve and "time" in found.keys else found.rows
        if rows := rows[: material.most_rows]:
            table = found.table(caption, rows)
            more = ["The file has further rows."] * (len(rows) < len(found.rows))
            yield replace(table, notes=[*table.notes, *more], is_folded=len(rows) > most_rows)
            most_rows = MOST_ROWS


def _some_times(rows: list[Record]) -> list[Record]:
    """The rows of every so many times, back from the last, so that curves take a short table."""
    times = sorted({row["time"] for row in rows}, key=float, reverse=True)
    if len(rows) <= MOST_ROWS:
        return rows
    step = next(
        x for x in (*_STEPS, len(times)) if len(rows) <= x * _MOST_POINTS or x == len(times)
    )
    # All curves begin alike, so the first time tells nothing.
    kept = set(times[:-1:step] or times)
    return [row for row in rows if row["time"] in kept]
