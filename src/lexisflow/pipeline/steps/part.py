"""One shard's part of an analysis, export, table check or overlay, unless `follow_up` makes it."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lexisflow.cohort.chosen import ChosenRecords
from lexisflow.cohort.counts import Counts
from lexisflow.cohort.register import Register
from lexisflow.core.storage.files import write_json
from lexisflow.pipeline.layout import Layout
from lexisflow.pipeline.task import Task

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp


def run(task: Task) -> None:
    follow_again(task.layout, task.settings, task.private)


def follow_again(layout: Layout, settings: Mapping[str, Any], folder: Path) -> None:
    """Follow the shard's persons for this part alone, and store it in `folder`."""
    register, counts = Register.of_settings(layout.work, settings), Counts()
    shard, of = settings["shard"], settings["of"]
    chosen, groups = ChosenRecords.of_settings(layout.work, settings), register.group_count(of)
    if chosen:
        groups = max(groups, chosen.own.group_count(of))
    for number, followed in enumerate(register.follow(shard, of, groups)):
        persons = chosen.added_to(followed, shard + number * of, groups) if chosen else followed
        add_to_part(layout, settings, persons, folder, number)
        counts.add(persons.counts)
    if chosen or register.study.analysis_records:
        write_json(folder / "counts.json", counts.to_json())


def add_to_part(
    layout: Layout, settings: Mapping[str, Any], persons: "FollowUp", folder: Path, number: int
) -> None:
    """Store in a part's `folder` what one group of the shard's persons contributes."""
    if "export" in settings:
        from lexisflow.cohort.exports import save_rows
        from lexisflow.study.sections.exports import Export

        save_rows(persons, Export.model_validate(settings["export"]), folder, number)
    elif "checked" in settings:
        from lexisflow.analyses.parts import save_part
        from lexisflow.cohort.table_checks import table_checks
        from lexisflow.study.sections.tables import Table

        save_part(table_checks(persons, Table.model_validate(settings["checked"])), folder, number)
    elif "overlay" in settings:
        from lexisflow.analyses.parts import save_part
        from lexisflow.disclosure.overlay_part import overlay_parts
        from lexisflow.study.sections.tables import Table

        tables = [Table.model_validate(table) for table in settings["overlay"]]
        for frames in overlay_parts(persons, tables, settings["min_count"]):
            save_part(frames, folder, len(list(folder.iterdir())))
    else:
        from lexisflow.analyses.running import write_part
        from lexisflow.analyses.shared.inputs import Inputs
        from lexisflow.study.analyses import parse_analysis

        inputs = Inputs(layout.root, layout.work, settings)
        write_part(parse_analysis(settings["analysis"]), persons, inputs, folder, number)
