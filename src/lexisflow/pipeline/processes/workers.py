"""Handing the local jobs of `lexisflow run` to workers, in place of a new process for each.

Snakemake still decides what runs, and when. On a cluster's nodes, and under Snakemake itself, no
workers are started, and a rule's command runs as it is written.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING, Any

from lexisflow.pipeline.processes import preloading

if TYPE_CHECKING:
    import socket

#: Marks a worker's answers, since a site's Python may print other lines as it starts.
ANSWER = "done:"
#: What Snakemake sets to a job's threads.
_BLAS_THREADS = (
    *("OMP_NUM_THREADS", "GOTO_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS"),
)
_KILLED = (
    "A job was killed or crashed, most often for lack of memory. Run the study again, if need be "
    "with fewer --cores or more --shards."
)


def _python(module: str, words: Sequence[str], stdin: int, stdout: int) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-P", "-m", f"{__package__}.{module}", *words]
    variables = {**os.environ, **dict.fromkeys(_BLAS_THREADS, "1")}
    return subprocess.Popen(command, stdin=stdin, stdout=stdout, env=variables)


def spawn_worker(orders: int, answers: int, names: Sequence[str]) -> subprocess.Popen[bytes]:
    """A worker that is a new Python, with the pipes that it reads and writes."""
    return _python("worker", names, orders, answers)


class _Worker:
    """The other ends of a worker's pipes."""

    def __init__(self, orders: int, answers: int, steps: Sequence[str]) -> None:
        self._orders = os.fdopen(orders, "w", encoding="utf-8")
        self._answers = os.fdopen(answers, encoding="utf-8", errors="replace")
        #: The steps whose code it has loaded, or will.
        self.steps = set(steps)

    def takes(self, order: Sequence[object]) -> bool:
        """Give it a job, unless it has died."""
        with suppress(OSError):
            print(json.dumps(order), file=self._orders, flush=True)
            return True
        return False

    def answer(self) -> tuple[int, float, int | None] | None:
        """The job's exit status, processor time and peak memory in MB, or None if it died."""
        with suppress(OSError, ValueError):
            for line in self._answers:
                if ANSWER in line:
                    return json.loads(line.partition(ANSWER)[2])
        return None

    def dismiss(self) -> None:
        """Have it end."""
        with suppress(OSError):
            self._orders.close()

    def end(self) -> None:
        """Have it end, and wait until it has."""
        self.dismiss()
        with suppress(OSError), self._answers:
            self._answers.read()


class Workers:
    """The workers of a run. There are never more than two, or than its jobs at one time."""

    def __init__(self, *, forks: bool = sys.platform == "linux") -> None:
        self._lock, self._is_open = Lock(), True
        self._all: list[_Worker] = []
        self._idle: list[_Worker] = []
        self._children: list[subprocess.Popen[bytes]] = []
        self._template: socket.socket | None = None
        self._variables: Mapping[str, str] = {}
        if forks:
            with suppress(OSError, ImportError):
                self._start_template()

    def _start_template(self) -> None:
        import socket

        # The pair has no address. Unlike a pipe, it can pass the workers' pipes on.
        self._template, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self._children.append(_python("template", (), theirs.fileno(), 2))

    def start(self, shares: Sequence[Sequence[str]], variables: Mapping[str, str]) -> None:
        """Start a worker for each list of steps. All get these further environment `variables`."""
        with self._lock:
            self._variables, shared = variables, preloading.of_template(shares)
            self._idle += [self._new(steps, shared) for steps in shares if self._is_open]

    def _new(self, steps: Sequence[str] = (), shared: Sequence[str] = ()) -> _Worker:
        (their_orders, orders), (answers, their_answers) = os.pipe(), os.pipe()
        theirs, own = (their_orders, their_answers), preloading.of_worker(steps)
        try:
            if not self._is_forked(theirs, [str(Path.cwd()), self._variables, shared, own]):
                self._children.append(spawn_worker(*theirs, own))
        finally:
            for pipe in theirs:
                os.close(pipe)
        self._all.append(_Worker(orders, answers, steps))
        return self._all[-1]

    def _is_forked(self, pipes: Sequence[int], request: Sequence[object]) -> bool:
        if sys.platform == "linux" and self._template:
            import socket

            with suppress(OSError):
                return bool(socket.send_fds(self._template, [json.dumps(request).encode()], pipes))
        return False

    def _give(self, step: str, order: Sequence[object]) -> _Worker | None:
        """The worker that took the job, if any could."""
        with self._lock:
            while self._is_open:
                ready = [worker for worker in self._idle if step in worker.steps] or self._idle
                worker = ready[0] if ready else self._new()
                self._idle = [other for other in self._idle if other is not worker]
                if worker.takes(order):
                    worker.steps.add(step)
                    return worker
                worker.end()
                if not ready:
                    break
        return None

    def run(self, rule: Mapping[str, Any]) -> bool:
        """Run the job of a rule with these variables, or return False if it needs more threads.

        Raises as a failed command does.
        """
        if rule["threads"] > 1 and self._is_open:
            return False
        *_, results, folder = rule["params"].command
        started, arguments = time.monotonic(), [results, folder, str(rule["params"].study)]
        order = [str(Path.cwd()), str(rule["log"]), str(rule["resources"].mem_mb), arguments]
        worker = self._give(folder.partition("/")[0], order)
        answer = worker.answer() if worker else None
        if worker is None or answer is None or answer[0]:
            # Nothing that a failed job left in memory may reach another.
            if worker:
                worker.end()
            if answer is None and self._is_open:
                _leave_message(Path(results), folder)
            raise subprocess.CalledProcessError(1, arguments)
        self._take_back(worker)
        if record := rule.get("bench_record"):
            # Snakemake's own sampling would add up all the worker's jobs, and slow them by 5%.
            _, seconds, peak = answer
            record.running_time, record.data_collected = time.monotonic() - started, True
            record.cpu_time, record.cpu_usage, record.max_rss = seconds, 100 * seconds, peak
        return True

    def _take_back(self, worker: _Worker) -> None:
        with self._lock:
            if self._is_open:
                self._idle.append(worker)
            else:
                worker.end()

    def dismiss(self) -> None:
        """Have all end, which fails their jobs and every later one."""
        with self._lock:
            self._is_open = False
            for worker in self._all:
                worker.dismiss()
            if self._template:
                self._template.close()

    def stop(self) -> None:
        """End all, and wait until they have ended."""
        self.dismiss()
        with self._lock:
            while self._idle:
                self._idle.pop().end()
        for child in self._children:
            child.wait()


def _leave_message(results: Path, folder: str) -> None:
    """For a job that could leave none itself."""
    from lexisflow.core.storage.files import full_disk, write_text
    from lexisflow.pipeline.layout import Layout

    with suppress(OSError):
        write_text(Layout(results).error(folder), full_disk(results) or _KILLED)


#: Set only in the one Snakemake that `lexisflow run` starts itself.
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
