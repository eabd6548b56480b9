"""Locks on a results folder. The system frees them when their processes end, however those end."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from lexisflow.core.storage.files import close_to_others
from lexisflow.pipeline.layout import Layout


@contextmanager
def _held(file: Path, on_wait: Callable[[], None]) -> Iterator[bool]:
    """Hold a lock within the block. Yields False on a file system that has none."""
    lock = FileLock(file, fallback_to_soft=False, thread_local=False)
    try:
        try:
            lock.acquire(blocking=False)
        except Timeout:
            on_wait()
            lock.acquire()
        close_to_others(file)
    except (OSError, NotImplementedError):
        pass
    try:
        yield lock.is_locked
    finally:
        lock.release()


@contextmanager
def run_lock(layout: Layout, show: Callable[[str], None] = print) -> Iterator[None]:
    """Wait for other runs, and for jobs that outlived one, and keep later runs waiting."""

    def say_so() -> None:
        show(f"Another run is writing to {layout.top}. Waiting for it to end.")

    layout.make_work()
    with _held(layout.work / "run.lock", say_so) as has_locks:
        if not has_locks:
            show("This file system has no locks. Start no other run on these results.")
        for file in layout.locks.glob("*.lock"):
            with _held(file, say_so):
                pass
        yield


@contextmanager
def job_lock(layout: Layout, name: str) -> Iterator[None]:
    """Keep the next run waiting while this job lives, and others from doing the same job."""
    layout.make_work()
    layout.locks.mkdir(exist_ok=True)
    with _held(layout.locks / f"{name}.lock", lambda: None):
        yield
