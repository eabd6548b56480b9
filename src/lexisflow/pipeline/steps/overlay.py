"""How the tables overlap, which disclosure control needs to know."""

from lexisflow.ingest.extracts import power_of_two
from lexisflow.pipeline.cohort.register import Register
from lexisflow.pipeline.findings import Findings
from lexisflow.pipeline.job import Task
from lexisflow.pipeline.release.overlay import MEASURES, Overlay, overlay
from lexisflow.pipeline.release.tables import TRANSITIONS, all_tables
from lexisflow.study.tables import Table

#: This step, unlike the others, holds split rows, so it takes fewer persons at a time.
_PERSONS_PER_PART = 25_000
_MOST_PARTS = 1 << 16
_PARTS_PER_MERGE = 16


def run(task: Task) -> None:
    found = Findings(task.layout, task.settings)
    register = Register.of_settings(task.layout, task.settings)
    specs = {**found.study.tables, TRANSITIONS: Table()}
    tables = {name: (specs[name], table) for name, table in all_tables(found).items()}
    enough, persons = task.settings["min_count"], 0
    waiting: dict[str, list[Overlay]] = {measure: [] for measure in MEASURES}
    shards = power_of_two(found.counts.rows, _PERSONS_PER_PART, _MOST_PARTS)
    for follow_up in (part for shard in range(shards) for part in register.follow(shard, shards)):
        for measure, part in overlay(follow_up, tables, persons).items():
            waiting[measure].append(Overlay.combined([part], enough))
            if len(waiting[measure]) > _PARTS_PER_MERGE:
                waiting[measure] = [Overlay.combined(waiting[measure], enough)]
        persons += follow_up.persons.height
    for measure, parts in waiting.items():
        Overlay.combined(parts, enough).save(task.private / measure)
