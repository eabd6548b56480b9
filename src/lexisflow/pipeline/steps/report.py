"""The report, with the provenance, the data's quality and the scenarios side by side."""

from lexisflow.core.storage.csv import write_csv
from lexisflow.core.storage.files import write_json
from lexisflow.core.workflow import scenario_folder
from lexisflow.pipeline.task import Task
from lexisflow.pipeline.unused_labels import unused_level_warnings
from lexisflow.report.comparison import write_comparisons
from lexisflow.report.outputs import StudyOutputs, as_written
from lexisflow.report.page import Report


def run(task: Task) -> None:
    variants = StudyOutputs.by_scenario(task.layout.top, task.layout.work, task.settings)
    main, warnings = variants[None], variants[None].counts.warnings()
    provenance = main.provenance()
    for scenario, found in variants.items():
        folder = scenario_folder(task.public, scenario)
        folder.mkdir(parents=True, exist_ok=True)
        write_csv(found.counts.quality_frame().drop("is_time"), folder / "quality.csv")
        write_json(folder / "provenance.json", found.provenance() if scenario else provenance)
        if scenario or not found.study.cohort:
            write_csv(found.counts.flow_frame(), folder / "flow.csv")
        own = [line for line in found.counts.warnings() if line not in warnings]
        warnings += [f"Scenario {scenario}, {line}" for line in own]
    warnings += unused_level_warnings(main)
    analyses = {scenario: found.analyses() for scenario, found in variants.items()}
    write_comparisons(analyses, task.layout.top, task.public)
    readings = {(item["source"], item["file"]): item for item in main.ingests if item["guesses"]}
    folders = [task.public, task.layout.top]
    studies, read = as_written(variants), list(readings.values())
    Report(studies, folders, analyses, provenance, warnings, read).write(task.public)
    write_json(task.private / "warnings.json", warnings)
