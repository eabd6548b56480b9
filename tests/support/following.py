"""A small study's follow-up, without the jobs that come after it."""

from lexisflow.cohort.register import Register
from lexisflow.core.time import TICKS_PER_YEAR
from lexisflow.followup.intervals.tally import rate_table, states_entered
from lexisflow.pipeline.job import run_job
from lexisflow.pipeline.plan import Plan
from lexisflow.study import load_study
from support.studies import write_study


def follow(folder, study, **files):
    """Write a study and its files, ingest them, and follow everyone."""
    plan = Plan(load_study(write_study(folder, study, **files)), folder, folder / "results")
    plan.save()
    for job in plan.jobs.values():
        if job.step == "follow_up":
            (follow_up,) = Register.of_settings(plan.layout.folders, job.settings).follow()
            return follow_up
        if not plan.layout.folder(job.key).exists():
            run_job(plan.layout, job.key)
    raise AssertionError("The study has no cohort.")


def tabulate(follow_up):
    """The study's tables by name."""
    tallies = {name: follow_up.tally(table) for name, table in follow_up.study.tables.items()}
    return {
        name: rate_table(tally, TICKS_PER_YEAR, states_entered(tally))
        for name, tally in tallies.items()
    }
