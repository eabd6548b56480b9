"""Snakemake as a child process, which loads while the study is still being planned.

The child waits for one line on its standard input, and stops all its jobs when that closes. So
no job outlives the run, however the run ends.
"""

import gc
import json
import os
import signal
import subprocess
import sys
import threading
from _thread import interrupt_main
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from tempfile import TemporaryFile

from lexisflow.pipeline import workers
from lexisflow.pipeline.layout import Layout


class Snakemake:
    """A Snakemake that waits to be told what to run."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self.process = process

    def run(
        self,
        arguments: Sequence[str],
        folder: Path,
        *,
        writes: bool,
        steps: Sequence[Sequence[str]] = (),
    ) -> Iterator[str]:
        """Run it in `folder`, which if it `writes` is the results folder, and yield its output.

        A worker is started at once for each list of `steps`.
        """
        assert self.process.stdin is not None
        order = [str(folder), writes, steps, *arguments]
        print(json.dumps(order), file=self.process.stdin, flush=True)
        yield from self.process.stdout or ()
        self.process.wait()

    def stop(self) -> None:
        """End it, and wait until its jobs have ended."""
        with suppress(OSError, ValueError):
            self.process.communicate()


@contextmanager
def loading(*, captured: bool = True) -> Iterator[Snakemake]:
    """Start Snakemake, which ends with the block. Unless `captured`, it prints for itself."""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE if captured else None,
        stderr=subprocess.STDOUT if captured else None,
        text=True,
        errors="replace",
    ) as process:
        snakemake = Snakemake(process)
        try:
            yield snakemake
        finally:
            snakemake.stop()


def _place_caches(folder: Path) -> None:
    """Keep the caches of Snakemake, matplotlib and numba in `folder`, if the home is read-only."""
    try:
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        usual.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=usual).close()
    except (OSError, RuntimeError):
        os.environ["XDG_CACHE_HOME"] = str(folder)
        os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))


def _stop_with_parent() -> None:
    import psutil

    while os.read(0, 1):
        pass
    jobs = psutil.Process().children(recursive=True)
    # On an interrupt, Snakemake cancels a cluster's jobs but waits for local ones.
    if sys.platform == "win32":
        interrupt_main()
    else:
        # Only a real signal wakes it while it waits for a cluster.
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    for job in jobs:
        with suppress(psutil.Error):
            job.kill()


def _await_order() -> tuple[Path, bool, list[str]] | None:
    """Read what to run, and start its workers, which then load while Snakemake does."""
    if not (line := sys.stdin.readline()):
        return None
    folder, writes, steps, *arguments = json.loads(line)
    _place_caches(Path(folder, ".snakemake", "cache"))
    if writes:
        workers.of_this_run = workers.Workers(Path(folder), steps)
    return Path(folder), writes, arguments


def _serve() -> None:
    # Sweeping its imports for garbage would take a third of the time of loading them.
    gc.disable()
    with ThreadPoolExecutor(1) as pool:
        awaited = pool.submit(_await_order)
        from snakemake.cli import main

        from lexisflow.pipeline.locks import job_lock

    gc.freeze()
    gc.set_threshold(200_000)
    gc.enable()
    if (order := awaited.result()) is None:
        return
    folder, writes, arguments = order
    os.chdir(folder)
    sys.argv = ["snakemake", *arguments]
    # A script that starts a run with & has it ignore interrupts.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    try:
        with job_lock(Layout(Path()), "snakemake") if writes else nullcontext():
            main()
    finally:
        if workers.of_this_run:
            workers.of_this_run.stop()
        # Its scheduler leaves timers running, for which Python would wait a second.
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()
        # Nor need it sweep all that Snakemake has made on its way out.
        gc.freeze()


if __name__ == "__main__":
    _serve()
