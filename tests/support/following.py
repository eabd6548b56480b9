"""A small study's follow-up, without the jobs that come after it."""

from lexisflow.cohort.register import Register
from lexisflow.core.time import TICKS_PER_YEAR
from lexisflow.followup.intervals.tally import rate_table, states_entered
from lexisflow.pipeline.run_job import run_job
from support.studies import plan_of, write_study


def follow(folder, study, **files):
    """Write a study and its files, ingest them, and follow everyone."""
    graph = plan_of(write_study(folder, study, **files))
    for job in graph.pending():
        if job.step == "follow_up":
            (follow_up,) = Register.of_settings(graph.layout.work, job.settings).follow()
            return follow_up
        run_job(graph.layout, job.folder, graph.jobs.__getitem__)
    raise AssertionError("The study has no cohort.")


def tabulate(follow_up):
    """The study's tables by name."""
    tallies = {name: follow_up.tally(table) for name, table in follow_up.study.tables.items()}
    return {
        name: rate_table(tally, TICKS_PER_YEAR, states_entered(tally))
        for name, tally in tallies.items()
    }
