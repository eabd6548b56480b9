"""The flow, the baseline, the crude rates and their figures. No analysis has a bearing on them."""

from lexisflow.pipeline.task import Task
from lexisflow.report.margins import one_way_margins
from lexisflow.report.outputs import StudyOutputs
from lexisflow.report.overview import Overview


def run(task: Task) -> None:
    found = StudyOutputs(task.layout.top, task.layout.work, task.settings)
    tables = found.tables()
    margins = {
        margin: margin.pool(table)
        for name, table in tables.items()
        for margin in one_way_margins(found.study, name, table)
    }
    baseline, transitions = map(found.cohort_table, ("baseline", "transitions"))
    flow = found.counts.flow_frame()
    overview = Overview(flow, baseline.drop("support", "distinct"), transitions, tables, margins)
    overview.write(found.study.with_labels(task.settings["labels"]), task.public)
