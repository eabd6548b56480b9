"""The folder that may leave the server. Its page and figures are made from its own files alone."""

from collections.abc import Mapping
from pathlib import Path

from lexisflow.core.storage.csv import write_csv
from lexisflow.core.storage.files import write_json
from lexisflow.core.workflow import DESIGN
from lexisflow.disclosure.analyses import Releaser, analysis_margins
from lexisflow.disclosure.checklist import CHECKLIST, write_checklist
from lexisflow.disclosure.cohort import safe_baseline, safe_flow, safe_quality, safe_warnings
from lexisflow.disclosure.listing import Listing
from lexisflow.disclosure.overlay import MEASURES, TRANSITIONS, Overlay
from lexisflow.disclosure.population import OpenCells
from lexisflow.disclosure.rounding import person_step
from lexisflow.disclosure.tables import SafeTables, all_tables, safe_tables
from lexisflow.report.comparison import write_comparisons
from lexisflow.report.hidden import HIDDEN
from lexisflow.report.margins import one_way_margins
from lexisflow.report.outputs import StudyOutputs, as_written
from lexisflow.report.overview import Overview, write_table
from lexisflow.report.page import Report
from lexisflow.study.sections.disclosure import Disclosure


def write_release(
    variants: Mapping[str | None, StudyOutputs], overlay: Path | None, folder: Path
) -> None:
    """Write `folder` from the main study, under None, its scenarios and its tables' `overlay`."""
    main = variants[None]
    rules = main.study.disclosure
    assert rules is not None
    folder.mkdir()
    safe = _release_cohort(main, overlay, rules, folder) if overlay else SafeTables()
    write_csv(safe_quality(main.counts, rules), folder / "quality.csv")
    design = None
    if job := main.description["balance"]:
        from lexisflow.disclosure.design import release_design

        design = release_design(main.work / job, main.study, rules, folder / DESIGN)
    releaser = Releaser(rules, safe, OpenCells.of(main, rules), folder)
    analyses = {scenario: releaser.write(found) for scenario, found in variants.items()}
    write_comparisons(analyses, folder, folder)
    # Inputs stay out: a small file's content can be found from its checksum by trying.
    provenance = {**main.provenance(), "inputs": []}
    write_json(folder / "provenance.json", provenance)
    shared = safe_warnings(main.counts, rules)
    warnings = shared + [
        f"Scenario {scenario}, {line}"
        for scenario, found in variants.items()
        for line in safe_warnings(found.counts, rules)
        if line not in shared
    ]
    studies = as_written(variants)
    Report(studies, [folder], analyses, provenance, warnings, notice=_notice(rules)).write(folder)
    write_checklist(folder, main.study, analyses, design)


def _release_cohort(
    found: StudyOutputs, overlay: Path, rules: Disclosure, folder: Path
) -> SafeTables:
    study, tables = found.study, all_tables(found)
    overlays = {measure: Overlay.load(overlay / measure) for measure in MEASURES}
    listings = {}
    for index, (name, table) in enumerate(tables.items()):
        split = study.tables[name].split if name in study.tables else {}
        in_rows, with_events = (overlays[x].persons.filter(table=index) for x in MEASURES)
        listings[name] = Listing.of_table(table, split, in_rows, with_events, rules.min_count)
    shown = [
        margin
        for name in study.tables
        for margin in one_way_margins(study, name, listings[name].of_common_states(tables[name]))
    ]
    safe = safe_tables(tables, [*shown, *analysis_margins(found, tables, rules)], overlays, rules)
    released = {
        name: listing.on_grid(listing.of_common_states(safe.tables[name]))
        for name, listing in listings.items()
    }
    (folder / "tables").mkdir()
    for name in study.tables:
        write_table(released[name], folder / "tables" / f"{name}.csv")
    Overview(
        flow=safe_flow(found.counts.flow_frame(), rules),
        baseline=safe_baseline(found.cohort_table("baseline"), rules),
        transitions=released[TRANSITIONS],
        tables={name: released[name] for name in study.tables},
        margins={margin: listings[margin.table].on_grid(safe.margins[margin]) for margin in shown},
    ).write(study, folder)
    return safe


def _notice(rules: Disclosure) -> list[str]:
    rounded = f" Events are rounded to multiples of {rules.round_to}." if rules.round_to else ""
    least = rules.min_count
    plain = (
        f"This study follows the plain rule: an estimate is released if each of its groups has "
        f"{least} persons and {least} events. That gives up the guarantee that no hidden count can "
        "be worked out from the estimates."
    )
    return [
        f"This is the release. “{HIDDEN}” stands for a number that rests on fewer than "
        f"{least} events or persons, or that would give such a number away. States, "
        "levels and steps of so few persons are not listed, so what is missing need not be zero."
        f"{rounded}",
        f"Counts of persons and rows are rounded to multiples of {person_step(rules)}, "
        f"person-years to tenths, and estimates to {'' if rules.is_plain else 'two or '}three "
        f"digits, their limits outwards. {CHECKLIST} lists each file and the rule that cleared it.",
        *[plain] * rules.is_plain,
    ]
