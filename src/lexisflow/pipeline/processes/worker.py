"""A process that runs local jobs in turn: `python -m lexisflow.pipeline.processes.worker NAME...`.

Loading libraries and kernels takes longer than most jobs do, and a worker does it once. It reads a
job from each line of its standard input, and answers with the job's exit status, processor time and
peak memory. While it has no job, it loads the NAMEs, which later jobs will need. When its standard
input closes it ends, even within a job, which is then as good as killed.
"""

import gc
import json
import os
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import NoReturn

from lexisflow.core.machine import MEMORY_VARIABLE, give_back_memory, peak_memory_mb
from lexisflow.pipeline import run_job
from lexisflow.pipeline.processes import preloading
from lexisflow.pipeline.processes.workers import ANSWER


def _read_orders(source: int, orders: "SimpleQueue[bytes]") -> None:
    with os.fdopen(source, "rb") as lines:
        for line in lines:
            orders.put(line)
    os._exit(0)


def _run(
    folder: str, log: str, memory_mb: str, arguments: Sequence[str]
) -> tuple[int, float, int | None]:
    os.environ[MEMORY_VARIABLE], started = memory_mb, time.process_time()
    os.chdir(folder)
    with Path(log).open("wb") as handle:
        os.dup2(handle.fileno(), 1)
    status = run_job.main(*arguments)
    with suppress(OSError):
        sys.stdout.flush()
    os.dup2(2, 1)
    return status, time.process_time() - started, peak_memory_mb()


def serve(names: list[str]) -> NoReturn:
    """Run jobs until the standard input closes, in a process that `prepare_process` has set up."""
    orders: SimpleQueue[bytes] = SimpleQueue()
    source, answers = os.dup(0), os.fdopen(os.dup(1), "w")
    # No job may read the next one's order, or print among the answers.
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    threading.Thread(target=_read_orders, args=[source, orders], daemon=True).start()
    while True:
        while names and orders.empty():
            preloading.load(names.pop(0))
        # Later sweeps for garbage then pass over the libraries.
        gc.freeze()
        print(ANSWER, json.dumps(_run(*json.loads(orders.get()))), file=answers, flush=True)
        gc.collect()
        give_back_memory()


if __name__ == "__main__":
    run_job.prepare_process("1", "0")
    try:
        serve(sys.argv[1:])
    except BaseException:
        sys.excepthook(*sys.exc_info())
        os._exit(1)
