"""Handing the local jobs of `lexisflow run` to workers, in place of a new process for each.

Snakemake still decides what runs, and when. On a cluster's nodes, and under Snakemake itself, no
workers are started, and a rule's command runs as it is written.
"""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Lock
from typing import Any

from lexisflow.pipeline.graph import Job

#: Marks a worker's answers, since a site's Python may print other lines as it starts.
ANSWER = "done:"
#: What Snakemake sets to a job's threads.
_BLAS_THREADS = (
    *("OMP_NUM_THREADS", "GOTO_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS"),
)
_DRAWING = (
    *("polars", "numpy", "matplotlib", "matplotlib.figure"),
    *("matplotlib.backends.backend_svg", "matplotlib.backends.backend_pdf"),
)
#: What a step loads beside its own module, in pieces so small that no job waits long behind one.
_LOADS = {
    "ingest": ("polars", "numpy", "lexisflow.pipeline.steps.convert"),
    "select_again": ("polars", "numpy", "lexisflow.pipeline.steps.select"),
    "follow_up": ("polars", "numpy", "lexisflow.study.schema", "numba"),
    "analysis": (*_DRAWING, "scipy.special"),
    "overview": _DRAWING,
}


def first_steps(pending: Sequence[Job], cores: int) -> list[list[str]]:
    """For each worker to start at once, the steps to get ready for, in the order that they come."""
    counts = Counter(job.step for job in pending)
    shares: list[list[str]] = [[] for _ in range(min(cores, 2))]
    for step, count in counts.items():
        # The figures are drawn beside the analyses.
        for share in shares[-1:] if step == "overview" else shares[:count]:
            share.append(step)
    return [share for share in shares if share]


class _Worker:
    def __init__(self, folder: Path, steps: Sequence[str]) -> None:
        #: The steps whose code it has loaded, or will.
        self.steps = set(steps)
        modules = [m for s in steps for m in (*_LOADS.get(s, ()), f"{__package__}.steps.{s}")]
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker", *modules],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=folder,
            env={**os.environ, **dict.fromkeys(_BLAS_THREADS, "1")},
            text=True,
        )

    def run(self, log: str, memory_mb: object, arguments: list[str]) -> tuple[float, int | None]:
        """A job's processor time and its peak memory in MB. Raises as a failed command does."""
        assert self.process.stdin is not None and self.process.stdout is not None
        with suppress(OSError, ValueError):
            print(json.dumps([log, str(memory_mb), arguments]), file=self.process.stdin, flush=True)
            answers = (line.partition(ANSWER)[2] for line in self.process.stdout if ANSWER in line)
            status, seconds, peak = json.loads(next(answers, ""))
            if not status:
                return seconds, peak
        raise subprocess.CalledProcessError(self.process.poll() or 1, arguments)

    def stop(self) -> None:
        self.process.kill()
        with suppress(OSError, ValueError):
            self.process.communicate()


class Workers:
    """The workers of a run. There are never more than two, or than its jobs at one time."""

    def __init__(self, folder: Path, steps: Sequence[Sequence[str]] = ()) -> None:
        self._folder, self._lock = folder, Lock()
        self._idle = [_Worker(folder, share) for share in steps]

    @contextmanager
    def _lent(self, step: str) -> Iterator[_Worker]:
        with self._lock:
            self._idle = [worker for worker in self._idle if worker.process.poll() is None]
            ready = [worker for worker in self._idle if step in worker.steps] or self._idle
            worker = ready[0] if ready else _Worker(self._folder, ())
            self._idle = [other for other in self._idle if other is not worker]
        worker.steps.add(step)
        try:
            yield worker
        except BaseException:
            # Nothing that a failed job left in memory may reach another.
            worker.stop()
            raise
        with self._lock:
            self._idle.append(worker)

    def run(self, rule: Mapping[str, Any]) -> bool:
        """Run the job of a rule with these variables, or return False if it needs more threads."""
        *_, results, folder = rule["params"].command
        step, record = folder.partition("/")[0], rule.get("bench_record")
        if rule["threads"] > 1:
            return False
        started, arguments = time.monotonic(), [results, folder, str(rule["params"].study)]
        with self._lent(step) as worker:
            seconds, peak = worker.run(str(rule["log"]), rule["resources"].mem_mb, arguments)
        if record:
            # Snakemake's own sampling would add up all the worker's jobs, and slow them by 5%.
            record.running_time, record.data_collected = time.monotonic() - started, True
            record.cpu_time, record.cpu_usage, record.max_rss = seconds, 100 * seconds, peak
        return True

    def stop(self) -> None:
        """End those that have no job."""
        with self._lock:
            while self._idle:
                self._idle.pop().stop()


#: Set by the launcher, and so only in the one Snakemake that `lexisflow run` starts itself.
of_this_run: Workers | None = None


def through_workers(shell: Callable[..., object]) -> Callable[..., object]:
    """Snakemake's `shell`, or if this run has workers a stand-in that gives them the jobs."""
    if (workers := of_this_run) is None:
        return shell

    def run(command: str, **options: object) -> None:
        # As `shell` itself does, this finds the rule's variables in its caller.
        rule = {**sys._getframe(1).f_locals, **options}
        if not workers.run(rule):
            shell(command, **rule)

    return run
