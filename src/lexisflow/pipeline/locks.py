"""Locks on a results folder. The system frees them when their processes end, however those end."""

import fcntl
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO

from lexisflow.pipeline.layout import Layout

_RUN, _JOBS = "run.lock", "jobs.lock"


def lock_for_run(layout: Layout, show: Callable[[str], None] = print) -> BinaryIO:
    """Wait for other runs, and for jobs that outlived one. Closing the result frees the lock."""
    layout.work.mkdir(parents=True, exist_ok=True)
    run_lock = (layout.work / _RUN).open("a+b")
    with (layout.work / _JOBS).open("a+b") as jobs_lock:
        for lock in (run_lock, jobs_lock):
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                show(f"Another run is writing to {layout.top}. Waiting for it to end.")
                fcntl.flock(lock, fcntl.LOCK_EX)
            except OSError:
                show("This file system has no locks. Start no other run on these results.")
                break
    return run_lock


def lock_for_job(layout: Layout) -> BinaryIO:
    """Keep the next run waiting while this job lives."""
    lock = (layout.work / _JOBS).open("a+b")
    with suppress(OSError):
        fcntl.flock(lock, fcntl.LOCK_SH)
    return lock


@contextmanager
def if_idle(layout: Layout) -> Iterator[bool]:
    """Whether no run or job is at work. If none is, none starts within the block."""
    with ExitStack() as locks:
        try:
            for name in (_RUN, _JOBS):
                lock = locks.enter_context((layout.work / name).open("a+b"))
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_idle = True
        except OSError:
            is_idle = False
        yield is_idle
