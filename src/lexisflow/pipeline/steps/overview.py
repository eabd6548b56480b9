"""The flow, the baseline, the crude rates and their figures. No analysis has a bearing on them."""

from lexisflow.pipeline.contents import is_whole
from lexisflow.pipeline.task import Task
from lexisflow.report.figure_store import FigureStore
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
    # The overview that this one replaces goes only when this one is published.
    others = (task.layout.work / task.job.step).glob(f"{task.job.name}-*")
    store = FigureStore(task.private, list(filter(is_whole, others)), task.settings["code"])
    overview.write(found.study.with_labels(task.settings["labels"]), task.public, store)
