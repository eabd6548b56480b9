"""A process that runs local jobs in turn: `python -m lexisflow.pipeline.worker MODULE...`.

Loading libraries and kernels takes longer than most jobs do, and a worker does it once. It reads a
job from each line of its standard input, and answers with the job's exit status, processor time and
peak memory. While it has no job, it imports the MODULEs, which later jobs will need.
"""

import gc
import json
import os
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue

from lexisflow.core.machine import MEMORY_VARIABLE, give_back_memory, peak_memory_mb
from lexisflow.pipeline import run_job
from lexisflow.pipeline.workers import ANSWER


def _read_orders(orders: "SimpleQueue[str]") -> None:
    for line in sys.stdin:
        orders.put(line)
    orders.put("")


def _run(log: str, memory_mb: str, arguments: Sequence[str]) -> tuple[int, float, int | None]:
    os.environ[MEMORY_VARIABLE], started = memory_mb, time.process_time()
    with Path(log).open("wb") as handle:
        os.dup2(handle.fileno(), sys.stdout.fileno())
    status = run_job.main(*arguments)
    with suppress(OSError):
        sys.stdout.flush()
    return status, time.process_time() - started, peak_memory_mb()


def _serve(modules: list[str]) -> None:
    run_job.prepare_process("1", "0")
    answers, folder = os.fdopen(os.dup(sys.stdout.fileno()), "w"), Path.cwd()
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    orders: SimpleQueue[str] = SimpleQueue()
    threading.Thread(target=_read_orders, args=[orders], daemon=True).start()
    while True:
        while modules and orders.empty():
            # The job that needs the module says what is wrong with it.
            with suppress(Exception):
                import_module(modules.pop(0))
        # Later sweeps for garbage then pass over the libraries.
        gc.freeze()
        if not (order := orders.get()):
            return
        print(ANSWER, json.dumps(_run(*json.loads(order))), file=answers, flush=True)
        os.chdir(folder)
        gc.collect()
        give_back_memory()


if __name__ == "__main__":
    _serve(sys.argv[1:])
    os._exit(0)
