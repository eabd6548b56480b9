"""Keeping Snakemake's SLURM plugin from missing the end of a job."""

import sys
from collections.abc import AsyncIterator
from typing import Any

#: The plugin itself wants this many polls within the time for which SLURM remembers a job.
_POLLS = 3


def poll_within_job_age() -> None:
    """Cap the plugin's pause between polls, for which it has no setting.

    It lets the pause grow to 180 s, while `squeue` forgets a job after the cluster's MinJobAge.
    A job that it never saw end is waited for without end.
    """
    plugin: Any = sys.modules.get("snakemake_executor_plugin_slurm")
    if plugin is None or hasattr(check := plugin.Executor.check_active_jobs, "is_capped"):
        return

    async def capped(executor: Any, active_jobs: Any) -> AsyncIterator[Any]:
        settings, age = executor.workflow.executor_settings, plugin.get_min_job_age()
        longest = max(1, age // _POLLS) if age else sys.maxsize
        first = settings.init_seconds_before_status_checks
        settings.init_seconds_before_status_checks = min(first, longest)
        async for job in check(executor, active_jobs):
            yield job
        pause = executor.next_seconds_between_status_checks or first
        executor.next_seconds_between_status_checks = min(pause, longest)

    vars(capped)["is_capped"] = True
    plugin.Executor.check_active_jobs = capped
