"""Keeping Snakemake's SLURM plugin from losing sight of a job."""

import subprocess
import sys
from collections.abc import AsyncIterator
from typing import Any

#: The plugin itself wants this many polls within the time for which SLURM remembers a job.
_POLLS = 3


def mend_slurm_plugin() -> None:
    """Do so once, if the plugin is in use."""
    plugin: Any = sys.modules.get("snakemake_executor_plugin_slurm")
    if plugin is not None and not hasattr(plugin, "is_mended"):
        plugin.is_mended = True
        _poll_within_job_age(plugin)
        _cancel_by_name(plugin)


def _poll_within_job_age(plugin: Any) -> None:
    """Cap the plugin's pause between polls, for which it has no setting.

    It lets the pause grow to 180 s, while `squeue` forgets a job after the cluster's MinJobAge.
    A job that it never saw end is waited for without end.
    """
    check = plugin.Executor.check_active_jobs

    async def capped(executor: Any, active_jobs: Any) -> AsyncIterator[Any]:
        settings, age = executor.workflow.executor_settings, plugin.get_min_job_age()
        longest = max(1, age // _POLLS) if age else sys.maxsize
        first = settings.init_seconds_before_status_checks
        settings.init_seconds_before_status_checks = min(first, longest)
        async for job in check(executor, active_jobs):
            yield job
        pause = executor.next_seconds_between_status_checks or first
        executor.next_seconds_between_status_checks = min(pause, longest)

    plugin.Executor.check_active_jobs = capped


def _cancel_by_name(plugin: Any) -> None:
    """Cancel all jobs of a stopped run, which share its name.

    The plugin's own list lacks those that it is just submitting, and all of them while it polls.
    """
    cancel = plugin.Executor.cancel

    def cancel_all(executor: Any) -> None:
        command = ["scancel", "--name", executor.run_uuid]
        subprocess.run(command, check=False)
        try:
            cancel(executor)
        finally:
            # By now nothing more is being submitted.
            subprocess.run(command, check=False)

    plugin.Executor.cancel = cancel_all
