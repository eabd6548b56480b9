"""The folder that may leave the server. Its page and figures are made from its own files alone."""

from collections.abc import Mapping
from pathlib import Path

from lexisflow.core.csv import write_csv
from lexisflow.core.files import write_json
from lexisflow.disclosure.analyses import Releaser, analysis_margins
from lexisflow.disclosure.cohort import safe_baseline, safe_counts, safe_quality
from lexisflow.disclosure.listing import common_levels, listed
from lexisflow.disclosure.overlay import MEASURES, TRANSITIONS, Overlay
from lexisflow.disclosure.rounding import person_step
from lexisflow.disclosure.tables import SafeTables, all_tables, safe_tables
from lexisflow.report.comparison import write_comparisons
from lexisflow.report.hidden import HIDDEN, marked
from lexisflow.report.margins import one_way_margins
from lexisflow.report.outputs import StudyOutputs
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
    safe = _release_cohort(main, overlay, rules, folder) if overlay else SafeTables({}, {}, {})
    quality = safe_quality(main.counts.quality_frame(), rules)
    write_csv(marked(quality, ["count"]), folder / "quality.csv")
    releaser = Releaser(rules, safe, folder)
    analyses = {scenario: releaser.write(found) for scenario, found in variants.items()}
    write_comparisons(analyses, folder, folder)
    # Inputs stay out: a small file's content can be found from its checksum by trying.
    provenance = {**main.provenance(), "inputs": []}
    write_json(folder / "provenance.json", provenance)
    # A warning's sentence holds exact counts, so only its key is given.
    keys = dict.fromkeys(warning.partition(":")[0] for warning in main.counts.warnings())
    warnings = [f"{key} has a warning in the full report." for key in keys]
    report = Report(main.study, [folder], analyses, provenance, warnings, notice=_notice(rules))
    (folder / "report.html").write_text(report.render(), encoding="utf-8")


def _release_cohort(
    found: StudyOutputs, overlay: Path, rules: Disclosure, folder: Path
) -> SafeTables:
    study, tables = found.study, all_tables(found)
    overlays = {measure: Overlay.load(overlay / measure) for measure in MEASURES}
    shown = [
        margin for name in study.tables for margin in one_way_margins(study, name, tables[name])
    ]
    safe = safe_tables(tables, [*shown, *analysis_margins(found, tables, rules)], overlays, rules)
    (folder / "tables").mkdir()
    levels, released = {}, {}
    for name, settings in study.tables.items():
        persons = overlays["time"].persons.filter(table=list(tables).index(name))
        levels[name] = common_levels(tables[name], persons, settings.split, rules.min_count)
        released[name] = listed(safe.tables[name], levels[name])
        write_table(released[name], folder / "tables" / f"{name}.csv")
    Overview(
        flow=safe_counts(found.counts.flow_frame(), ["lost", "kept"], rules),
        baseline=safe_baseline(found.cohort_table("baseline"), rules),
        transitions=safe.tables[TRANSITIONS],
        tables=released,
        margins={margin: listed(safe.margins[margin], levels[margin.table]) for margin in shown},
    ).write(study, folder)
    return safe


def _notice(rules: Disclosure) -> list[str]:
    rounded = f" Events are rounded to multiples of {rules.round_to}." if rules.round_to else ""
    return [
        f"This is the release. “{HIDDEN}” stands for a number that rests on fewer than "
        f"{rules.min_count} events or persons, or that would give such a number away. Neither that "
        f"nor a row that is not listed means zero.{rounded}",
        f"Counts of persons and rows are rounded to multiples of {person_step(rules)}, "
        "person-years to tenths, and estimates to two or three digits, their limits outwards.",
    ]
