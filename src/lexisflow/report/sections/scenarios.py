"""The scenarios, and each analysis's main estimate under all of them."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from lexisflow.report.blocks import Block, Column, Heading, Row, Span, Table, paragraph
from lexisflow.report.material import Material, Record
from lexisflow.report.sections.analyses import analysis_sheet
from lexisflow.report.sections.findings import analysis_title, as_spans, caution, sentences
from lexisflow.report.tables.layout import under_headings
from lexisflow.report.tables.sheets import AnalysisSheet
from lexisflow.study.names import heading
from lexisflow.study.phrases import in_words

#: Of a sheet with more rows, only the main estimate's is set beside the other scenarios'.
_MOST_ROWS_EACH = 4


@dataclass(frozen=True)
class MainEstimate:
    """The row of an analysis's first finding, in the main study or a scenario."""

    scenario: str | None
    sheet: AnalysisSheet
    row: Record


def scenario_name(material: Material, scenario: str | None) -> str:
    """To begin a row or a sentence. Without a label it is spelt as its folder is."""
    if scenario is None:
        return "Main study"
    label = material.study.names.scenario(scenario)
    return scenario if label == scenario else heading(label)


def _in_a_sentence(material: Material, scenarios: Iterable[str | None]) -> str:
    names = material.study.names
    return in_words(f"“{names.scenario(x)}”" if x else "the main study" for x in scenarios)


def forest_path(name: str) -> str:
    """Where an analysis's forest plot over the scenarios is."""
    return f"figures/scenarios-{name}"


def analysis_names(material: Material) -> list[str]:
    """Those of the main study, and then any that only scenarios have."""
    return list(dict.fromkeys(name for x in material.studies.values() for name in x.analyses))


def main_estimates(material: Material, name: str) -> list[MainEstimate]:
    """Of each variant that has one."""
    found = []
    for scenario in material.studies:
        if main := material.analyses[scenario].get(name, {}).get("main_estimate"):
            sheet = analysis_sheet(material, scenario, name, main["sheet"], is_whole=True)
            if 0 <= main["row"] < len(sheet.rows):
                found.append(MainEstimate(scenario, sheet, sheet.rows[main["row"]]))
    return found


def scenarios(material: Material, forests: dict[str, str]) -> Iterator[Block]:
    """`forests` has the caption of each analysis's forest plot."""
    yield paragraph("Each scenario repeats the study with these settings changed.")
    for key, changes in material.study.scenarios.items():
        settings = "; ".join(f"{x}: {_as_written(value)}" for x, value in changes.items())
        title = scenario_name(material, key)
        lead = [Span(title, "strong"), Span(f" ({key}) " if title != key else " ")]
        yield paragraph(*lead, Span(settings, "code"), role="item")
    cautions = {name: _cautions(material, name) for name in analysis_names(material)}
    # One on the design comes with every analysis, and is said once.
    times = Counter(each for own in cautions.values() for each in own)
    yield from (caution(*each) for each, count in times.items() if count > 1)
    for name, own in cautions.items():
        yield Heading(analysis_title(material, name))
        estimates = main_estimates(material, name)
        yield from _tables(material, name, estimates)
        if name in forests:
            yield from material.figure(forest_path(name), forests[name])
        for scenario in material.studies:
            summary = material.analyses[scenario].get(name)
            if summary and all(x.scenario != scenario for x in estimates):
                told = " ".join(sentences(summary, material.is_release))
                yield paragraph(
                    Span(f"{scenario_name(material, scenario)}. ", "strong"),
                    *as_spans(told, summary),
                )
        yield from (caution(*each) for each in own if times[each] == 1)


def _as_written(value: object) -> str:
    """A setting as it may stand in a study file."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{x}: {_as_written(y)}" for x, y in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_written, value))}]"
    return value if isinstance(value, str) else json.dumps(value)


def _cautions(material: Material, name: str) -> list[tuple[str, str]]:
    """Each main caution that a scenario has, and a lead that says where it holds."""
    found = defaultdict(list)
    for scenario in material.studies:
        for text in material.analyses[scenario].get(name, {}).get("main_cautions", ()):
            found[text].append(scenario)
    return [
        (text, f"Caution for {_in_a_sentence(material, where)}")
        for text, where in found.items()
        if any(where)
    ]


def _tables(material: Material, name: str, estimates: Sequence[MainEstimate]) -> Iterator[Table]:
    """One table, or more if a scenario changes what the columns mean, as another `per` does."""
    alike: dict[object, list[tuple[str | None, Table]]] = defaultdict(list)
    for each in estimates:
        rows = each.sheet.rows if len(each.sheet.rows) <= _MOST_ROWS_EACH else [each.row]
        table = each.sheet.table("", rows, is_brief=True)
        table = replace(table, path=f"comparison/{name}/{each.sheet.name}.csv")
        alike[table.path, *table.columns].append((each.scenario, table))
    for parts in alike.values():
        first = parts[0][1]
        named = [(scenario_name(material, x), table) for x, table in parts]
        if all(len(table.rows) == 1 for _, table in parts):
            columns = [Column("Scenario", is_number=False), *first.columns]
            arranged = [Row([title, *table.rows[0].cells]) for title, table in named]
        else:
            columns = list(first.columns)
            arranged = under_headings((x, row.cells) for x, table in named for row in table.rows)
        caption = "The estimates under each scenario"
        yield Table(caption, first.path, columns, arranged, _notes(material, parts))


def _notes(material: Material, parts: Sequence[tuple[str | None, Table]]) -> list[str]:
    """Each note once, with its scenarios unless it holds for all."""
    holds: dict[str, list[str | None]] = {}
    for scenario, table in parts:
        for note in table.notes:
            # A scenario's note on rounding is the main study's and a sentence more.
            known = next((x for x in holds if note.startswith(f"{x} ")), "")
            for piece in filter(None, (known, note.removeprefix(known).strip())):
                holds.setdefault(piece, []).append(scenario)
    return [
        f"For {_in_a_sentence(material, where)}: " * (len(where) < len(parts))
        + " ".join(note for note, _ in run)
        for where, run in groupby(holds.items(), lambda scope: scope[1])
    ]
