"""On Linux, the process that loads libraries once for all workers, which are forks of it.

Its standard input is a socket. Each message there asks for a worker, and holds the two pipes that
the worker is to use. It loads until all is loaded or the first job has come, and only then forks.
"""

# Windows has no forks, and never starts this.
# mypy: disable-error-code="attr-defined"

import gc
import json
import os
import select
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from lexisflow.pipeline import run_job
from lexisflow.pipeline.processes import preloading, worker
from lexisflow.pipeline.processes.workers import spawn_worker

_LONGEST_MESSAGE = 1 << 16


class _Request(NamedTuple):
    orders: int
    answers: int
    #: What the worker is to load.
    names: list[str]


def _fork(request: _Request, others: list[_Request]) -> None:
    # A lock that another thread holds would stay locked in the fork.
    if len(list(Path("/proc/self/task").glob("*"))) != 1:
        spawn_worker(request.orders, request.answers, request.names)
    elif os.fork() == 0:
        os.dup2(request.orders, 0)
        os.dup2(request.answers, 1)
        for each in (request, *others):
            _close(each)
        worker.serve(request.names)
    _close(request)


def _close(request: _Request) -> None:
    os.close(request.orders)
    os.close(request.answers)


def _serve() -> None:
    run_job.prepare_process("1", "0")
    control, names = socket.socket(fileno=0), list(preloading.EVERY_STEP)
    requests: list[_Request] = []
    while True:
        watched = [0, *(request.orders for request in requests)]
        ready = select.select(watched, [], [], 0 if names or requests else None)[0]
        if 0 in ready:
            message, pipes, _, _ = socket.recv_fds(control, _LONGEST_MESSAGE, 2)
            if not message:
                return
            folder, variables, shared, own = json.loads(message)
            os.chdir(folder)
            os.environ.update(variables)
            names += shared
            requests.append(_Request(pipes[0], pipes[1], own))
        elif names and not ready:
            preloading.load(names.pop(0))
        else:
            names.clear()
            gc.freeze()
            sys.stdout.flush()
            while requests:
                _fork(requests.pop(0), requests)


if __name__ == "__main__":
    # A worker that fails also ends here.
    try:
        _serve()
    except BaseException:
        sys.excepthook(*sys.exc_info())
        os._exit(1)
    # Then the workers' time and memory count as the run's, and none outlives it.
    with suppress(ChildProcessError):
        while True:
            os.wait()
    os._exit(0)
