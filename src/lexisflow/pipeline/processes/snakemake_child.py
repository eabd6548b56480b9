"""The process that `launcher` starts: it loads Snakemake, reads what to run, and runs it."""

import gc
import io
import json
import os
import signal
import sys
import threading
from _thread import interrupt_main
from collections.abc import Callable
from contextlib import nullcontext, suppress
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue

from lexisflow.core.machine import available_cores
from lexisflow.pipeline.processes import workers
from lexisflow.pipeline.processes.deferring import UNUSED_BY_SNAKEMAKE, deferred


def _cache_variables(folder: Path) -> dict[str, str]:
    """Keep the caches of Snakemake, matplotlib and numba in `folder`, if the home is read-only."""
    from tempfile import TemporaryFile

    try:
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        usual.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=usual).close()
    except (OSError, RuntimeError):
        drawing = os.environ.get("MPLCONFIGDIR", str(folder / "matplotlib"))
        return {"XDG_CACHE_HOME": str(folder), "MPLCONFIGDIR": drawing}
    return {}


def load_snakemake() -> Callable[[], None]:
    """Snakemake's command, without libraries that only its rarer uses need."""
    with deferred(*UNUSED_BY_SNAKEMAKE):
        from snakemake.cli import main

        for later in ("smart_open", "yte"):
            with suppress(ImportError):
                import_module(later)
    return main


class _Parent:
    """Listens to the parent: first for what to run, and then for its end."""

    def __init__(self) -> None:
        self.order: SimpleQueue[list[str]] = SimpleQueue()
        self.has_ordered = threading.Event()
        self._is_running, self._lock = False, threading.Lock()
        threading.Thread(target=self._listen, daemon=True).start()

    def begin(self) -> None:
        """From now on there may be jobs, which the parent's end must stop."""
        with self._lock:
            # A script that starts a run with & has it ignore interrupts.
            signal.signal(signal.SIGINT, signal.default_int_handler)
            self._is_running = True

    def _listen(self) -> None:
        try:
            self._read_order()
            while os.read(0, 1):
                pass
        except Exception:
            sys.excepthook(*sys.exc_info())
        with self._lock:
            if not self._is_running:
                _leave(1)
        _stop_jobs()

    def _read_order(self) -> None:
        # Unbuffered, since Python cannot end while a thread waits within `sys.stdin`.
        if not (line := io.FileIO(0, closefd=False).readline()):
            return
        folder, steps, *arguments = json.loads(line)
        caches = _cache_variables(Path(folder, ".snakemake", "cache"))
        os.environ.update(caches)
        # Before the workers load matplotlib, which takes its style from a file where it starts.
        os.chdir(folder)
        if workers.of_this_run:
            workers.of_this_run.start(steps, caches)
        self.order.put(arguments)
        self.has_ordered.set()


def _stop_jobs() -> None:
    import psutil

    if workers.of_this_run:
        workers.of_this_run.dismiss()
    # On an interrupt, Snakemake cancels a cluster's jobs but waits for local ones.
    jobs = psutil.Process().children(recursive=True)
    if sys.platform == "win32":
        interrupt_main()
    else:
        # Only a real signal wakes it while it waits for a cluster.
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    for job in jobs:
        with suppress(psutil.Error):
            job.kill()


def _leave(status: int) -> None:
    if workers.of_this_run:
        workers.of_this_run.stop()
    os._exit(status)


def _serve(writes: bool) -> None:
    # Sweeping its imports for garbage would take a third of the time of loading them.
    gc.disable()
    if writes:
        workers.of_this_run = workers.Workers()
    parent = _Parent()
    try:
        if writes and available_cores() <= 2:
            # The workers' libraries take as long to load as planning and Snakemake do together.
            parent.has_ordered.wait()
        main = load_snakemake()
        from lexisflow.pipeline.layout import Layout
        from lexisflow.pipeline.locks import job_lock

        gc.freeze()
        gc.set_threshold(200_000)
        gc.enable()
        sys.argv = ["snakemake", *parent.order.get()]
        parent.begin()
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
    _serve("--writes" in sys.argv)
